package seat

import (
	"bytes"
	"crypto/subtle"
	"fmt"
	"io"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"github.com/oasisprotocol/curve25519-voi/primitives/x25519"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
)

const keyVersion = 1

// A Key is the secret half of a seat. It prints redacted.
type Key struct {
	// secret is the Ed25519 seed followed by the X25519 private key. It is behind
	// a pointer so that Wipe reaches every copy of the Key.
	secret *[64]byte
	public Public
}

// Generate makes a new seat.
func Generate(rand io.Reader) (*Key, error) {
	k := &Key{secret: new([64]byte)}
	if err := mpc.ReadRandom(rand, k.secret[:]); err != nil {
		return nil, err
	}
	signing := ed25519.NewKeyFromSeed(k.secret[:32])
	defer clear(signing)
	copy(k.public[:32], signing[32:])
	x25519.ScalarBaseMult((*[32]byte)(k.public[32:]), (*[32]byte)(k.secret[32:]))
	return k, nil
}

// Public returns the half that peers know.
func (k *Key) Public() Public { return k.public }

// Sign signs a labelled list of fields, hashed by [codec.Hash]. It returns nil
// once the key is wiped.
func (k *Key) Sign(label string, fields ...[]byte) []byte {
	if k.Wiped() {
		return nil
	}
	var private [ed25519.PrivateKeySize]byte
	defer clear(private[:])
	copy(private[:32], k.secret[:32])
	copy(private[32:], k.public.signingKey())
	digest := codec.Hash(label, fields...)
	return ed25519.Sign(private[:], digest[:])
}

// Bytes returns the secret encoding that [LoadKey] reads.
func (k *Key) Bytes() []byte {
	w := codec.NewWriter(keyVersion)
	w.Fixed(k.secret[:])
	w.Fixed(k.public[:])
	return w.Finish()
}

// LoadKey reads a key from authenticated storage. It does no curve arithmetic,
// and so does not check that the two halves belong together.
func LoadKey(b []byte) (*Key, error) {
	r := codec.NewReader(keyVersion, b)
	secret, public := r.Fixed(64), r.Fixed(PublicSize)
	if err := r.Finish(); err != nil {
		return nil, fmt.Errorf("seat: reading a stored key: %w", err)
	}
	return &Key{secret: (*[64]byte)(bytes.Clone(secret)), public: Public(public)}, nil
}

// Clone returns a copy that is wiped separately.
func (k *Key) Clone() *Key {
	return &Key{secret: new(*k.secret), public: k.public}
}

// Wipe erases the key.
func (k *Key) Wipe() { clear(k.secret[:]) }

// Wiped reports whether the key has been erased.
func (k *Key) Wiped() bool {
	return subtle.ConstantTimeCompare(k.secret[:], make([]byte, len(k.secret))) == 1
}

// Format keeps the key out of logs and errors, whatever the verb.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "seat.Key(redacted)") }
