package curve

import "bytes"

// The bits of an ECDSA recovery id (SEC 1, Section 4.1.6). Negating s flips the first.
const (
	RecoveryOddY     = 1
	RecoveryReducedX = 2
)

// ECDSAScalar returns the r of a signature whose nonce point on secp256k1 is p,
// and the recovery id that leads back from r to p. An r of zero, as that of the
// identity, makes no signature. It is for public values.
func (p Point) ECDSAScalar() (r Scalar, recoveryID byte) {
	x, oddY := p.XOnly()
	r = Secp256k1.ReduceScalar(x)
	if oddY {
		recoveryID |= RecoveryOddY
	}
	if !bytes.Equal(r.Bytes(), x) {
		recoveryID |= RecoveryReducedX
	}
	return r, recoveryID
}
