// Package tron is TRON. Use it through package chain.
package tron

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/manyhands-mpc/manyhands/internal/chain/evm"
	"github.com/manyhands-mpc/manyhands/internal/chain/review"
	"github.com/manyhands-mpc/manyhands/internal/mpc/base58"
)

const (
	addressPrefix = 0x41
	typePrefix    = "type.googleapis.com/protocol."
)

// The numbers of fields in TRON's protocol buffers.
const (
	signedRaw, signedSignature                        = 1, 2
	rawExpiration, rawMemo, rawContract, rawFeeLimit  = 8, 10, 11, 18
	contractParameter                                 = 2
	anyType, anyValue                                 = 1, 2
	owner, recipient, amount, data, tokenValue, token = 1, 2, 3, 4, 5, 6
)

func format(account []byte) string { return base58.EncodeCheck([]byte{addressPrefix}, account) }

func trx(sun uint64) string { return review.Amount64(sun, 6, "TRX") }

// Address returns the address of a public key.
func Address(publicKey []byte) string { return format(evm.Account(publicKey)) }

// Message prepares a text as TIP-191 and TronWeb's signMessageV2 do.
func Message(publicKey []byte, text string) (*review.Request, error) {
	return evm.PrefixedMessage("TRON", Address(publicKey), text), nil
}

// Transaction prepares a transaction's raw_data_hex. The result is the signed
// transaction in hex, for /wallet/broadcasthex.
func Transaction(publicKey []byte, text string) (*review.Request, error) {
	b, err := review.Decode(text)
	if err != nil {
		return nil, err
	}
	var d decoder
	raw := d.message(b)
	parameter := d.message(d.message(raw.bytes[rawContract]).bytes[contractParameter])
	// The prefix also makes b too long to be a SHA-256 hash, whose own hash
	// would be a Bitcoin digest under the same key.
	name, ok := strings.CutPrefix(string(parameter.bytes[anyType]), typePrefix)
	digest := sha256.Sum256(b)
	r := review.New(func(s []review.Signature) string {
		signature := slices.Concat(s[0].Bytes, []byte{27 + s[0].RecoveryID})
		return hex.EncodeToString(appendField(appendField(nil, signedRaw, b), signedSignature, signature))
	}, digest[:])

	r.Add("Type", name)
	if value := parameter.bytes[anyValue]; name == "TransferContract" || name == "TriggerSmartContract" {
		describe(r, &d, d.message(value), Address(publicKey))
	} else {
		r.Add("Data", hex.EncodeToString(value))
		r.Warn("this type cannot be decoded here, and some types hand over the account: sign only if you trust its source")
	}
	if !ok || d.failed {
		return nil, errors.New("this is not the raw_data_hex of a TRON transaction with one contract")
	}
	if limit := raw.numbers[rawFeeLimit]; limit > 0 {
		r.Add("Fee limit", trx(limit))
	}
	if memo := raw.bytes[rawMemo]; len(memo) > 0 {
		r.Add("Memo", string(memo))
	}
	r.Add("Expires", review.Time(int64(raw.numbers[rawExpiration]/1000)))
	return r, nil
}

// describe shows a transfer or a call, which number their fields alike.
func describe(r *review.Request, d *decoder, contract message, own string) {
	from := d.address(contract.bytes[owner])
	if from != own {
		r.Warn("this transaction is from another account than yours")
	}
	r.Add("From", from)
	r.Add("To", d.address(contract.bytes[recipient]))
	evm.DescribeCall(r, contract.bytes[data], format)
	r.Add("Amount", trx(contract.numbers[amount]))
	if units := contract.numbers[tokenValue]; units > 0 {
		r.Add("TRC-10 amount", fmt.Sprintf("%d base units of token %d", units, contract.numbers[token]))
	}
}
