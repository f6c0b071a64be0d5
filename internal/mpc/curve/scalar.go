package curve

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"

	"filippo.io/edwards25519"
	secp "gitlab.com/yawning/secp256k1-voi"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
)

// A Scalar is an integer modulo its curve's group order. It prints redacted.
type Scalar struct {
	curve Curve
	ed    edwards25519.Scalar
	k     secp.Scalar
}

// wideSize is how many uniform bytes reduce to a scalar with a bias of at most
// 2⁻²⁵⁶.
const wideSize = 2 * ScalarSize

// secpRadix is 2²⁵⁶ modulo the order of secp256k1.
var secpRadix = func() *secp.Scalar {
	root, _ := secp.NewScalarFromBytes(&[ScalarSize]byte{15: 1})
	return root.Square(root)
}()

var orders = [...]*big.Int{Ed25519: Ed25519.order(), Secp256k1: Secp256k1.order()}

func (c Curve) order() *big.Int {
	largest := c.Scalar(1).Neg().bigInt()
	return largest.Add(largest, big.NewInt(1))
}

// Scalar returns v as a scalar.
func (c Curve) Scalar(v uint64) Scalar {
	var b [8]byte
	if c.edwards() {
		binary.LittleEndian.PutUint64(b[:], v)
	} else {
		binary.BigEndian.PutUint64(b[:], v)
	}
	return c.ReduceScalar(b[:])
}

// ParseScalar decodes the canonical encoding of a scalar, which may be zero.
func (c Curve) ParseScalar(b []byte) (Scalar, error) {
	if len(b) != ScalarSize {
		return Scalar{}, errScalarLength
	}
	s := Scalar{curve: c}
	var err error
	if c.edwards() {
		_, err = s.ed.SetCanonicalBytes(b)
	} else {
		_, err = s.k.SetCanonicalBytes((*[ScalarSize]byte)(b))
	}
	if err != nil {
		return Scalar{}, errScalarRange
	}
	return s, nil
}

// ReduceScalar reads at most 64 bytes as an integer, in the curve's byte order,
// and reduces it. It takes 48 uniform bytes or more to give a uniform scalar.
func (c Curve) ReduceScalar(b []byte) Scalar {
	if len(b) > wideSize {
		panic("curve: internal error: more than 64 bytes to reduce")
	}
	var wide [wideSize]byte
	defer clear(wide[:])
	s := Scalar{curve: c}
	if c.edwards() {
		copy(wide[:], b)
		_, _ = s.ed.SetUniformBytes(wide[:]) // fails only on another length
		return s
	}
	copy(wide[wideSize-len(b):], b)
	var low secp.Scalar
	s.k.SetBytes((*[ScalarSize]byte)(wide[:ScalarSize]))
	low.SetBytes((*[ScalarSize]byte)(wide[ScalarSize:]))
	s.k.Add(s.k.Multiply(&s.k, secpRadix), &low)
	return s
}

// RandomScalar draws a uniform, non-zero scalar.
func (c Curve) RandomScalar(rand io.Reader) (Scalar, error) {
	var wide [wideSize]byte
	defer clear(wide[:])
	if err := mpc.ReadRandom(rand, wide[:]); err != nil {
		return Scalar{}, err
	}
	s := c.ReduceScalar(wide[:])
	if s.IsZero() {
		// A working source does this once in 2²⁵² draws, so do not try again.
		return Scalar{}, errors.New("curve: the source of randomness is broken")
	}
	return s, nil
}

// Curve returns the curve that s belongs to.
func (s Scalar) Curve() Curve { return s.curve }

// Bytes returns the canonical encoding of s.
func (s Scalar) Bytes() []byte {
	if s.curve.edwards() {
		return s.ed.Bytes()
	}
	return s.k.Bytes()
}

// Add returns s + t.
func (s Scalar) Add(t Scalar) Scalar {
	if s.curve.with(t.curve).edwards() {
		s.ed.Add(&s.ed, &t.ed)
	} else {
		s.k.Add(&s.k, &t.k)
	}
	return s
}

// Sub returns s − t.
func (s Scalar) Sub(t Scalar) Scalar { return s.Add(t.Neg()) }

// Neg returns −s.
func (s Scalar) Neg() Scalar {
	if s.curve.edwards() {
		s.ed.Negate(&s.ed)
	} else {
		s.k.Negate(&s.k)
	}
	return s
}

// Mul returns s · t.
func (s Scalar) Mul(t Scalar) Scalar {
	if s.curve.with(t.curve).edwards() {
		s.ed.Multiply(&s.ed, &t.ed)
	} else {
		s.k.Multiply(&s.k, &t.k)
	}
	return s
}

// Invert returns 1/s, or zero if s is zero.
func (s Scalar) Invert() Scalar {
	inverse := Scalar{curve: s.curve}
	if s.curve.edwards() {
		inverse.ed.Invert(&s.ed)
	} else {
		inverse.k.Invert(&s.k)
	}
	return inverse
}

// VarTimeInvert is [Scalar.Invert] for public values only. It uses Euclid's
// algorithm, which is quickest on the small numbers that indices make.
func (s Scalar) VarTimeInvert() Scalar {
	inverse := new(big.Int).ModInverse(s.bigInt(), orders[s.curve])
	if inverse == nil {
		return s // zero
	}
	b := inverse.FillBytes(make([]byte, ScalarSize))
	if s.curve.edwards() {
		slices.Reverse(b)
	}
	return s.curve.ReduceScalar(b)
}

func (s Scalar) bigInt() *big.Int {
	b := s.Bytes()
	if s.curve.edwards() {
		slices.Reverse(b)
	}
	return new(big.Int).SetBytes(b)
}

// Equal reports whether s and t are the same.
func (s Scalar) Equal(t Scalar) bool {
	if s.curve.with(t.curve).edwards() {
		return s.ed.Equal(&t.ed) == 1
	}
	return s.k.Equal(&t.k) == 1
}

// IsZero reports whether s is zero.
func (s Scalar) IsZero() bool { return s.Equal(Scalar{curve: s.curve}) }

// IsHigh reports whether a secp256k1 scalar exceeds half the group order.
func (s Scalar) IsHigh() bool {
	s.curve.with(Secp256k1)
	return s.k.IsGreaterThanHalfN() == 1
}

// Wipe sets s to zero. It is safe on the zero Scalar.
func (s *Scalar) Wipe() { *s = Scalar{curve: s.curve} }

// Format keeps the value out of logs and errors, whatever the verb.
func (Scalar) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "curve.Scalar(redacted)") }
