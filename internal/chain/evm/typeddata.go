package evm

import (
	"errors"
	"fmt"
	"maps"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/manyhands-mpc/manyhands/internal/chain/review"
)

const (
	domainType   = "EIP712Domain"
	maxTypes     = 64
	maxTypeDepth = 16
	wordSize     = 32
)

type member struct {
	Name string `json:"name"`
	Type string `json:"type"`
}

// domainMembers make the domain's type if a request leaves it out, as far as
// its domain has them.
var domainMembers = []member{
	{"name", "string"}, {"version", "string"}, {"chainId", "uint256"}, {"verifyingContract", "address"}, {"salt", "bytes32"},
}

// Only these characters can be in an encoded type without making it ambiguous.
var (
	namePattern = regexp.MustCompile(`^[A-Za-z_$][A-Za-z0-9_$:]{0,99}$`)
	typePattern = regexp.MustCompile(`^([A-Za-z_$][A-Za-z0-9_$:]{0,99})(\[[0-9]{0,6}\]){0,8}$`)
	sizedType   = regexp.MustCompile(`^(uint|int|bytes)([1-9][0-9]{0,2})$`)
)

// An encoder hashes typed data, and shows each value as it goes into the hash.
type encoder struct {
	types      map[string][]member
	typeHashes map[string][]byte
	shown      *review.Request
}

// TypedData prepares the JSON that eth_signTypedData_v4 takes (EIP-712).
func TypedData(publicKey []byte, text string) (*review.Request, error) {
	var data struct {
		Types       map[string][]member `json:"types"`
		PrimaryType string              `json:"primaryType"`
		Domain      jsontext.Value      `json:"domain"`
		Message     jsontext.Value      `json:"message"`
	}
	var domain map[string]jsontext.Value
	const form = "typed data is JSON with types, primaryType, domain and message"
	if err := review.DecodeJSON(text, &data); err != nil {
		return nil, fmt.Errorf("%s: %w", form, err)
	}
	if data.Types == nil || json.Unmarshal(data.Domain, &domain) != nil {
		return nil, errors.New(form)
	}
	if _, given := data.Types[domainType]; !given {
		data.Types[domainType] = slices.DeleteFunc(slices.Clone(domainMembers), func(m member) bool { return domain[m.Name] == nil })
	}
	if err := checkTypes(data.Types, data.PrimaryType); err != nil {
		return nil, err
	}
	r := review.New(func(s []review.Signature) string { return formatSignature(s[0]) })
	r.Add("Signer", Address(publicKey))
	r.Warn("typed data can move tokens, as a permit or an order does")
	e := encoder{types: data.Types, typeHashes: map[string][]byte{}, shown: r}
	separator, err := e.encode("domain", domainType, data.Domain, 0)
	var message []byte
	if err == nil && data.PrimaryType != domainType {
		message, err = e.encode(data.PrimaryType, data.PrimaryType, data.Message, 0)
	}
	if err != nil {
		return nil, err
	}
	r.Payloads = [][]byte{keccak(slices.Concat([]byte{0x19, 0x01}, separator, message))}
	return r, nil
}

func checkTypes(types map[string][]member, primary string) error {
	if _, defined := types[primary]; !defined || len(types) > maxTypes {
		return fmt.Errorf("types must define primaryType, among at most %d", maxTypes)
	}
	for name, members := range types {
		odd := func(m member) bool { return !namePattern.MatchString(m.Name) || !typePattern.MatchString(m.Type) }
		if !namePattern.MatchString(name) || slices.ContainsFunc(members, odd) {
			return fmt.Errorf("the type %.40q has a malformed name or member", name)
		}
	}
	return nil
}

// typeHash is that of EIP-712, "Definition of encodeType".
func (e encoder) typeHash(name string) []byte {
	if e.typeHashes[name] == nil {
		used := map[string]bool{}
		e.collect(name, used)
		delete(used, name)
		var text strings.Builder
		for _, name := range append([]string{name}, slices.Sorted(maps.Keys(used))...) {
			var members []string
			for _, m := range e.types[name] {
				members = append(members, m.Type+" "+m.Name)
			}
			text.WriteString(name + "(" + strings.Join(members, ",") + ")")
		}
		e.typeHashes[name] = keccak([]byte(text.String()))
	}
	return e.typeHashes[name]
}

func (e encoder) collect(name string, used map[string]bool) {
	if members, isStruct := e.types[name]; isStruct && !used[name] {
		used[name] = true
		for _, m := range members {
			base, _, _ := strings.Cut(m.Type, "[")
			e.collect(base, used)
		}
	}
}

// encode returns the word for a value (EIP-712, "Definition of encodeData").
func (e encoder) encode(path, kind string, value jsontext.Value, depth int) ([]byte, error) {
	const maxValues = 10_000
	if depth > maxTypeDepth || len(e.shown.Fields) > maxValues {
		return nil, fmt.Errorf("typed data may be %d deep, with %d values", maxTypeDepth, maxValues)
	}
	if at := strings.LastIndex(kind, "["); at >= 0 {
		return e.encodeArray(path, kind[:at], kind[at+1:len(kind)-1], value, depth)
	}
	if members, isStruct := e.types[kind]; isStruct {
		return e.encodeStruct(path, kind, members, value, depth)
	}
	word, shown, ok := encodeAtom(kind, value)
	if !ok {
		return nil, fmt.Errorf("%s is missing, or is no %s", path, kind)
	}
	e.shown.Add(path, shown)
	return word, nil
}

func (e encoder) encodeArray(path, kind, length string, value jsontext.Value, depth int) ([]byte, error) {
	var elements []jsontext.Value
	if value.Kind() != '[' || json.Unmarshal(value, &elements) != nil || length != "" && length != strconv.Itoa(len(elements)) {
		return nil, fmt.Errorf("%s is missing, or is no %s[%s]", path, kind, length)
	}
	if len(elements) == 0 {
		e.shown.Add(path, "none")
	}
	var words []byte
	for i, element := range elements {
		word, err := e.encode(fmt.Sprintf("%s[%d]", path, i), kind, element, depth+1)
		if err != nil {
			return nil, err
		}
		words = append(words, word...)
	}
	return keccak(words), nil
}

func (e encoder) encodeStruct(path, kind string, members []member, value jsontext.Value, depth int) ([]byte, error) {
	var values map[string]jsontext.Value
	if value.Kind() != '{' || json.Unmarshal(value, &values) != nil {
		return nil, fmt.Errorf("%s is missing, or is no %s", path, kind)
	}
	if len(members) == 0 {
		e.shown.Add(path, "empty")
	}
	words := slices.Clone(e.typeHash(kind))
	for _, m := range members {
		word, err := e.encode(path+"."+m.Name, m.Type, values[m.Name], depth+1)
		if err != nil {
			return nil, err
		}
		words = append(words, word...)
	}
	return keccak(words), nil
}

func encodeAtom(kind string, value jsontext.Value) (word []byte, shown any, ok bool) {
	word = make([]byte, wordSize)
	family, size := kind, 0
	if match := sizedType.FindStringSubmatch(kind); match != nil {
		family = match[1] + "N"
		size, _ = strconv.Atoi(match[2]) // three digits at most
	}
	b, isHex := hexBytes(value)
	switch family {
	case "string":
		text, err := jsontext.AppendUnquote(nil, value)
		return keccak(text), string(text), err == nil
	case "bytes":
		return keccak(b), fmt.Sprintf("0x%x", b), isHex
	case "bytesN":
		copy(word, b)
		return word, fmt.Sprintf("0x%x", b), isHex && len(b) == size && size <= wordSize
	case "address":
		if b, ok = ParseAddress(strings.Trim(string(value), `"`)); !ok {
			return nil, nil, false
		}
		copy(word[wordSize-addressSize:], b)
		return word, format(b), true
	case "bool":
		if value.Kind() == 't' {
			word[wordSize-1] = 1
		}
		return word, value.Kind() == 't', value.Kind() == 't' || value.Kind() == 'f'
	case "uintN", "intN":
		n, ok := integer(value)
		if !ok || size%8 != 0 || size > 8*wordSize || !fitsBits(n, size, family == "intN") {
			return nil, nil, false
		}
		modulus := new(big.Int).Lsh(big.NewInt(1), 8*wordSize) // for two's complement
		return modulus.Mod(n, modulus).FillBytes(word), n, true
	}
	return nil, nil, false
}

func fitsBits(n *big.Int, bits int, signed bool) bool {
	switch {
	case !signed:
		return n.Sign() >= 0 && n.BitLen() <= bits
	case n.Sign() < 0:
		return new(big.Int).Not(n).BitLen() < bits
	default:
		return n.BitLen() < bits
	}
}
