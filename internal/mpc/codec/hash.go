// Package codec gives the protocols one unambiguous way to hash a list of
// fields, and one strict binary format for messages and stored values.
//
// [Hash] and its relatives take a label that names the use and its version,
// such as "dkg/v1/session". [NewWriter] and [NewReader] write and read a format.
package codec

import (
	"crypto/sha256"
	"crypto/sha3"
	"crypto/sha512"
	"encoding/binary"

	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
)

// domain keeps our hashes apart from those of every other program.
const domain = "manyhands"

// Every hash covers the domain, the label and the fields, each after its length
// as a big-endian uint64, so that no two lists give the same bytes. No field is
// copied, since one may be secret, or a matrix of 64 KiB. Each function has its
// own loop: a shared one would put the state and the fields on the heap.

// appendHeader appends the domain and the label.
func appendHeader(b []byte, label string) []byte {
	b = append(append(b, Uint(len(domain))...), domain...)
	return append(append(b, Uint(len(label))...), label...)
}

// headerSize has room for the domain and any of our labels.
const headerSize = 80

// Hash returns the SHA-256 hash of a labelled list of fields.
func Hash(label string, fields ...[]byte) (sum [32]byte) {
	h := sha256.New()
	h.Write(appendHeader(make([]byte, 0, headerSize), label))
	for _, field := range fields {
		h.Write(Uint(len(field)))
		h.Write(field)
	}
	h.Sum(sum[:0])
	return sum
}

// HashToScalar hashes a labelled list of fields to a uniform scalar, by SHA-512.
func HashToScalar(c curve.Curve, label string, fields ...[]byte) curve.Scalar {
	h := sha512.New()
	h.Write(appendHeader(make([]byte, 0, headerSize), label))
	for _, field := range fields {
		h.Write(Uint(len(field)))
		h.Write(field)
	}
	var sum [sha512.Size]byte
	defer clear(sum[:])
	return c.ReduceScalar(h.Sum(sum[:0]))
}

// XOF returns the endless SHAKE256 output of a labelled list of fields. Neither
// writing to it nor reading from it can fail.
func XOF(label string, fields ...[]byte) *sha3.SHAKE {
	h := sha3.NewSHAKE256()
	_, _ = h.Write(appendHeader(make([]byte, 0, headerSize), label))
	for _, field := range fields {
		_, _ = h.Write(Uint(len(field)))
		_, _ = h.Write(field)
	}
	return h
}

// Uint returns a number as a field: eight bytes, big-endian.
func Uint[T ~int | ~uint8 | ~uint16 | ~uint32 | ~uint64](v T) []byte {
	return binary.BigEndian.AppendUint64(make([]byte, 0, 8), uint64(v))
}
