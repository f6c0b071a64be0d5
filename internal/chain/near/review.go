package near

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/manyhands-mpc/manyhands/internal/chain/review"
)

// Address returns the implicit account of a public key.
func Address(publicKey []byte) string { return hex.EncodeToString(publicKey) }

// ReviewMessage prepares a message of NEP-413, given as JSON with message, nonce
// (32 bytes in base64), recipient and perhaps callbackUrl. The result is in base64.
func ReviewMessage(publicKey []byte, text string) (*review.Request, error) {
	const form = "a NEAR message is JSON with message, nonce (32 random bytes in base64), recipient and perhaps callbackUrl"
	var given struct {
		Text        *string  `json:"message"`
		Nonce       [32]byte `json:"nonce"`
		Recipient   string   `json:"recipient"`
		CallbackURL *string  `json:"callbackUrl"`
	}
	if err := review.DecodeJSON(text, &given, json.RejectUnknownMembers(true)); err != nil {
		return nil, fmt.Errorf("%s: %w", form, err)
	}
	if given.Text == nil || given.Recipient == "" || given.Nonce == [32]byte{} {
		return nil, errors.New(form)
	}
	m := Message{Text: *given.Text, Nonce: given.Nonce, Recipient: given.Recipient, CallbackURL: given.CallbackURL}
	digest := m.Digest()
	r := review.NewMessage(PublicKey(publicKey).String(), m.Text, digest[:], func(s review.Signature) string {
		return base64.StdEncoding.EncodeToString(s.Bytes)
	})
	if r.Add("Recipient", m.Recipient); m.CallbackURL != nil {
		r.Add("Callback", *m.CallbackURL)
	}
	return r, nil
}

// ReviewTransaction prepares an unsigned transaction in Borsh. The result is the
// signed one, in base64.
func ReviewTransaction(publicKey []byte, text string) (*review.Request, error) {
	unsigned, err := review.Decode(text)
	if err != nil {
		return nil, err
	}
	digest := sha256.Sum256(unsigned)
	r := review.New(func(s []review.Signature) string {
		return base64.StdEncoding.EncodeToString(slices.Concat(unsigned, []byte{keyTypeEd25519}, s[0].Bytes))
	}, digest[:])
	in := reader{review.NewReader(unsigned)}
	r.Add("Signer", in.text())
	key := in.key()
	r.Add("Nonce", in.LittleEndian(8))
	r.Add("Receiver", in.text())
	in.Fixed(len(Hash{}))
	const maxActions = 100 // the protocol's own limit
	actions := in.count()
	in.Require(actions <= maxActions)
	for i := 0; i < actions && in.Len() > 0; i++ {
		in.describeAction(r)
		in.Require(i == actions-1 || in.Len() > 0)
	}
	if !in.Done() || actions == 0 {
		return nil, errors.New("this is not an unsigned NEAR transaction, or has a delegate or global contract action")
	}
	if want := PublicKey(publicKey); key != want {
		return nil, fmt.Errorf("the transaction is for the key %s, not %s", key, want)
	}
	return r, nil
}

// A reader reads what a [writer] wrote.
type reader struct{ *review.Reader }

func (in reader) count() int    { return in.Count(in.LittleEndian(4)) }
func (in reader) bytes() []byte { return in.Bytes(in.LittleEndian(4)) }
func (in reader) text() string  { return string(in.bytes()) }

func (in reader) flag() bool {
	b := in.Byte()
	in.Require(b <= 1)
	return b == 1
}

func (in reader) key() PublicKey {
	in.Require(in.Byte() == keyTypeEd25519)
	return PublicKey(in.Fixed(len(PublicKey{})))
}

func (in reader) amount() string {
	b := slices.Clone(in.Fixed(16))
	slices.Reverse(b)
	return review.Amount(new(big.Int).SetBytes(b), 24, "NEAR")
}

func (in reader) describeAction(r *review.Request) {
	switch in.Byte() {
	case tagCreateAccount:
		r.Add("Creates", "the receiver")
	case tagDeployContract:
		r.Add("Deploys code", Hash(sha256.Sum256(in.bytes())))
		r.Warn("the new code will control the account")
	case tagFunctionCall:
		r.Add("Calls", fmt.Sprintf("%s(%s) with %d gas and %s", in.text(), in.text(), in.LittleEndian(8), in.amount()))
	case tagTransfer:
		r.Add("Transfers", in.amount())
	case tagStake:
		r.Add("Stakes", fmt.Sprintf("%s behind %s", in.amount(), in.key()))
	case tagAddKey:
		in.describeKey(r)
	case tagDeleteKey:
		r.Add("Deletes key", in.key())
	case tagDeleteAccount:
		r.Add("Deletes the account, paying", in.text())
		r.Warn("the account and its whole balance will be gone")
	default:
		in.Require(false)
	}
}

func (in reader) describeKey(r *review.Request) {
	r.Add("Adds key", in.key())
	in.LittleEndian(8) // its nonce
	if fullAccess := in.flag(); fullAccess {
		r.Warn("the new key will have full access to the account")
		return
	}
	allowance := "any amount"
	if in.flag() {
		allowance = in.amount()
	}
	contract := in.text()
	var methods []string
	for n := in.count(); n > 0 && in.Len() > 0; n-- {
		methods = append(methods, in.text())
	}
	r.Add("Which may call", fmt.Sprintf("%s %q, spending %s on fees", contract, methods, allowance))
}
