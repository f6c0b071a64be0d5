package curve_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"io"
	"math/big"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	decred "github.com/decred/dcrd/dcrec/secp256k1/v4"
	"pgregory.net/rapid"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/mpctest"
)

var orders = map[curve.Curve]*big.Int{
	curve.Ed25519:   hexInt("1000000000000000000000000000000014def9dea2f79cd65812631a5cf5d3ed"),
	curve.Secp256k1: decred.Params().N,
}

func hexInt(s string) *big.Int { return new(big.Int).SetBytes(unhex(s)) }
func unhex(s string) []byte    { return mpctest.Must(hex.DecodeString(s)) }

// reorder converts between big-endian and the curve's byte order.
func reorder(c curve.Curve, b []byte) []byte {
	b = bytes.Clone(b)
	if c == curve.Ed25519 {
		slices.Reverse(b)
	}
	return b
}

func toInt(s curve.Scalar) *big.Int { return new(big.Int).SetBytes(reorder(s.Curve(), s.Bytes())) }

// scalars favours the ends of the range, where carries go wrong.
func scalars(c curve.Curve) *rapid.Generator[curve.Scalar] {
	small := rapid.Map(rapid.Uint64(), c.Scalar)
	return rapid.OneOf(small, rapid.Map(small, curve.Scalar.Neg),
		rapid.Map(rapid.SliceOfN(rapid.Byte(), 64, 64), c.ReduceScalar))
}

func eachCurve(t *testing.T, test func(*testing.T, curve.Curve)) {
	for c := range orders {
		t.Run(c.String(), func(t *testing.T) { test(t, c) })
	}
}

func TestScalarsAgainstBigInt(t *testing.T) {
	eachCurve(t, func(t *testing.T, c curve.Curve) {
		rapid.Check(t, func(t *rapid.T) {
			a, b := scalars(c).Draw(t, "a"), scalars(c).Draw(t, "b")
			wide := rapid.SliceOfN(rapid.Byte(), 0, 64).Draw(t, "wide")
			x, y, order := toInt(a), toInt(b), orders[c]
			check := func(op string, got curve.Scalar, want *big.Int) {
				if toInt(got).Cmp(new(big.Int).Mod(want, order)) != 0 {
					t.Fatalf("%s of %x and %x is wrong", op, x, y)
				}
			}
			check("sum", a.Add(b), new(big.Int).Add(x, y))
			check("difference", a.Sub(b), new(big.Int).Sub(x, y))
			check("product", a.Mul(b), new(big.Int).Mul(x, y))
			check("inverse", a.Invert(), new(big.Int).Exp(x, new(big.Int).Sub(order, big.NewInt(2)), order))
			check("public inverse", a.VarTimeInvert(), toInt(a.Invert()))
			check("reduction", c.ReduceScalar(wide), new(big.Int).SetBytes(reorder(c, wide)))
		})
	})
}

func TestGroupLaws(t *testing.T) {
	eachCurve(t, func(t *testing.T, c curve.Curve) {
		rand := mpctest.Rand(t.Name())
		for range 10 {
			a, b := mpctest.Must(c.RandomScalar(rand)), mpctest.Must(c.RandomScalar(rand))
			A, G := curve.BaseMul(a), c.Generator()
			want := curve.BaseMul(a.Mul(a).Add(b))
			for k, got := range []curve.Point{
				A.Mul(a).Add(G.Mul(b)),
				A.Mul(a).Sub(G.Mul(b.Neg())).Add(c.Identity()),
				curve.VarTimeDoubleBaseMul(a, A, b),
				c.VarTimeMultiMul([]curve.Scalar{a, b}, []curve.Point{A, G}),
				mpctest.Must(c.ParsePoint(want.Bytes())),
			} {
				if !got.Equal(want) || got.Equal(A) {
					t.Fatalf("way %d gives %v, want %v", k, got, want)
				}
			}
		}
	})
}

// The constant-time secp256k1 library has had no audit, so hold it to another.
func TestSecp256k1AgainstDecred(t *testing.T) {
	const c = curve.Secp256k1
	rapid.Check(t, func(t *rapid.T) {
		a, b := scalars(c).Draw(t, "a"), scalars(c).Draw(t, "b")
		var x, y decred.ModNScalar
		x.SetByteSlice(a.Bytes())
		y.SetByteSlice(b.Bytes())
		var X, Y, product, sum decred.JacobianPoint
		decred.ScalarBaseMultNonConst(&x, &X)
		decred.ScalarBaseMultNonConst(&y, &Y)
		decred.ScalarMultNonConst(&y, &X, &product)
		decred.AddNonConst(&product, &Y, &sum)
		check := func(op string, got curve.Point, want decred.JacobianPoint) {
			encoded := make([]byte, 33)
			if want.ToAffine(); !want.X.IsZero() {
				encoded = decred.NewPublicKey(&want.X, &want.Y).SerializeCompressed()
			}
			if !bytes.Equal(got.Bytes(), encoded) {
				t.Fatalf("%s: got %v, want %x", op, got, encoded)
			}
		}
		A := curve.BaseMul(a)
		check("base multiple", A, X)
		check("multiple", A.Mul(b), product)
		check("sum", A.Mul(b).Add(curve.BaseMul(b)), sum)
		check("double multiple", curve.VarTimeDoubleBaseMul(b, A, b), sum)
		check("multi-multiple", c.VarTimeMultiMul([]curve.Scalar{b, b}, []curve.Point{A, c.Generator()}), sum)
		if a.IsHigh() != x.IsOverHalfOrder() {
			t.Fatal("the libraries disagree on which half a scalar is in")
		}
	})
}

func TestParseScalarIsStrict(t *testing.T) {
	eachCurve(t, func(t *testing.T, c curve.Curve) {
		for _, b := range [][]byte{nil, make([]byte, 31), make([]byte, 33), reorder(c, orders[c].Bytes()), bytes.Repeat([]byte{0xff}, 32)} {
			if _, err := c.ParseScalar(b); err == nil {
				t.Errorf("accepted %x", b)
			}
		}
		largest := c.Scalar(1).Neg()
		if !mpctest.Must(c.ParseScalar(largest.Bytes())).Equal(largest) {
			t.Error("the largest scalar changed")
		}
	})
}

func TestRandomScalarReportsABrokenSource(t *testing.T) {
	for _, source := range []io.Reader{iotest.ErrReader(io.ErrClosedPipe), strings.NewReader("short"), bytes.NewReader(make([]byte, 64))} {
		if _, err := curve.Ed25519.RandomScalar(source); err == nil {
			t.Error("got a scalar")
		}
	}
}

func TestScalarIsRedactedAndWiped(t *testing.T) {
	s := curve.Secp256k1.Scalar(123456789)
	for _, verb := range []string{"%v", "%+v", "%#v", "%x", "%d", "%s"} {
		if got := fmt.Sprintf(verb, s); got != "curve.Scalar(redacted)" {
			t.Errorf("%s prints %s", verb, got)
		}
	}
	if s.Wipe(); !s.IsZero() {
		t.Error("the scalar survived Wipe")
	}
}

func TestSharesRecoverTheSecretFromTOnly(t *testing.T) {
	eachCurve(t, func(t *testing.T, c curve.Curve) {
		rand := mpctest.Rand(t.Name())
		rapid.Check(t, func(t *rapid.T) {
			set := rapid.SliceOfNDistinct(rapid.Map(rapid.Uint16Min(1), func(i uint16) mpc.Index { return mpc.Index(i) }),
				2, 4, rapid.ID).Draw(t, "set")
			secret := scalars(c).Draw(t, "secret")
			f := mpctest.Must(curve.RandomPolynomial(rand, secret, len(set)))
			interpolate := func(set []mpc.Index) curve.Scalar {
				sum := c.Scalar(0)
				for _, i := range set {
					sum = sum.Add(f.At(i).Mul(mpctest.Must(c.Lagrange(set, i))))
				}
				return sum
			}
			if !interpolate(set).Equal(secret) || interpolate(set[1:]).Equal(secret) {
				t.Fatal("t shares must give the secret, and t-1 must not")
			}
			if !f.Commit().At(set[0]).Equal(curve.BaseMul(f.At(set[0]))) {
				t.Fatal("the commitment does not match the share")
			}
		})
	})
}

func TestLagrangeRefusesBadSets(t *testing.T) {
	for _, set := range [][]mpc.Index{nil, {2, 3}, {1, 0}, {1, 1}, {1, 2, 2}} {
		if _, err := curve.Ed25519.Lagrange(set, 1); err == nil {
			t.Errorf("accepted %v", set)
		}
	}
}

func TestArithmeticDoesNotAllocate(t *testing.T) {
	eachCurve(t, func(t *testing.T, c curve.Curve) {
		s, P := c.Scalar(3), c.Generator()
		if n := testing.AllocsPerRun(10, func() { s, P = s.Mul(s).Sub(s), P.Add(P).Neg() }); n > 0 {
			t.Errorf("%v allocations", n)
		}
	})
}
