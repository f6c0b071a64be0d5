// Package bitcoin is Bitcoin, with P2WPKH and P2TR addresses. Use it through package chain.
package bitcoin

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"slices"

	"golang.org/x/crypto/ripemd160" //nolint:staticcheck // Bitcoin's addresses are defined by it.

	"github.com/manyhands-mpc/manyhands/internal/chain/review"
	"github.com/manyhands-mpc/manyhands/internal/mpc/base58"
)

const (
	opReturn = 0x6a
	op1      = 0x51
	op16     = 0x60
)

func hash256(parts ...[]byte) []byte {
	once := sha256.Sum256(slices.Concat(parts...))
	twice := sha256.Sum256(once[:])
	return twice[:]
}

func hash160(b []byte) []byte {
	once, h := sha256.Sum256(b), ripemd160.New()
	h.Write(once[:])
	return h.Sum(nil)
}

func p2wpkh(publicKey []byte) []byte { return slices.Concat([]byte{0, 20}, hash160(publicKey)) }

func p2pkh(hash []byte) []byte {
	return slices.Concat([]byte{0x76, 0xa9, 20}, hash, []byte{0x88, 0xac})
}

// Address returns the P2WPKH address of a public key.
func Address(publicKey []byte) string { return format(p2wpkh(publicKey)) }

// format writes an output's script as an address, if it has one.
func format(script []byte) string {
	n := len(script)
	witness := n >= 4 && n <= 42 && int(script[1]) == n-2
	switch {
	case witness && script[0] == 0 && (n == 22 || n == 34):
		return bech32(0, script[2:])
	case witness && script[0] >= op1 && script[0] <= op16:
		return bech32(script[0]-op1+1, script[2:])
	case n == 25 && bytes.Equal(script, p2pkh(script[3:23])):
		return base58.EncodeCheck([]byte{0}, script[3:23])
	case n == 23 && script[0] == 0xa9 && script[1] == 20 && script[22] == 0x87:
		return base58.EncodeCheck([]byte{5}, script[2:22])
	case n > 0 && script[0] == opReturn:
		return fmt.Sprintf("nobody (OP_RETURN %x)", script[1:])
	}
	return fmt.Sprintf("the script %x", script)
}

// bech32 writes a witness program as BIP-173 says, or from version 1 on, BIP-350.
func bech32(version byte, program []byte) string {
	const alphabet, checksumSize = "qpzry9x8gf2tvdw0s3jn54khce6mua7l", 6
	values := make([]byte, 1+(8*len(program)+4)/5)
	values[0] = version
	for i := range 8 * len(program) {
		values[1+i/5] |= (program[i/8] >> (7 - i%8) & 1) << (4 - i%5)
	}
	prefix := []byte{'b' >> 5, 'c' >> 5, 0, 'b' & 31, 'c' & 31}
	sum := uint32(1)
	for _, value := range slices.Concat(prefix, values, make([]byte, checksumSize)) {
		top := sum >> 25
		sum = sum&0x1ffffff<<5 ^ uint32(value)
		for i, generator := range []uint32{0x3b6a57b2, 0x26508e6d, 0x1ea119fa, 0x3d4233dd, 0x2a1462b3} {
			sum ^= generator * (top >> i & 1)
		}
	}
	if version == 0 {
		sum ^= 1
	} else {
		sum ^= 0x2bc830a3
	}
	for i := checksumSize - 1; i >= 0; i-- {
		values = append(values, byte(sum>>(5*i)&31))
	}
	for i, value := range values {
		values[i] = alphabet[value]
	}
	return "bc1" + string(values)
}

// Message prepares a text as BIP-137 does for a P2WPKH address. The result is in base64.
func Message(publicKey []byte, text string) (*review.Request, error) {
	const p2wpkhHeader = 39
	digest := hash256(sized([]byte("Bitcoin Signed Message:\n")), sized([]byte(text)))
	return review.NewMessage(Address(publicKey), text, digest, func(s review.Signature) string {
		return base64.StdEncoding.EncodeToString(append([]byte{p2wpkhHeader + s.RecoveryID}, s.Bytes...))
	}), nil
}
