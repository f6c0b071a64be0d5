// Package near builds what a NEAR account signs: a [Transaction], a [Delegate]
// action (NEP-366) or an off-chain [Message] (NEP-413).
//
// Each has a Digest, the SHA-256 of its Borsh encoding. A NEAR signature is a
// plain Ed25519 signature over those 32 bytes.
package near

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/big"
	"strings"

	"github.com/manyhands-mpc/manyhands/internal/mpc/base58"
)

// An AccountID names an account. [ParseAccountID] admits outside text.
type AccountID string

// ParseAccountID checks NEAR's rule for names: 2 to 64 characters, made of runs
// of lower-case letters and digits joined by single '.', '-' or '_'.
func ParseAccountID(s string) (AccountID, error) {
	if len(s) < 2 || len(s) > 64 {
		return "", errors.New("a NEAR account id has 2 to 64 characters")
	}
	afterSeparator := true
	for i, c := range []byte(s) {
		alphanumeric := 'a' <= c && c <= 'z' || '0' <= c && c <= '9'
		separator := c == '.' || c == '-' || c == '_'
		if !alphanumeric && (!separator || afterSeparator || i == len(s)-1) {
			return "", fmt.Errorf("%q is not a NEAR account id: use a-z and 0-9, joined by single '.', '-' or '_'", s)
		}
		afterSeparator = separator
	}
	return AccountID(s), nil
}

// UnmarshalText is [ParseAccountID].
func (a *AccountID) UnmarshalText(text []byte) (err error) {
	*a, err = ParseAccountID(string(text))
	return err
}

// A Hash identifies a block, a transaction or a contract's code. Its text form
// is Base58.
type Hash [32]byte

func (h Hash) String() string { return base58.Encode(h[:]) }

// MarshalText returns the Base58 form.
func (h Hash) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// UnmarshalText reads the Base58 form.
func (h *Hash) UnmarshalText(text []byte) error {
	b, err := base58.Decode(string(text))
	if err != nil {
		return err
	}
	if len(b) != len(h) {
		return fmt.Errorf("base58 text holds %d bytes, want %d", len(b), len(h))
	}
	*h = Hash(b)
	return nil
}

// A PublicKey is an Ed25519 access key. Its text form is "ed25519:" and Base58.
type PublicKey [32]byte

const keyPrefix = "ed25519:"

// ParsePublicKey reads the text form. It does not check that the key is a
// point on the curve, and neither does NEAR.
func ParsePublicKey(s string) (PublicKey, error) {
	encoded, ok := strings.CutPrefix(s, keyPrefix)
	if !ok {
		return PublicKey{}, fmt.Errorf("a NEAR public key starts with %q", keyPrefix)
	}
	var h Hash
	if err := h.UnmarshalText([]byte(encoded)); err != nil {
		return PublicKey{}, fmt.Errorf("NEAR public key: %w", err)
	}
	return PublicKey(h), nil
}

func (k PublicKey) String() string { return keyPrefix + base58.Encode(k[:]) }

// MarshalText returns the text form.
func (k PublicKey) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText is [ParsePublicKey].
func (k *PublicKey) UnmarshalText(text []byte) (err error) {
	*k, err = ParsePublicKey(string(text))
	return err
}

// A Signature is an Ed25519 signature over a digest.
type Signature [64]byte

// An Amount is a 128-bit number of yoctoNEAR, 10^-24 NEAR.
type Amount struct{ hi, lo uint64 }

// ParseAmount reads a decimal number of yoctoNEAR.
func ParseAmount(s string) (Amount, error) {
	const maxDigits = 39
	if s == "" || len(s) > maxDigits || strings.Trim(s, "0123456789") != "" {
		return Amount{}, errors.New("an amount is a whole number of yoctoNEAR, in at most 39 decimal digits")
	}
	n, _ := new(big.Int).SetString(s, 10) // s is all digits
	if n.BitLen() > 128 {
		return Amount{}, errors.New("amount does not fit in 128 bits")
	}
	b := n.FillBytes(make([]byte, 16))
	return Amount{hi: binary.BigEndian.Uint64(b), lo: binary.BigEndian.Uint64(b[8:])}, nil
}

// String returns the decimal number of yoctoNEAR.
func (a Amount) String() string {
	b := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, a.hi), a.lo)
	return new(big.Int).SetBytes(b).String()
}

// UnmarshalText is [ParseAmount].
func (a *Amount) UnmarshalText(text []byte) (err error) {
	*a, err = ParseAmount(string(text))
	return err
}
