package evm

import (
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/manyhands-mpc/manyhands/internal/chain/review"
)

// layouts name the fields that each type of transaction signs. A legacy one has
// no type byte; "price" is the most that a unit of gas can cost.
var layouts = map[string][]string{
	"":     {"nonce", "price", "gas", "to", "value", "data", "chain", "zero", "zero"},  // EIP-155
	"\x01": {"chain", "nonce", "price", "gas", "to", "value", "data", "access"},        // EIP-2930
	"\x02": {"chain", "nonce", "tip", "price", "gas", "to", "value", "data", "access"}, // EIP-1559
}

func fits(name string, i item) bool {
	switch name {
	case "access":
		return i.list
	case "data":
		return !i.list
	case "to":
		return !i.list && (len(i.content) == 0 || len(i.content) == addressSize)
	case "zero":
		return !i.list && len(i.content) == 0
	case "chain":
		return i.isNumber() && len(i.content) > 0
	}
	return i.isNumber()
}

// Transaction prepares an unsigned transaction, serialised or as JSON-RPC's
// object. The result is in hex, for eth_sendRawTransaction.
func Transaction(publicKey []byte, text string) (*review.Request, error) {
	decode := review.Decode
	if strings.Contains(text, "{") {
		decode = func(text string) ([]byte, error) { return fromJSON(text, Address(publicKey)) }
	}
	unsigned, err := decode(text)
	if err != nil {
		return nil, err
	}
	var kind []byte
	if unsigned[0] < rlpList {
		kind = unsigned[:1]
	}
	layout := layouts[string(kind)]
	items, ok := decodeList(unsigned[len(kind):])
	if layout == nil || !ok || !slices.EqualFunc(layout, items, fits) {
		return nil, errors.New("this is not an unsigned legacy, EIP-2930 or EIP-1559 transaction with a chain ID")
	}
	field := func(name string) item { return items[slices.Index(layout, name)] }

	r := review.New(func(signatures []review.Signature) string {
		s, body := signatures[0], items
		v := big.NewInt(int64(s.RecoveryID))
		if kind == nil { // The chain ID moves into v.
			body = items[:slices.Index(layout, "chain")]
			v.Add(v, big.NewInt(35)).Add(v, new(big.Int).Lsh(field("chain").number(), 1))
		}
		vrs := []item{number(v), number(new(big.Int).SetBytes(s.Bytes[:32])), number(new(big.Int).SetBytes(s.Bytes[32:]))}
		return fmt.Sprintf("0x%x%x", kind, encodeList(slices.Concat(body, vrs)))
	}, keccak(unsigned))
	describe(r, Address(publicKey), field)
	return r, nil
}

func describe(r *review.Request, from string, field func(string) item) {
	const decimals = 18
	chainID, currency := field("chain").number().String(), "of the chain's coin"
	if chainID == "1" {
		chainID, currency = "1 (Ethereum)", "ETH"
	}
	r.Add("Chain ID", chainID)
	r.Add("From", from)
	if to := field("to").content; len(to) > 0 {
		r.Add("To", format(to))
		DescribeCall(r, field("data").content, format)
	} else {
		r.Add("New contract", fmt.Sprintf("0x%x", field("data").content))
		r.Warn("this transaction has no recipient: it creates a contract")
	}
	r.Add("Amount", review.Amount(field("value").number(), decimals, currency))
	r.Add("Gas fee, at most", review.Amount(new(big.Int).Mul(field("gas").number(), field("price").number()), decimals, currency))
	r.Add("Nonce", field("nonce").number())
}
