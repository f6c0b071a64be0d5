package paillier

import (
	"io"
	"math/bits"

	"filippo.io/bigmod"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
)

const (
	primeSize = ModulusSize / 2

	// millerRabinRounds is for random candidates, where five rounds at this
	// size already err less often than 2^-100.
	millerRabinRounds = 8

	// maxCandidates ends the search on a stuck source of randomness. One
	// candidate in 355 is prime, so a sound source gets this far with
	// probability below 2^-128.
	maxCandidates = 1 << 15

	trialDivisionBound = 1 << 11
)

// generatePrime fills p with a random prime of the shape that [wellShaped] asks.
// Candidates are independent, so the time spent on the rejected ones says
// nothing about the one that is kept.
func generatePrime(rand io.Reader, p []byte) error {
	divisors := oddPrimesBelow(trialDivisionBound)
	for range maxCandidates {
		if err := mpc.ReadRandom(rand, p); err != nil {
			return err
		}
		p[0] |= 0xc0
		p[primeSize-1] |= 3
		candidate := must(bigmod.NewModulus(p))
		if hasDivisor(candidate.Nat(), divisors) {
			continue
		}
		if prime, err := millerRabin(rand, candidate); prime || err != nil {
			return err
		}
	}
	return errBrokenRandomness
}

// wellShaped reports whether p has its two top bits set, so that a product of
// two has 2048 bits, and is 3 mod 4, so that Miller-Rabin needs no loop whose
// length depends on it.
func wellShaped(p []byte) bool { return p[0]&0xc0 == 0xc0 && p[primeSize-1]&3 == 3 }

// hasDivisor uses the processor's division, whose time may vary a little with
// its operands. It runs once in the life of a key.
func hasDivisor(x *bigmod.Nat, divisors []uint) bool {
	defer wipe(x)
	limbs := x.Bits()
	for _, d := range divisors {
		var rem uint
		for i := len(limbs) - 1; i >= 0; i-- {
			_, rem = bits.Div(rem, limbs[i], d)
		}
		if rem == 0 {
			return true
		}
	}
	return false
}

// millerRabin tests a p that is 3 mod 4, where a round is a^((p-1)/2) = ±1.
func millerRabin(rand io.Reader, p *bigmod.Modulus) (bool, error) {
	half := p.Nat().ShiftRightVarTime(1).Bytes(p)
	defer clear(half)
	for range millerRabinRounds {
		a, err := random(rand, p)
		if err != nil {
			return false, err
		}
		if y := bigmod.NewNat().Exp(a, half, p); y.IsOne()|y.IsMinusOne(p) == 0 {
			return false, nil
		}
	}
	return true, nil
}

// oddPrimesBelow is the sieve of Eratosthenes.
func oddPrimesBelow(bound uint) []uint {
	var primes []uint
	composite := make([]bool, bound/2) // entry i stands for 2i+1
	for p := uint(3); p < bound; p += 2 {
		if composite[p/2] {
			continue
		}
		primes = append(primes, p)
		for multiple := 3 * p; multiple < bound; multiple += 2 * p {
			composite[multiple/2] = true
		}
	}
	return primes
}
