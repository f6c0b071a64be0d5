// Package chain is the one door to the blockchains. Callers never know which
// chain they serve.
//
// [Name.Address] gives a public key's address. [Name.Prepare] decodes a message
// or an unsigned transaction into what to show its signer, the payloads to sign,
// and a way to put the signatures in place. Nothing here sees a private key.
package chain

import (
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/manyhands-mpc/manyhands/internal/chain/bitcoin"
	"github.com/manyhands-mpc/manyhands/internal/chain/evm"
	"github.com/manyhands-mpc/manyhands/internal/chain/near"
	"github.com/manyhands-mpc/manyhands/internal/chain/review"
	"github.com/manyhands-mpc/manyhands/internal/chain/solana"
	"github.com/manyhands-mpc/manyhands/internal/chain/ton"
	"github.com/manyhands-mpc/manyhands/internal/chain/tron"
	"github.com/manyhands-mpc/manyhands/internal/mpc/scheme"
)

// A Name is a chain, or a family of them.
type Name string

// The chains.
const (
	EVM     Name = "evm"
	Bitcoin Name = "bitcoin"
	Tron    Name = "tron"
	Solana  Name = "solana"
	TON     Name = "ton"
	NEAR    Name = "near"
	// Taproot is Bitcoin with P2TR addresses. Its public keys are output keys.
	Taproot Name = "taproot"
)

// A Kind is a sort of thing to sign.
type Kind string

// The kinds.
const (
	Message     Kind = "message"
	Transaction Kind = "transaction"
	Bytes       Kind = "bytes"      // a message that need not be text, such as a hash
	TypedData   Kind = "typed-data" // EIP-712
)

// The longest input of each kind, in bytes of text.
const (
	MaxMessage     = 32 << 10
	MaxTransaction = 1 << 20
)

// A driver's functions take a valid public key of its scheme. A kind that the
// chain has no form for is nil.
type driver struct {
	scheme               scheme.Name
	address              func(publicKey []byte) string
	message, transaction func(publicKey []byte, text string) (*review.Request, error)
	bytes, typedData     func(publicKey []byte, text string) (*review.Request, error)
}

var drivers = map[Name]driver{
	EVM:     {scheme.ECDSA, evm.Address, evm.Message, evm.Transaction, evm.Message, evm.TypedData},
	Bitcoin: {scheme.ECDSA, bitcoin.Address, bitcoin.Message, bitcoin.Transaction, nil, nil},
	Taproot: {scheme.BIP340, bitcoin.TaprootAddress, nil, bitcoin.TaprootTransaction, nil, nil},
	Tron:    {scheme.ECDSA, tron.Address, tron.Message, tron.Transaction, nil, nil},
	Solana:  {scheme.Ed25519, solana.Address, solana.Message, solana.Transaction, nil, nil},
	TON:     {scheme.Ed25519, ton.Address, ton.Message, ton.Transaction, nil, nil},
	NEAR:    {scheme.Ed25519, near.Address, near.ReviewMessage, near.ReviewTransaction, nil, nil},
}

func (n Name) driver(publicKey []byte) (driver, error) {
	d, ok := drivers[n]
	if !ok {
		return d, fmt.Errorf("the chain is one of evm, bitcoin, tron, solana, ton and near, not %.40q", string(n))
	}
	if d.scheme.CheckPublicKey(publicKey) != nil {
		return d, fmt.Errorf("%s needs a public key of the scheme %s", n, d.scheme)
	}
	return d, nil
}

// Scheme returns the scheme of the chain's keys, or "" for an unknown chain.
func (n Name) Scheme() scheme.Name { return drivers[n].scheme }

// Address returns the address of a public key on the chain's main network.
func (n Name) Address(publicKey []byte) (string, error) {
	d, err := n.driver(publicKey)
	if err != nil {
		return "", err
	}
	return d.address(publicKey), nil
}

// Prepare decodes what the holder of publicKey is asked to sign. Its errors are
// fit to show to a user.
func (n Name) Prepare(kind Kind, publicKey []byte, text string) (*review.Request, error) {
	d, err := n.driver(publicKey)
	if err != nil {
		return nil, err
	}
	prepare, known := map[Kind]func([]byte, string) (*review.Request, error){
		Message: d.message, Bytes: d.bytes, Transaction: d.transaction, TypedData: d.typedData,
	}[kind]
	switch {
	case !known:
		return nil, errors.New("the kind is message or transaction, or on evm bytes or typed-data")
	case prepare == nil:
		return nil, fmt.Errorf("%s has no %s to sign here", n, kind)
	case kind == Message && (text == "" || len(text) > MaxMessage):
		return nil, fmt.Errorf("a message is 1 to %d bytes of UTF-8, and this one has %d", MaxMessage, len(text))
	case kind == Message && !utf8.ValidString(text):
		return nil, errors.New("the message is not UTF-8, but perhaps UTF-16 or a code page: save it as UTF-8")
	case len(text) > MaxTransaction:
		return nil, fmt.Errorf("the %s may be at most %d characters", kind, MaxTransaction)
	}
	return prepare(publicKey, text)
}
