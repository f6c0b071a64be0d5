package dkls

import (
	"errors"
	"fmt"
	"slices"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
)

// SignatureSize is the length of r ‖ s.
const SignatureSize = 2 * curve.ScalarSize

// A Signature is an ECDSA signature with a low s.
type Signature struct {
	Bytes      [SignatureSize]byte
	RecoveryID byte
}

// Aggregate combines the signers' last broadcasts (DKLs23, Protocol 3.6, step
// 10). It needs no secret, and returns only a signature that verifies.
//
// Its errors blame nobody: the protocol has no way to check one partial
// signature by itself.
func Aggregate(signing Signing, broadcasts []mpc.Message) (Signature, error) {
	sum, err := sumPartials(signing.Signers, broadcasts)
	if err != nil {
		return Signature{}, err
	}
	r, recoveryID, err := nonceScalar(sum.R)
	if err != nil {
		return Signature{}, err
	}
	// Comparing whole points, and not only x, vouches for the recovery id too.
	s := sum.w.Mul(sum.u.Invert())
	if s.IsZero() || !noncePoint(signing.PublicKey, signing.Digest, r, s).Equal(sum.R) {
		return Signature{}, errors.New("dkls: the partial signatures do not add up to a valid signature")
	}
	if s.IsHigh() {
		s, recoveryID = s.Neg(), recoveryID^curve.RecoveryOddY
	}
	return Signature{[SignatureSize]byte(slices.Concat(r.Bytes(), s.Bytes())), recoveryID}, nil
}

func sumPartials(signers []mpc.Index, broadcasts []mpc.Message) (partial, error) {
	if len(signers) == 0 || len(broadcasts) != len(signers) {
		return partial{}, fmt.Errorf("dkls: %d partial signatures for %d signers", len(broadcasts), len(signers))
	}
	var sum partial
	for k, signer := range signers {
		at := slices.IndexFunc(broadcasts, func(m mpc.Message) bool { return m.From == signer })
		if at < 0 {
			return partial{}, mpc.Unusable(signer, fmt.Errorf("dkls: no partial signature from party %d", signer))
		}
		p, err := parsePartial(broadcasts[at].Body)
		switch {
		case err != nil:
			return partial{}, mpc.Unusable(signer, fmt.Errorf("dkls: partial signature of party %d: %w", signer, err))
		case k == 0:
			sum = p
		case !p.R.Equal(sum.R):
			return partial{}, errors.New("dkls: the partial signatures are for different nonces")
		default:
			sum.u, sum.w = sum.u.Add(p.u), sum.w.Add(p.w)
		}
	}
	return sum, nil
}

// Verify reports whether signature is r ‖ s, valid (SEC 1, Section 4.1.4) and
// with a low s, as Bitcoin and Ethereum require.
func Verify(publicKey curve.Point, digest Digest, signature []byte) bool {
	_, valid := RecoveryID(publicKey, digest, signature)
	return valid
}

// RecoveryID is [Verify], and also returns the signature's recovery id.
func RecoveryID(publicKey curve.Point, digest Digest, signature []byte) (id byte, valid bool) {
	if len(signature) != SignatureSize {
		return 0, false
	}
	r, errR := group.ParseScalar(signature[:curve.ScalarSize])
	s, errS := group.ParseScalar(signature[curve.ScalarSize:])
	if errR != nil || errS != nil || s.IsZero() || s.IsHigh() {
		return 0, false
	}
	want, id, err := nonceScalar(noncePoint(publicKey, digest, r, s))
	return id, err == nil && r.Equal(want)
}

// noncePoint returns (digest·G + r·publicKey) / s.
func noncePoint(publicKey curve.Point, digest Digest, r, s curve.Scalar) curve.Point {
	inverse := s.Invert()
	return curve.VarTimeDoubleBaseMul(r.Mul(inverse), publicKey, group.ReduceScalar(digest[:]).Mul(inverse))
}

// nonceScalar returns the r of a signature with nonce point R, never zero, and
// its recovery id.
func nonceScalar(R curve.Point) (r curve.Scalar, recoveryID byte, err error) {
	if r, recoveryID = R.ECDSAScalar(); r.IsZero() {
		return r, 0, errors.New("dkls: the nonce point gives no signature")
	}
	return r, recoveryID, nil
}
