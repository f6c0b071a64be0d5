// Package ot implements the oblivious transfers under package dkls, secure
// against a malicious peer in the random-oracle model.
//
// Two parties set up once, with public-key operations: the future sender calls
// [Choose], the future receiver [Respond], and the sender [Chooser.Finish].
// That leaves one with a [SenderKey] and the other with a [ReceiverKey]. From
// then on a single message, from [ReceiverKey.Extend] to [SenderKey.Extend],
// yields a batch of [Count] random transfers at the cost of hashing.
//
// The caller authenticates every message, and gives each call a session that
// names both parties and their roles and to which each has contributed
// randomness. Two batches under one session and key would share their pads.
package ot

import (
	"crypto/sha3"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
)

const (
	// Count is the number of transfers in a batch.
	Count = 512
	// PadSize is the length of a transferred string.
	PadSize = 128

	// width is the computational security parameter: the number of base OTs,
	// and so of columns in the extension's matrix.
	width    = 128
	seedSize = width / 8

	// SenderKeySize is the length of a [SenderKey].
	SenderKeySize = seedSize + width*seedSize
	// ReceiverKeySize is the length of a [ReceiverKey].
	ReceiverKeySize = 32
)

var (
	// ErrMalformed reports a message of the wrong length or with an invalid
	// point. It depends on no secret.
	ErrMalformed = errors.New("ot: malformed message")

	// ErrInconsistent reports that the receiver failed the consistency check.
	// Whether a cheat passes depends on bits of the [SenderKey], so a key that
	// has produced this error must never be used again.
	ErrInconsistent = errors.New("ot: the consistency check failed")
)

// A Session separates one run, in one direction, from all others.
type Session = [32]byte

// A Pad is one transferred string.
type Pad = [PadSize]byte

// A SenderKey is the sender's lasting secret: the correlation Δ, then for each
// column i the one of the receiver's two seeds that bit i of Δ selects.
type SenderKey [SenderKeySize]byte

func (k *SenderKey) delta() []byte     { return k[:seedSize] }
func (k *SenderKey) seed(i int) []byte { return k[(1+i)*seedSize:][:seedSize] }

// A ReceiverKey is the receiver's lasting secret. Both seeds of every column
// derive from it, which keeps a stored key small.
type ReceiverKey [ReceiverKeySize]byte

// seedPairs holds seed x of column i at (2i + x) · seedSize.
type seedPairs [2 * width * seedSize]byte

func (p *seedPairs) seed(i, x int) []byte { return p[(2*i+x)*seedSize:][:seedSize] }

func (k *ReceiverKey) expand(seeds *seedPairs) {
	var o oracle // No session: the seeds must come out the same in all of them.
	o.read(seeds[:], useSeeds, 0, k[:])
	o.wipe()
}

// Format keeps the key out of logs.
func (SenderKey) Format(f fmt.State, verb rune) { mpc.Redacted{}.Format(f, verb) }

// Format keeps the key out of logs.
func (ReceiverKey) Format(f fmt.State, verb rune) { mpc.Redacted{}.Format(f, verb) }

// A use separates the protocol's random oracles from each other.
type use byte

const (
	useSeeds use = iota + 1
	useBasePoint
	useBaseMask
	useColumn
	useChallenge
	usePad
)

const oracleLabel = "manyhands/ot/v1"

// An oracle is SHAKE256 over label ‖ session ‖ use ‖ index ‖ input. Only the
// last field varies in length, so the encoding is injective. A column or a pad
// costs one permutation. AES would be faster on some processors, but it is not
// constant-time on the others, nor in a browser.
type oracle struct {
	session Session
	shake   sha3.SHAKE // The zero value is SHAKE256.
}

func (o *oracle) read(out []byte, u use, index int, input []byte) {
	var buf [len(oracleLabel) + len(o.session) + 3]byte
	prefix := append(buf[:0], oracleLabel...)
	prefix = append(prefix, o.session[:]...)
	prefix = append(prefix, byte(u))
	prefix = binary.BigEndian.AppendUint16(prefix, uint16(index))

	o.shake.Reset()
	_, _ = o.shake.Write(prefix)
	_, _ = o.shake.Write(input)
	_, _ = o.shake.Read(out)
}

func (o *oracle) wipe() { o.shake.Reset() }

// bit returns bit i of a little-endian bit string.
func bit(s []byte, i int) int { return int(s[i/8] >> (i % 8) & 1) }
