package curve

import (
	"errors"
	"fmt"
	"io"
	"math/bits"
	"slices"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
)

// A Polynomial is a list of secret coefficients, the constant term first. Its
// value at a party's index is that party's Shamir share of the constant term.
type Polynomial []Scalar

// RandomPolynomial draws a sharing of secret that takes t shares to recover
// (RFC 9591, Appendix C.1).
func RandomPolynomial(rand io.Reader, secret Scalar, t int) (Polynomial, error) {
	f := make(Polynomial, t)
	f[0] = secret
	for k := 1; k < t; k++ {
		var err error
		if f[k], err = secret.curve.RandomScalar(rand); err != nil {
			f.Wipe()
			return nil, err
		}
	}
	return f, nil
}

// At returns f(i).
func (f Polynomial) At(i mpc.Index) Scalar {
	c := f[0].curve
	x, y := c.Scalar(uint64(i)), c.Scalar(0)
	for _, coefficient := range slices.Backward(f) {
		y = y.Mul(x).Add(coefficient)
	}
	return y
}

// Commit returns the Feldman commitment to f (RFC 9591, Appendix C.2).
func (f Polynomial) Commit() Commitment {
	F := make(Commitment, len(f))
	for k := range f {
		F[k] = BaseMul(f[k])
	}
	return F
}

// Wipe erases the coefficients.
func (f Polynomial) Wipe() { clear(f) }

// A Commitment holds each coefficient of a [Polynomial] times G.
type Commitment []Point

// At returns f(i)·G, the public share of party i. Its time depends on i.
func (F Commitment) At(i mpc.Index) Point {
	Y := F[len(F)-1]
	for _, C := range slices.Backward(F[:len(F)-1]) {
		Y = Y.timesIndex(i).Add(C)
	}
	return Y
}

// Add returns the commitment to the sum of two polynomials of one degree.
func (F Commitment) Add(G Commitment) Commitment {
	sum := make(Commitment, len(F))
	for k := range F {
		sum[k] = F[k].Add(G[k])
	}
	return sum
}

// timesIndex doubles and adds: an index has a few bits where a scalar has 256.
func (p Point) timesIndex(i mpc.Index) Point {
	if i == 0 {
		return p.curve.Identity()
	}
	r := p
	for bit := bits.Len16(uint16(i)) - 2; bit >= 0; bit-- {
		r = r.Add(r)
		if i>>bit&1 == 1 {
			r = r.Add(p)
		}
	}
	return r
}

// Lagrange returns the weight of party i's share when the parties of set
// recover the constant term (RFC 9591, Section 4.2). The set must hold i, and
// its indices must be distinct and not zero. Its time depends on the indices.
func (c Curve) Lagrange(set []mpc.Index, i mpc.Index) (Scalar, error) {
	if !slices.Contains(set, i) {
		return Scalar{}, fmt.Errorf("curve: party %d is not among %v", i, set)
	}
	xi := c.Scalar(uint64(i))
	numerator, denominator := c.Scalar(1), c.Scalar(1)
	for k, j := range set {
		if j == 0 || slices.Contains(set[:k], j) {
			return Scalar{}, errors.New("curve: indices must be distinct and not zero")
		}
		if j != i {
			xj := c.Scalar(uint64(j))
			numerator = numerator.Mul(xj)
			denominator = denominator.Mul(xj.Sub(xi))
		}
	}
	return numerator.Mul(denominator.VarTimeInvert()), nil
}
