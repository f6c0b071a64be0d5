package hd

import (
	"crypto/hmac"
	"crypto/sha512"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/manyhands-mpc/manyhands/internal/mpc/base58"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
)

// A Key is an extended public key on secp256k1.
type Key struct {
	Point     curve.Point
	ChainCode [32]byte
}

// Derive returns the descendant at path, and the tweak for which its point is
// k.Point + tweak·G.
func (k Key) Derive(path Path) (Key, curve.Scalar, error) {
	if err := path.check(); err != nil {
		return Key{}, curve.Scalar{}, err
	}
	total := curve.Secp256k1.Scalar(0)
	for _, i := range path {
		// BIP-32, "Public parent key → public child key".
		mac := hmac.New(sha512.New, k.ChainCode[:])
		mac.Write(binary.BigEndian.AppendUint32(k.Point.Bytes(), i))
		child, tweak, err := k.child(mac.Sum(nil))
		if err != nil {
			return Key{}, curve.Scalar{}, fmt.Errorf("derivation path %q: %w", path, err)
		}
		k, total = child, total.Add(tweak)
	}
	return k, total, nil
}

// errNoChild has a probability below 2⁻¹²⁷.
var errNoChild = errors.New("BIP-32 defines no key here; use the next number")

// child applies the output I of one step's HMAC.
func (k Key) child(I []byte) (Key, curve.Scalar, error) {
	tweak, err := curve.Secp256k1.ParseScalar(I[:32])
	if err != nil {
		return Key{}, curve.Scalar{}, errNoChild
	}
	child := Key{Point: k.Point.Add(curve.BaseMul(tweak)), ChainCode: [32]byte(I[32:])}
	if child.Point.IsIdentity() {
		return Key{}, curve.Scalar{}, errNoChild
	}
	return child, tweak, nil
}

// xpubHeader is the mainnet version, and a depth, parent's fingerprint and child
// number of zero.
const xpubHeader = "\x04\x88\xb2\x1e" + "\x00" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00"

// XPub returns k as a master key in the form of BIP-32, "Serialization format".
func (k Key) XPub() string {
	return base58.EncodeCheck([]byte(xpubHeader), k.ChainCode[:], k.Point.Bytes())
}

// ParseXPub reads what [Key.XPub] wrote.
func ParseXPub(s string) (Key, error) {
	const size, chainCodeAt, pointAt, checksumAt = 82, 13, 45, 78
	errMalformed := errors.New("the xpub is not that of a mainnet master key")
	b, err := base58.Decode(s)
	if err != nil || len(b) != size {
		return Key{}, errMalformed
	}
	point, err := curve.Secp256k1.ParsePoint(b[pointAt:checksumAt])
	// Writing it again checks the header and the checksum.
	if key := (Key{Point: point, ChainCode: [32]byte(b[chainCodeAt:pointAt])}); err == nil && key.XPub() == s {
		return key, nil
	}
	return Key{}, errMalformed
}
