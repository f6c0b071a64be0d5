package api

import (
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
)

// This file reads the SignedDelegate action, by which a transaction relays
// another account's delegate action. Wallets write its content in a notation of
// its own.
//
// The signer pays the deposits of what it relays, so the content is part of the
// intent, as the wallets have it. Their own server leaves it out.

func (r *actionReader) signedDelegate() near.Action {
	var (
		delegate struct {
			Sender         near.AccountID `json:"senderId"`
			Receiver       near.AccountID `json:"receiverId"`
			Actions        []relayedJSON  `json:"actions"`
			Nonce          uint64         `json:"nonce"`
			MaxBlockHeight uint64         `json:"maxBlockHeight"`
			Key            keyJSON        `json:"publicKey"`
		}
		signature struct {
			Type byte   `json:"keyType"`
			Data Octets `json:"signatureData"`
		}
	)
	r.nested("delegate_action", &delegate)
	r.nested("signature", &signature)
	isEd25519 := signature.Type == 0 && len(signature.Data) == len(near.Signature{})
	if delegate.Sender == "" || delegate.Receiver == "" || len(delegate.Actions) > MaxActions || !isEd25519 {
		r.fail("SignedDelegate", fmt.Errorf("needs a senderId, a receiverId, at most %d actions and an Ed25519 signature", MaxActions))
		return nil
	}
	a := near.SignedDelegate{
		Delegate: near.Delegate{
			Sender: delegate.Sender, Receiver: delegate.Receiver, Key: near.PublicKey(delegate.Key),
			Nonce: delegate.Nonce, MaxBlockHeight: delegate.MaxBlockHeight,
		},
		Signature: near.Signature(signature.Data),
	}
	for _, relayed := range delegate.Actions {
		a.Delegate.Actions = append(a.Delegate.Actions, relayed.Action)
	}
	return a
}

func (r *actionReader) nested(name string, into any) {
	var shown any
	r.decode(name, into)
	r.decode(name, &shown)
	r.shown[name] = shown
}

// keyJSON is a public key, written as its type and its bytes.
type keyJSON near.PublicKey

func (k *keyJSON) UnmarshalJSON(raw []byte) error {
	var w struct {
		Type byte   `json:"keyType"`
		Data Octets `json:"keyData"`
	}
	if err := json.Unmarshal(raw, &w); err != nil || w.Type != 0 || len(w.Data) != len(k) {
		return errors.New("not an Ed25519 key")
	}
	*k = keyJSON(w.Data)
	return nil
}

// relayedJSON is an action inside a SignedDelegate: the string "createAccount",
// or an object whose one member is named for the action.
type relayedJSON struct{ near.Action }

type relayedFields struct {
	Code        Octets         `json:"code"`
	Method      string         `json:"methodName"`
	Args        Octets         `json:"args"`
	Gas         uint64         `json:"gas"`
	Deposit     amountJSON     `json:"deposit"`
	Stake       amountJSON     `json:"stake"`
	Key         keyJSON        `json:"public_key"`
	AccessKey   jsontext.Value `json:"access_key"`
	Beneficiary near.AccountID `json:"beneficiary_id"`
	DeployMode  string         `json:"deploy_mode"`
	Contract    struct {
		CodeHash Octets         `json:"codeHash"`
		Account  near.AccountID `json:"accountId"`
	} `json:"contract_identifier"`
}

func (a *relayedJSON) UnmarshalJSON(raw []byte) (err error) {
	if string(raw) == `"createAccount"` {
		a.Action = near.CreateAccount{}
		return nil
	}
	var one map[string]relayedFields
	if err := json.Unmarshal(raw, &one); err != nil {
		return err
	}
	if len(one) != 1 {
		return errors.New("a relayed action is an object with one member")
	}
	for kind, fields := range one {
		a.Action, err = fields.action(kind)
	}
	return err
}

func (f *relayedFields) action(kind string) (near.Action, error) {
	switch kind {
	case "deployContract":
		return near.DeployContract{Code: f.Code}, nil
	case "functionCall":
		return near.FunctionCall{Method: f.Method, Args: f.Args, Gas: f.Gas, Deposit: near.Amount(f.Deposit)}, nil
	case "transfer":
		return near.Transfer{Deposit: near.Amount(f.Deposit)}, nil
	case "stake":
		return near.Stake{Amount: near.Amount(f.Stake), Key: near.PublicKey(f.Key)}, nil
	case "addKey":
		access, err := parseAccessKey(string(f.AccessKey))
		return access.add(near.PublicKey(f.Key)), err
	case "deleteKey":
		return near.DeleteKey{Key: near.PublicKey(f.Key)}, nil
	case "deleteAccount":
		return near.DeleteAccount{Beneficiary: f.Beneficiary}, nil
	case "deployGlobalContract":
		return near.DeployGlobalContract{Code: f.Code, ByAccount: f.DeployMode == "accountId"}, nil
	case "useGlobalContract":
		if f.Contract.Account != "" {
			return near.UseGlobalContract{Account: f.Contract.Account}, nil
		}
		if len(f.Contract.CodeHash) != len(near.Hash{}) {
			return nil, errors.New("useGlobalContract needs an accountId, or a codeHash of 32 bytes")
		}
		return near.UseGlobalContract{CodeHash: near.Hash(f.Contract.CodeHash)}, nil
	default:
		return nil, fmt.Errorf("%.40q cannot be relayed", kind)
	}
}
