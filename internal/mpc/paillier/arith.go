package paillier

import (
	"errors"
	"io"
	"math/big"

	"filippo.io/bigmod"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
)

// sampleMargin is how many bytes more than a modulus are drawn before reducing
// by it, which leaves a bias below 2^-128.
const sampleMargin = 16

var errBrokenRandomness = errors.New("paillier: the source of randomness is broken")

// must unwraps the result of a bigmod call whose arguments are known to be valid.
func must[T any](v T, err error) T {
	if err != nil {
		panic("paillier: internal error: " + err.Error())
	}
	return v
}

// reduce returns b mod m, in a time that depends only on their lengths.
func reduce(b []byte, m *bigmod.Modulus) *bigmod.Nat {
	// bigmod reads bytes only under a modulus, so give it one that they fit.
	above := make([]byte, len(b)+2)
	above[0] = 1
	x := must(bigmod.NewNat().SetBytes(b, must(bigmod.NewModulus(above))))
	defer wipe(x)
	return mod(x, m)
}

// mod returns a copy of x that is reduced by m and sized for it.
func mod(x *bigmod.Nat, m *bigmod.Modulus) *bigmod.Nat { return bigmod.NewNat().Mod(x, m) }

func small(v uint, m *bigmod.Modulus) *bigmod.Nat { return bigmod.NewNat().SetUint(v).ExpandFor(m) }

// minus returns the integer m-v as an exponent.
func minus(m *bigmod.Modulus, v uint) []byte { return small(0, m).Sub(small(v, m), m).Bytes(m) }

// successor returns m+1 as a modulus. It serves for exact division, which
// bigmod lacks: m is -1 modulo m+1, so there k·m is -k, for every k up to m.
func successor(m *bigmod.Modulus) *bigmod.Modulus {
	b := append([]byte{0}, m.Nat().Bytes(m)...)
	defer clear(b)
	carry := uint(1)
	for i := len(b) - 1; i >= 0; i-- {
		carry += uint(b[i])
		b[i] = byte(carry)
		carry >>= 8
	}
	return must(bigmod.NewModulus(b))
}

// random returns a uniform integer below m.
func random(rand io.Reader, m *bigmod.Modulus) (*bigmod.Nat, error) {
	b := make([]byte, m.Size()+sampleMargin)
	defer clear(b)
	if err := mpc.ReadRandom(rand, b); err != nil {
		return nil, err
	}
	return reduce(b, m), nil
}

func wipe(secrets ...*bigmod.Nat) {
	for _, x := range secrets {
		clear(x.Bits())
	}
}

// mulMod sets z to x·y mod m, in variable time.
func mulMod(z, x, y, m *big.Int) *big.Int { return z.Mod(z.Mul(x, y), m) }
