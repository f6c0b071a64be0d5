package dkls

import (
	"crypto/sha3"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/ot"
)

const (
	// Rounds is the number of steps that a [Signer] takes.
	Rounds = 4
	// DigestSize is the length of a [Digest].
	DigestSize = 32
)

// A Digest is the hash of a message, which is all that ECDSA signs.
type Digest = [DigestSize]byte

// A Share is what a holder signs with.
type Share struct {
	Index     mpc.Index
	Threshold int
	// Secret is a Shamir share of the logarithm of [Signing.PublicKey]. For a
	// child key, every holder adds the same tweak to its share.
	Secret curve.Scalar
	Links  Links
}

// A Signing is what the signers and the aggregator must agree on.
type Signing struct {
	// Context binds the run to the key, its epoch and the request.
	Context []byte
	// Signers holds exactly t seats, in ascending order.
	Signers   []mpc.Index
	PublicKey curve.Point
	Digest    Digest
}

func (s *Signing) hash() [32]byte {
	fields := [][]byte{s.Context, s.PublicKey.Bytes(), s.Digest[:]}
	for _, i := range s.Signers {
		fields = append(fields, codec.Uint(i))
	}
	return codec.Hash("dkls/v1/signing", fields...)
}

// A Signer is the [mpc.Party] that makes one partial signature.
type Signer struct {
	mpc.Redacted
	signing Signing
	self    mpc.Index
	rounds  rounds
	peers   []cosigner
	rand    *sha3.SHAKE

	// request is the hash of the Signing, and the first step's session. From then
	// on, session also covers every commitment, and so randomness from everyone.
	request    [32]byte
	session    [32]byte
	commitment [32]byte
	own        opening
	pk         curve.Point // sk·G

	r   curve.Scalar // a share of the nonce
	phi curve.Scalar // a share of the mask that hides the nonce in its inversion
	sk  curve.Scalar // an additive share of the key
}

// A cosigner is what a signer keeps about one of its peers.
type cosigner struct {
	link
	commitment [32]byte
	transfers  *ot.Receiver // of the multiplication in which we are Bob
	chi        curve.Scalar // our random factor in that multiplication
	d          vector       // our output of it
	c          vector       // our output of the one in which we are Alice
}

// NewSigner starts a run. It copies what it needs of share and signing.
func NewSigner(rand io.Reader, share Share, signing Signing) (*Signer, error) {
	weight, err := share.weight(signing.Signers)
	if err != nil {
		return nil, err
	}
	var seed [32]byte
	defer clear(seed[:])
	if err := mpc.ReadRandom(rand, seed[:]); err != nil {
		return nil, err
	}

	s := &Signer{signing: signing, self: share.Index, request: signing.hash(), sk: weight.Mul(share.Secret)}
	s.signing.Context, s.signing.Signers = nil, slices.Clone(signing.Signers)
	s.session = s.request
	s.rounds = rounds{s.commit, s.extend, s.multiply, s.sign}

	// With the share and the request mixed in, a weak source of randomness
	// neither gives the nonce away nor repeats it for another request.
	secret := share.Secret.Bytes()
	defer clear(secret)
	s.rand = codec.XOF("dkls/v1/randomness", seed[:], secret, s.request[:], codec.Uint(s.self))

	s.peers = make([]cosigner, 0, len(signing.Signers)-1)
	for _, peer := range signing.Signers {
		if peer != s.self {
			s.peers = append(s.peers, cosigner{link: share.Links.link(s.self, peer)})
		}
	}
	return s, nil
}

// weight checks the signers, and returns the share's Lagrange coefficient.
func (s *Share) weight(signers []mpc.Index) (curve.Scalar, error) {
	switch {
	case len(s.Links)%LinkSize != 0:
		return curve.Scalar{}, errors.New("dkls: the share's links have the wrong length")
	case len(signers) < 2 || len(signers) != s.Threshold:
		return curve.Scalar{}, fmt.Errorf("dkls: the key needs exactly %d signers, not %d", s.Threshold, len(signers))
	case !slices.IsSorted(signers) || int(slices.Max(signers)) > s.Links.seats():
		return curve.Scalar{}, fmt.Errorf("dkls: the signers must be seats from 1 to %d, in ascending order", s.Links.seats())
	}
	return group.Lagrange(signers, s.Index) // It refuses zero, repeats, and a set without us.
}

// Step implements [mpc.Party]. The last step broadcasts the partial signature.
func (s *Signer) Step(in []mpc.Message) ([]mpc.Message, bool, error) {
	out, done, err := s.rounds.step(in)
	if done || err != nil {
		s.Wipe()
	}
	return out, done, err
}

// Wipe implements [mpc.Party].
func (s *Signer) Wipe() {
	for i := range s.peers {
		if transfers := s.peers[i].transfers; transfers != nil {
			transfers.Wipe()
		}
	}
	clear(s.peers)
	if s.rand != nil {
		s.rand.Reset()
	}
	*s = Signer{}
}

// receive opens one message from each peer, in the order of s.peers.
func (s *Signer) receive(in []mpc.Message, kind string) ([][]byte, error) {
	bodies := make([][]byte, len(s.peers))
	for i := range s.peers {
		var err error
		if bodies[i], err = s.peers[i].open(in, topic{s.session, kind}); err != nil {
			return nil, err
		}
	}
	return bodies, nil
}

// send seals to each peer what compose makes for it. It stops at the first
// error, so that no further check runs and nothing can mask a ban.
func (s *Signer) send(kind string, compose func(i int, p *cosigner) ([]byte, error)) ([]mpc.Message, error) {
	out := make([]mpc.Message, len(s.peers))
	for i := range s.peers {
		body, err := compose(i, &s.peers[i])
		if err != nil {
			return nil, err
		}
		if out[i], err = s.peers[i].seal(s.rand, topic{s.session, kind}, body); err != nil {
			return nil, err
		}
	}
	return out, nil
}
