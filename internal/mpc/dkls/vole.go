package dkls

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"io"
	"sync"

	secp "gitlab.com/yawning/secp256k1-voi"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/ot"
)

// This file is the random vector OLE of DKLs23, Protocol 5.2. Bob gets a random
// b. Alice puts in a vector a. They get c and d, such that c + d = a·b.
//
// Bob's b is the sum of the gadget's entries that his choice bits β select.
// Alice turns transfer j into shares of βⱼ·a, by sending ãⱼ = α⁰ⱼ − α¹ⱼ + a for
// her pads α. A random combination of the columns then shows that she used one
// a in every row; the extra columns â keep it from revealing a.
//
// The loops run some 20,000 operations on scalars, so they work in place, on the
// curve library's own type.

const (
	inputs  = 2 // ℓ: a nonce share and a key share
	checks  = 2 // ρ = ⌈κ / λc⌉
	columns = inputs + checks

	rowSize    = columns * curve.ScalarSize
	matrixSize = ot.Count * rowSize
	etaSize    = checks * curve.ScalarSize
	// productSize is the length of Alice's message: ã, η and μ.
	productSize = matrixSize + etaSize + sha256.Size
)

var (
	errScalarRange  = errors.New("dkls: a scalar is out of range")
	errInconsistent = errors.New("dkls: the multiplication is inconsistent")
)

// A vector is an input or an output of a multiplication.
type vector [inputs]curve.Scalar

// A row holds one transfer's scalars: the inputs' columns, then the checks'.
type row [columns]secp.Scalar

// gadget is the public vector g. Nobody chooses it.
var gadget = sync.OnceValue(func() *[ot.Count]secp.Scalar {
	g := new([ot.Count]secp.Scalar)
	for j := range g {
		g[j] = narrow(codec.HashToScalar(group, "dkls/v1/gadget", codec.Uint(j)))
	}
	return g
})

// setPad reduces each 32 bytes of a pad. The group's order is within 2¹²⁹ of
// 2²⁵⁶, so the bias is under 2⁻¹²⁷.
func (r *row) setPad(pad *[rowSize]byte) {
	for k := range r {
		r[k].SetBytes((*[curve.ScalarSize]byte)(pad[k*curve.ScalarSize:]))
	}
}

// A total accumulates Σ gⱼ·rowⱼ over the inputs' columns.
type total [inputs]secp.Scalar

func (t *total) add(g *secp.Scalar, r *row) {
	var term secp.Scalar
	for i := range t {
		t[i].Add(&t[i], term.Multiply(g, &r[i]))
	}
}

// A challenge is θ, drawn once Alice has fixed the whole of ã.
type challenge [checks][inputs]secp.Scalar

func newChallenge(session ot.Session, matrix []byte) (theta challenge) {
	digest := codec.Hash("dkls/v1/vole-matrix", session[:], matrix)
	for k := range theta {
		for i := range theta[k] {
			theta[k][i] = narrow(codec.HashToScalar(group, "dkls/v1/vole-challenge", digest[:], codec.Uint(k), codec.Uint(i)))
		}
	}
	return theta
}

// fold adds the inputs' columns, weighted by θ, to the checks', and returns those.
func (theta *challenge) fold(r *row) []secp.Scalar {
	var term secp.Scalar
	folded := r[inputs:]
	for k := range theta {
		for i := range theta[k] {
			folded[k].Add(&folded[k], term.Multiply(&theta[k][i], &r[i]))
		}
	}
	return folded
}

// foldedRows is the matrix of which μ is the hash.
type foldedRows [ot.Count * etaSize]byte

func (f *foldedRows) mu(session ot.Session) [32]byte {
	defer clear(f[:])
	return codec.Hash("dkls/v1/vole-check", session[:], f[:])
}

// A workspace holds Alice's secrets during one multiplication.
type workspace struct {
	zero, one ot.Pad
	alpha     [ot.Count]row // α⁰
	a, masked row
	c         total
	folded    foldedRows
}

// workspaces holds wiped ones, since at 96 KiB each they would keep the collector busy.
var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// multiply is Alice's part. It returns c and her message.
func multiply(rand io.Reader, session ot.Session, transfers *ot.Sender, input *vector) (vector, []byte, error) {
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	defer wipe(w)

	if err := mpc.ReadRandom(rand, w.zero[:]); err != nil {
		return vector{}, nil, err
	}
	w.a.setPad(&w.zero)
	for i := range input {
		w.a[i] = narrow(input[i])
	}

	message := make([]byte, productSize)
	g := gadget()
	for j := range ot.Count {
		transfers.Pads(j, &w.zero, &w.one)
		w.alpha[j].setPad(&w.zero)
		w.masked.setPad(&w.one)
		for k := range w.masked {
			m := &w.masked[k]
			m.Add(m.Subtract(&w.alpha[j][k], m), &w.a[k])
		}
		encode(message[j*rowSize:], w.masked[:])
		w.c.add(&g[j], &w.alpha[j])
	}

	theta := newChallenge(session, message[:matrixSize])
	encode(message[matrixSize:], theta.fold(&w.a))
	for j := range ot.Count {
		encode(w.folded[j*etaSize:], theta.fold(&w.alpha[j]))
	}
	mu := w.folded.mu(session)
	copy(message[matrixSize+etaSize:], mu[:])
	return vector{widen(&w.c[0]).Neg(), widen(&w.c[1]).Neg()}, message, nil
}

// factor returns Bob's b.
func factor(transfers *ot.Receiver) curve.Scalar {
	var b secp.Scalar
	defer b.Zero()
	g := gadget()
	for j := range ot.Count {
		addIf(&b, &g[j], transfers.Choice(j))
	}
	return widen(&b)
}

// finishMultiply is Bob's part. It checks Alice's message, of productSize bytes,
// and returns d.
func finishMultiply(session ot.Session, transfers *ot.Receiver, message []byte) (vector, error) {
	var w struct {
		pad    ot.Pad
		share  row // α⁰ + β·a, if Alice is honest
		d      total
		folded foldedRows
	}
	defer wipe(&w)

	var minusEta [checks]secp.Scalar
	if !decode(minusEta[:], message[matrixSize:]) {
		return vector{}, errScalarRange
	}
	for k := range minusEta {
		minusEta[k].Negate(&minusEta[k])
	}

	theta := newChallenge(session, message[:matrixSize])
	g := gadget()
	for j := range ot.Count {
		var masked row
		if !decode(masked[:], message[j*rowSize:]) {
			return vector{}, errScalarRange
		}
		beta := transfers.Choice(j)
		transfers.Pad(j, &w.pad)
		w.share.setPad(&w.pad)
		for k := range w.share {
			addIf(&w.share[k], &masked[k], beta)
		}
		w.d.add(&g[j], &w.share)

		folded := theta.fold(&w.share)
		for k := range folded {
			addIf(&folded[k], &minusEta[k], beta)
		}
		encode(w.folded[j*etaSize:], folded)
	}

	if mu := w.folded.mu(session); subtle.ConstantTimeCompare(mu[:], message[matrixSize+etaSize:]) != 1 {
		return vector{}, errInconsistent
	}
	return vector{widen(&w.d[0]), widen(&w.d[1])}, nil
}

// addIf adds term to sum if bit is 1, in constant time.
func addIf(sum, term *secp.Scalar, bit uint64) {
	var selected secp.Scalar
	sum.Add(sum, selected.ConditionalSelect(&selected, term, bit))
}

func encode(out []byte, scalars []secp.Scalar) {
	for k := range scalars {
		copy(out[k*curve.ScalarSize:], scalars[k].Bytes())
	}
}

func decode(scalars []secp.Scalar, in []byte) (canonical bool) {
	for k := range scalars {
		if _, err := scalars[k].SetCanonicalBytes((*[curve.ScalarSize]byte)(in[k*curve.ScalarSize:])); err != nil {
			return false
		}
	}
	return true
}

func narrow(s curve.Scalar) (out secp.Scalar) {
	b := s.Bytes()
	defer clear(b)
	out.SetBytes((*[curve.ScalarSize]byte)(b))
	return out
}

func widen(s *secp.Scalar) curve.Scalar {
	b := s.Bytes()
	defer clear(b)
	return group.ReduceScalar(b)
}

func wipe[T any](secret *T) {
	var zero T
	*secret = zero
}
