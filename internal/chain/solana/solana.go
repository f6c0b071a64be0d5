// Package solana is Solana. Use it through package chain.
package solana

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/manyhands-mpc/manyhands/internal/chain/review"
	"github.com/manyhands-mpc/manyhands/internal/mpc/base58"
)

const (
	maxTransaction = 1232
	version0       = 0x80
)

// Address returns the address of a public key.
func Address(publicKey []byte) string { return base58.Encode(publicKey) }

// Message prepares a text as wallets' signMessage does: its bytes are signed as
// they are. The result is in Base58.
func Message(publicKey []byte, text string) (*review.Request, error) {
	// Every transaction lists the keys that sign it.
	if strings.Contains(text, string(publicKey)) {
		return nil, errors.New("this message could be a transaction in disguise")
	}
	encode := func(s review.Signature) string { return base58.Encode(s.Bytes) }
	return review.NewMessage(Address(publicKey), text, []byte(text), encode), nil
}

type instruction struct {
	program        byte
	accounts, data []byte
}

type message struct {
	signers      int
	keys         []string
	instructions []instruction
}

// readMessage reads a legacy message, or one of version 0.
func readMessage(r *review.Reader) (m message) {
	first := r.Byte()
	versioned := first >= version0
	if versioned {
		r.Require(first == version0)
		first = r.Byte()
	}
	m.signers = int(first)
	r.Fixed(2) // the counts of read-only accounts
	for range r.Count(r.Varint()) {
		m.keys = append(m.keys, Address(r.Fixed(ed25519.PublicKeySize)))
	}
	r.Require(m.signers <= len(m.keys))
	r.Fixed(32) // a recent block's hash
	for range r.Count(r.Varint()) {
		m.instructions = append(m.instructions, instruction{r.Byte(), r.Bytes(r.Varint()), r.Bytes(r.Varint())})
	}
	if versioned {
		for range r.Count(r.Varint()) { // a lookup table, and its writable and read-only entries
			r.Fixed(32)
			r.Bytes(r.Varint())
			r.Bytes(r.Varint())
		}
	}
	return m
}

// Transaction prepares a serialised transaction, which others may have signed
// already. The result is in base64, for sendTransaction.
func Transaction(publicKey []byte, text string) (*review.Request, error) {
	b, err := review.Decode(text)
	if err != nil {
		return nil, err
	}
	in := review.NewReader(b)
	in.Require(len(b) <= maxTransaction)
	count := int(in.Byte())
	in.Fixed(count * ed25519.SignatureSize)
	signed := b[len(b)-in.Len():]
	m := readMessage(in)
	if !in.Done() || m.signers != count {
		return nil, fmt.Errorf("this is not a legacy or version 0 Solana transaction of up to %d bytes", maxTransaction)
	}
	place := slices.Index(m.keys[:count], Address(publicKey))
	if place < 0 {
		return nil, fmt.Errorf("%s is not a signer of this transaction", Address(publicKey))
	}
	r := review.New(func(s []review.Signature) string {
		result := bytes.Clone(b)
		copy(result[1+place*ed25519.SignatureSize:], s[0].Bytes)
		return base64.StdEncoding.EncodeToString(result)
	}, signed)
	r.Add("Fee payer", m.keys[0])
	for _, i := range m.instructions {
		m.describe(r, i)
	}
	return r, nil
}
