package pki

import (
	"crypto/ed25519"

	voi "github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
)

// A KnownKey is an Ed25519 public key that has been made ready to check many
// signatures, each for about two thirds of the usual cost.
type KnownKey struct{ expanded *voi.ExpandedPublicKey }

// Know readies a key.
func Know(key ed25519.PublicKey) (KnownKey, error) {
	expanded, err := voi.NewExpandedPublicKey(voi.PublicKey(key))
	return KnownKey{expanded}, err
}

var likeStandardLibrary = &voi.Options{Verify: voi.VerifyOptionsStdLib}

// Verify accepts exactly the signatures that [ed25519.Verify] does.
func (k KnownKey) Verify(message, sig []byte) bool {
	return voi.VerifyExpandedWithOptions(k.expanded, message, sig, likeStandardLibrary)
}
