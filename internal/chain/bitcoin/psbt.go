package bitcoin

import (
	"bytes"
	"encoding/asn1"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"slices"

	"github.com/manyhands-mpc/manyhands/internal/chain/review"
)

// The magic number and keys of BIP-174.
const (
	magic          = "psbt\xff"
	keyUnsignedTx  = "\x00"
	keyPreviousTx  = "\x00"
	keyWitnessUTXO = "\x01"
	keyPartialSig  = "\x02"
	keySighashType = "\x03"
	keyFinal       = "\x08"
)

// maxParts is the most inputs, and the most outputs, of a transaction to review.
const maxParts = 256

type section map[string][]byte

// A psbt has a global section, then one for each input and each output.
type psbt struct {
	tx       tx
	sections []section
}

func readSection(r *review.Reader) section {
	s := section{}
	for key := readSized(r); len(key) > 0; key = readSized(r) {
		_, repeated := s[string(key)]
		r.Require(!repeated)
		s[string(key)] = readSized(r)
	}
	return s
}

func parsePSBT(b []byte) (*psbt, error) {
	errMalformed := errors.New("this is not a whole PSBT of version 0")
	r := review.NewReader(b)
	r.Require(string(r.Fixed(len(magic))) == magic)
	global := readSection(r)
	t, ok := parseTx(global[keyUnsignedTx])
	if !ok || !bytes.Equal(t.stripped(), global[keyUnsignedTx]) {
		return nil, errMalformed
	}
	if len(t.outputs) == 0 || max(len(t.inputs), len(t.outputs)) > maxParts {
		return nil, fmt.Errorf("a PSBT has 1 to %d inputs, and as many outputs", maxParts)
	}
	p := &psbt{t, []section{global}}
	for range len(t.inputs) + len(t.outputs) {
		p.sections = append(p.sections, readSection(r))
	}
	if !r.Done() {
		return nil, errMalformed
	}
	return p, nil
}

func (p *psbt) encode() string {
	b := []byte(magic)
	for _, s := range p.sections {
		for _, key := range slices.Sorted(maps.Keys(s)) {
			b = append(append(b, sized([]byte(key))...), sized(s[key])...)
		}
		b = append(b, 0)
	}
	return base64.StdEncoding.EncodeToString(b)
}

// spent returns the output that input i spends. It is proven if the PSBT holds
// the whole transaction that made it.
func (p *psbt) spent(i int) (o output, proven bool, err error) {
	s, outpoint := p.sections[1+i], p.tx.inputs[i].outpoint
	if b, ok := s[keyPreviousTx]; ok {
		previous, ok := parseTx(b)
		index := uint64(binary.LittleEndian.Uint32(outpoint[32:]))
		if !ok || !bytes.Equal(hash256(previous.stripped()), outpoint[:32]) || index >= uint64(len(previous.outputs)) {
			return o, false, fmt.Errorf("input %d comes with another transaction than the one it spends", i+1)
		}
		return previous.outputs[index], true, nil
	}
	r := review.NewReader(s[keyWitnessUTXO])
	if o = readOutput(r); !r.Done() {
		return o, false, fmt.Errorf("input %d does not say what it spends, so the fee is unknown", i+1)
	}
	return o, false, nil
}

// Transaction prepares a PSBT, signing each input that spends from the key's
// address. The result is the PSBT with those partial signatures, in base64.
func Transaction(publicKey []byte, text string) (*review.Request, error) {
	return prepare(text, spender{
		script:    p2wpkh(publicKey),
		hashTypes: [][]byte{sighashAll},
		digest:    (*tx).sighash,
		place: func(s section, signature, sighash []byte) {
			s[keyPartialSig+string(publicKey)] = append(DER(signature), sighash[0])
		},
		coversOwnAmountOnly: true,
	})
}

// A spender is a way to spend one script.
type spender struct {
	script    []byte
	hashTypes [][]byte // those that cover the whole transaction; the first is the default
	digest    func(t *tx, input int, spent []output, sighash []byte) []byte
	place     func(s section, signature, sighash []byte)
	// coversOwnAmountOnly lets a PSBT lie about its other inputs (CVE-2020-14199).
	coversOwnAmountOnly bool
}

func prepare(text string, by spender) (*review.Request, error) {
	b, err := review.Decode(text)
	if err != nil {
		return nil, err
	}
	p, err := parsePSBT(b)
	if err != nil {
		return nil, err
	}
	var signed []section
	var hashTypes [][]byte
	r := review.New(func(signatures []review.Signature) string {
		for i, s := range signatures {
			by.place(signed[i], s.Bytes, hashTypes[i])
		}
		return p.encode()
	})

	var total, fromOwn uint64
	spent := make([]output, len(p.tx.inputs))
	for i := range spent {
		var proven bool
		if spent[i], proven, err = p.spent(i); err != nil {
			return nil, err
		}
		if total += spent[i].value; !proven && len(spent) > 1 && by.coversOwnAmountOnly {
			r.Warn("the PSBT lacks the transactions that it spends from, so the fee may be higher than shown")
		}
	}
	own := by.script
	for i := range spent {
		if !bytes.Equal(spent[i].script, own) {
			continue
		}
		fromOwn += spent[i].value
		s := p.sections[1+i]
		sighash, given := s[keySighashType]
		if !given {
			sighash = by.hashTypes[0]
		}
		if !slices.ContainsFunc(by.hashTypes, func(allowed []byte) bool { return bytes.Equal(allowed, sighash) }) {
			return nil, fmt.Errorf("input %d asks for another sighash type than ALL", i+1)
		}
		if s[keyFinal] == nil {
			signed, hashTypes = append(signed, s), append(hashTypes, sighash)
			r.Payloads = append(r.Payloads, by.digest(&p.tx, i, spent, sighash))
		}
	}
	if len(signed) == 0 {
		return nil, fmt.Errorf("no unsigned input of this PSBT spends from %s", format(own))
	}
	r.Add("Spends", fmt.Sprintf("%s from %s", btc(fromOwn), format(own)))
	if total > fromOwn {
		r.Add("Others spend", btc(total-fromOwn))
	}
	return r, p.describeOutputs(r, own, total)
}

func (p *psbt) describeOutputs(r *review.Request, own []byte, left uint64) error {
	for _, o := range p.tx.outputs {
		if o.value > left {
			return errors.New("the outputs are worth more than the inputs")
		}
		left -= o.value
		if bytes.Equal(o.script, own) {
			r.Add("Change", btc(o.value))
		} else {
			r.Add("Pays", btc(o.value)+" to "+format(o.script))
		}
	}
	r.Add("Fee", btc(left))
	if lockTime := binary.LittleEndian.Uint32(p.tx.lockTime); lockTime != 0 {
		r.Add("Lock time", lockTime)
	}
	return nil
}

func btc(satoshis uint64) string { return review.Amount64(satoshis, 8, "BTC") }

// DER returns an ECDSA signature, r ‖ s, in ASN.1.
func DER(signature []byte) []byte {
	r, s := new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:])
	b, _ := asn1.Marshal([]*big.Int{r, s}) // Integers always encode.
	return b
}
