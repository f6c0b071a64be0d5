package client

import (
	"bytes"
	"crypto/ed25519"

	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/wallet/api"
)

// slots are a wallet's keys. Their order is part of the stored format.
//
// Three chains share the secp256k1 key, which takes seconds to make; each hashes
// what it signs in its own way. Solana and TON have a key each, because Solana
// signs raw bytes, and those could be the hash of a TON transfer.
var slots = []struct {
	protocol api.Protocol
	chains   []string
}{
	{api.Secp256k1, []string{"evm", "bitcoin", "tron"}},
	{api.Ed25519, []string{"solana"}},
	{api.Ed25519, []string{"ton"}},
}

const (
	keyVersion  = 1
	maxKeyField = 4 << 10
)

// A key is the plaintext of what the portal stores for a chain.
type key struct {
	slot      int
	id        api.KeyID // empty for a full key
	imported  bool
	publicKey []byte
	secret    []byte // a scalar, an Ed25519 seed, or the client's share
}

func (k *key) protocol() api.Protocol { return slots[k.slot].protocol }

func (k *key) keyType() api.KeyType {
	if k.id == "" {
		return api.Full
	}
	return api.Share
}

func (k *key) wipe() { clear(k.secret) }

func (r *keyring) encrypt(k *key) []byte {
	w := codec.NewWriter(keyVersion)
	w.Uint8(uint8(k.slot))
	w.Bool(k.imported)
	w.Bytes([]byte(k.id))
	w.Bytes(k.publicKey)
	w.Bytes(k.secret)
	plain := w.Finish()
	defer clear(plain)
	return seal(r.data, useKeys, plain)
}

// decrypt returns a key, which the caller wipes.
func (r *keyring) decrypt(encrypted []byte) (*key, error) {
	plain, err := open(r.data, useKeys, encrypted)
	if err != nil {
		return nil, errDamaged
	}
	in := codec.NewReader(keyVersion, plain)
	k := &key{
		slot: int(in.Uint8()), imported: in.Bool(), id: api.KeyID(in.Bytes(maxKeyField)),
		publicKey: bytes.Clone(in.Bytes(maxKeyField)), secret: in.Bytes(maxKeyField),
	}
	if in.Finish() != nil || k.slot >= len(slots) {
		clear(plain)
		return nil, errDamaged
	}
	return k, nil
}

// publicKeyOf checks a whole private key, and returns its public key.
func publicKeyOf(protocol api.Protocol, private []byte) ([]byte, error) {
	if protocol == api.Ed25519 && len(private) == ed25519.SeedSize {
		expanded := ed25519.NewKeyFromSeed(private)
		defer clear(expanded)
		return expanded.Public().(ed25519.PublicKey), nil
	}
	x, err := curve.Secp256k1.ParseScalar(private)
	if protocol != api.Secp256k1 || err != nil || x.IsZero() {
		return nil, api.Errorf(api.InvalidRequest, "a private key is 32 bytes: a secp256k1 scalar, or an Ed25519 seed")
	}
	defer x.Wipe()
	return curve.BaseMul(x).Bytes(), nil
}
