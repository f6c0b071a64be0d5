package codec

import (
	"encoding/binary"

	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
)

// A Writer builds a value that a [Reader] reads back with the same calls.
// Numbers are big-endian. It leaves no copy of the value behind as it grows, so
// clearing the result of Finish erases any secret that was written.
type Writer struct{ buf []byte }

// NewWriter starts a value with the version of its format.
func NewWriter(version uint8) *Writer {
	return &Writer{buf: append(make([]byte, 0, 256), version)}
}

// Fixed writes bytes whose length the reader knows.
func (w *Writer) Fixed(b []byte) {
	if need := len(w.buf) + len(b); need > cap(w.buf) {
		grown := append(make([]byte, 0, max(need, 2*cap(w.buf))), w.buf...)
		clear(w.buf)
		w.buf = grown
	}
	w.buf = append(w.buf, b...)
}

// Bytes writes b, which must be under 4 GiB, after its length as a uint32.
func (w *Writer) Bytes(b []byte) {
	w.Uint32(uint32(len(b)))
	w.Fixed(b)
}

// Uint8 writes one byte.
func (w *Writer) Uint8(v uint8) { w.Fixed([]byte{v}) }

// Bool writes the byte 0 or 1.
func (w *Writer) Bool(v bool) {
	var b uint8
	if v {
		b = 1
	}
	w.Uint8(b)
}

// Uint16 writes two bytes.
func (w *Writer) Uint16(v uint16) { w.Fixed(binary.BigEndian.AppendUint16(nil, v)) }

// Uint32 writes four bytes.
func (w *Writer) Uint32(v uint32) { w.Fixed(binary.BigEndian.AppendUint32(nil, v)) }

// Uint64 writes eight bytes.
func (w *Writer) Uint64(v uint64) { w.Fixed(binary.BigEndian.AppendUint64(nil, v)) }

// Scalar writes the encoding of s.
func (w *Writer) Scalar(s curve.Scalar) {
	b := s.Bytes()
	w.Fixed(b)
	clear(b)
}

// Point writes the encoding of p.
func (w *Writer) Point(p curve.Point) { w.Fixed(p.Bytes()) }

// Finish returns what has been written so far.
func (w *Writer) Finish() []byte { return w.buf }
