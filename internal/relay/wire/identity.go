package wire

import (
	"encoding/hex"

	"gitlab.com/yawning/secp256k1-voi/secec"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
)

// An Identity is the secp256k1 key behind a party id. It has nothing to do with
// any threshold key, so the id tells the relay nothing about one.
type Identity struct {
	mpc.Redacted
	key *secec.PrivateKey
}

var compact = &secec.ECDSAOptions{Encoding: secec.EncodingCompact}

// NewIdentity returns a random identity.
func NewIdentity() (Identity, error) {
	key, err := secec.GenerateKey()
	return Identity{key: key}, err
}

// ParseIdentity reads the result of [Identity.Bytes].
func ParseIdentity(b []byte) (Identity, error) {
	key, err := secec.NewPrivateKey(b)
	return Identity{key: key}, err
}

// Bytes returns the private key.
func (i Identity) Bytes() []byte { return i.key.Bytes() }

// ID returns the party id: the compressed public key, in hex.
func (i Identity) ID() string { return hex.EncodeToString(i.key.PublicKey().CompressedBytes()) }

// Sign returns r and s of an ECDSA signature on a 32-byte digest.
func (i Identity) Sign(digest []byte) ([]byte, error) { return i.key.Sign(nil, digest, compact) }

// Verify reports whether sig is a signature on digest by the key behind partyID.
func Verify(partyID string, digest, sig []byte) bool {
	point, err := hex.DecodeString(partyID)
	if err != nil {
		return false
	}
	key, err := secec.NewPublicKey(point)
	return err == nil && key.Verify(digest, sig, compact)
}
