package frost

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
)

// ErrNonceSpent is the error of a second use of a [Nonce].
var ErrNonceSpent = errors.New("frost: the nonce has been used or wiped")

// A Commitment is a signer's message of round 1: two points of prime order.
type Commitment struct {
	index           mpc.Index
	hiding, binding curve.Point
	// encoded is both points in a row, kept because encoding costs an inversion.
	encoded []byte
}

// NewCommitment makes signer i's commitment from points that are already valid.
// [Suite.NewSession] refuses it if one is the identity.
func NewCommitment(i mpc.Index, hiding, binding curve.Point) Commitment {
	return Commitment{i, hiding, binding, slices.Concat(hiding.Bytes(), binding.Bytes())}
}

// ParseCommitment admits signer i's commitment from outside.
func (s *Suite) ParseCommitment(i mpc.Index, hiding, binding []byte) (Commitment, error) {
	D, err := s.curve.ParsePoint(hiding)
	if err != nil {
		return Commitment{}, fmt.Errorf("frost: invalid hiding commitment: %w", err)
	}
	E, err := s.curve.ParsePoint(binding)
	if err != nil {
		return Commitment{}, fmt.Errorf("frost: invalid binding commitment: %w", err)
	}
	return Commitment{i, D, E, slices.Concat(hiding, binding)}, nil
}

// Index returns the signer's identifier.
func (c Commitment) Index() mpc.Index { return c.index }

// Hiding returns the hiding commitment, D.
func (c Commitment) Hiding() curve.Point { return c.hiding }

// Binding returns the binding commitment, E.
func (c Commitment) Binding() curve.Point { return c.binding }

// Bytes returns the encoding of D followed by that of E.
func (c Commitment) Bytes() []byte { return bytes.Clone(c.encoded) }

// Equal reports whether the signer and both points are the same.
func (c Commitment) Equal(other Commitment) bool {
	return c.index == other.index && bytes.Equal(c.encoded, other.encoded)
}

// VerifyResponse reports whether z is the [Nonce.Respond] of the nonce behind c
// and the secret behind publicShare: z·G = D + binding·E + weight·publicShare.
func (c Commitment) VerifyResponse(z, binding, weight curve.Scalar, publicShare curve.Point) bool {
	g := z.Curve()
	D := g.VarTimeMultiMul(
		[]curve.Scalar{z, binding.Neg(), weight.Neg()},
		[]curve.Point{g.Generator(), c.binding, publicShare})
	return D.Equal(c.hiding)
}

// A Nonce is the secret behind a [Commitment]. Two responses from one nonce
// would give away the share, so it has no encoding, and its first use erases it
// for every copy of the value and every goroutine.
type Nonce struct {
	commitment Commitment
	secret     *atomic.Pointer[noncePair]
}

type noncePair struct{ hiding, binding curve.Scalar }

// Commit is round 1 for signer i, whose share is secret (RFC 9591, Section 5.1).
// It reads 64 bytes from rand.
func (s *Suite) Commit(rand io.Reader, i mpc.Index, secret curve.Scalar) (*Nonce, Commitment, error) {
	var random [64]byte
	defer clear(random[:])
	if err := mpc.ReadRandom(rand, random[:]); err != nil {
		return nil, Commitment{}, err
	}
	// Section 4.1: the share in the hash hedges against a weak source.
	share := secret.Bytes()
	defer clear(share)
	pair := &noncePair{
		hiding:  s.toScalar(s.context+"nonce", random[:32], share),
		binding: s.toScalar(s.context+"nonce", random[32:], share),
	}
	n := &Nonce{
		commitment: NewCommitment(i, curve.BaseMul(pair.hiding), curve.BaseMul(pair.binding)),
		secret:     new(atomic.Pointer[noncePair]),
	}
	n.secret.Store(pair)
	return n, n.commitment, nil
}

// take returns the secret to its first caller, and nil to all others.
func (n *Nonce) take() *noncePair {
	if n.secret == nil {
		return nil
	}
	return n.secret.Swap(nil)
}

// Respond spends the nonce (d, e), and returns d + binding·e + weight·secret.
//
// Most callers want [Session.Sign]. Respond is for a signer that is itself a
// group. It is safe only if binding is a hash of all that weight depends on.
func (n *Nonce) Respond(binding, weight, secret curve.Scalar) (curve.Scalar, error) {
	pair := n.take()
	if pair == nil {
		return curve.Scalar{}, ErrNonceSpent
	}
	z := pair.hiding.Add(binding.Mul(pair.binding)).Add(weight.Mul(secret))
	*pair = noncePair{}
	return z, nil
}

// Wipe erases a nonce that will not be used.
func (n *Nonce) Wipe() {
	if pair := n.take(); pair != nil {
		*pair = noncePair{}
	}
}

// Format keeps the nonce out of logs and errors, whatever the verb.
func (Nonce) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "frost.Nonce(redacted)") }
