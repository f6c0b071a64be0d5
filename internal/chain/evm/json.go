package evm

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"math/big"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/manyhands-mpc/manyhands/internal/chain/review"
)

// hexBytes reads a JSON string of hex digits after 0x.
func hexBytes(value jsontext.Value) ([]byte, bool) {
	text, err := jsontext.AppendUnquote(nil, value)
	digits, prefixed := bytes.CutPrefix(text, []byte("0x"))
	b, errHex := hex.AppendDecode(nil, digits)
	return b, err == nil && prefixed && errHex == nil
}

// integer reads a JSON number, or a string in decimal or in hex after 0x.
func integer(value jsontext.Value) (*big.Int, bool) {
	const longest = 80 // 2²⁵⁶ has 78 digits
	text := strings.Trim(string(value), `"`)
	if len(text) > longest {
		return nil, false
	}
	if digits, ok := strings.CutPrefix(text, "0x"); ok {
		return new(big.Int).SetString(digits, 16)
	}
	return new(big.Int).SetString(text, 10)
}

// ParseAddress reads an address. If it is in mixed case, that must be its EIP-55 checksum.
func ParseAddress(text string) ([]byte, bool) {
	digits, prefixed := strings.CutPrefix(text, "0x")
	account, err := hex.DecodeString(digits)
	if !prefixed || err != nil || len(account) != addressSize {
		return nil, false
	}
	return account, digits == strings.ToLower(digits) || digits == strings.ToUpper(digits) || text == format(account)
}

// jsonNames are the members of JSON-RPC's transaction object, by field of [layouts].
var jsonNames = map[string][]string{
	"chain": {"chainId"}, "nonce": {"nonce"}, "gas": {"gas", "gasLimit"}, "to": {"to"}, "value": {"value"},
	"price": {"maxFeePerGas", "gasPrice"}, "tip": {"maxPriorityFeePerGas"}, "data": {"data", "input"}, "access": {"accessList"},
}

// jsonForms describe the fields that are not numbers.
var jsonForms = map[string]string{
	"to":     "0x and 40 hex digits, in one case or with the right checksum",
	"data":   "0x and an even number of hex digits",
	"access": "a list of objects with address and storageKeys",
}

// fromJSON serialises JSON-RPC's transaction object, which must be complete:
// nothing here can ask a chain for a nonce or a price.
func fromJSON(text, signer string) ([]byte, error) {
	var object map[string]jsontext.Value
	if err := review.DecodeJSON(text, &object); err != nil {
		return nil, fmt.Errorf("the transaction is not a JSON object: %w", err)
	}
	for name, value := range object {
		if value.Kind() == 'n' {
			delete(object, name)
		}
	}
	if from := object["from"]; from != nil && !strings.EqualFold(strings.Trim(string(from), `"`), signer) {
		return nil, fmt.Errorf("the transaction's from is not %s", signer)
	}
	kind, err := kindOf(object)
	if err != nil {
		return nil, err
	}
	delete(object, "from")
	delete(object, "type")
	var items []item
	for _, field := range layouts[kind] {
		var value jsontext.Value
		for _, name := range jsonNames[field] {
			if given := object[name]; given != nil && (value == nil || bytes.Equal(given, value)) {
				value = given
				delete(object, name)
			}
		}
		i, ok := itemOf(field, value)
		if !ok {
			return nil, fmt.Errorf("the transaction's %s is missing or malformed: give %s",
				strings.Join(jsonNames[field], " or "), cmp.Or(jsonForms[field], "a whole number, in decimal or as 0x and hex"))
		}
		items = append(items, i)
	}
	for name := range object {
		return nil, fmt.Errorf("the transaction's %.40q would not be signed: it is unknown, or does not go with the rest", name)
	}
	return append([]byte(kind), encodeList(items)...), nil
}

func kindOf(object map[string]jsontext.Value) (string, error) {
	kinds := []string{"", "\x01", "\x02"}
	switch n, ok := integer(object["type"]); {
	case ok && n.IsUint64() && n.Uint64() < uint64(len(kinds)):
		return kinds[n.Uint64()], nil
	case object["type"] != nil:
		return "", errors.New("the transaction's type must be 0, 1 or 2")
	case object["maxFeePerGas"] != nil:
		return kinds[2], nil
	case object["accessList"] != nil:
		return kinds[1], nil
	}
	return kinds[0], nil
}

func itemOf(field string, value jsontext.Value) (item, bool) {
	switch {
	case field == "access":
		return accessList(value)
	case value == nil:
		return item{}, field == "to" || field == "value" || field == "data" || field == "zero"
	case field == "to":
		account, ok := ParseAddress(strings.Trim(string(value), `"`))
		return item{content: account}, ok
	case field == "data":
		data, ok := hexBytes(value)
		return item{content: data}, ok
	}
	n, ok := integer(value)
	if !ok || n.Sign() < 0 {
		return item{}, false
	}
	return number(n), true
}

func accessList(value jsontext.Value) (item, bool) {
	var entries []struct {
		Address string           `json:"address"`
		Keys    []jsontext.Value `json:"storageKeys"`
	}
	list := item{list: true}
	if value != nil && json.Unmarshal(value, &entries) != nil {
		return list, false
	}
	for _, entry := range entries {
		account, ok := ParseAddress(entry.Address)
		keys := item{list: true}
		for _, text := range entry.Keys {
			key, isHex := hexBytes(text)
			ok = ok && isHex && len(key) == wordSize
			keys.content = append(keys.content, item{content: key}.encode()...)
		}
		if !ok {
			return list, false
		}
		list.content = append(list.content, encodeList([]item{{content: account}, keys})...)
	}
	return list, true
}
