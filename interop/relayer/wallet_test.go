package relayer_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
	"github.com/manyhands-mpc/manyhands/internal/relayer/fleet"
	"github.com/manyhands-mpc/manyhands/internal/relayer/local"
	rt "github.com/manyhands-mpc/manyhands/internal/relayer/relayertest"
)

type object = rt.Object

var (
	transfer = object{"action_type": "Transfer", "deposit": "1000000000000000000000000"}
	call     = object{"action_type": "FunctionCall", "method_name": "set", "args": "{\"text\":\"<a> & é \u2028 \U0001F511\"}\t\x7f", "gas": "30000000000000", "deposit": "1"}
)

func transactions(lists ...[]object) object {
	var batch []object
	for _, actions := range lists {
		batch = append(batch, object{"receiverId": "bob.testnet", "actions": actions})
	}
	return object{"transactions": batch}
}

func with(args object, name string, value any) object {
	args = maps.Clone(args)
	args[name] = value
	return args
}

// open gives the wallet the secrets of the first known answer, and a key.
func open(t *testing.T, w *wallet, url string) near.PublicKey {
	v := rt.LoadVectors(t).Derivation[0]
	w.do(t, "open", object{"url": url, "account": v.NearAccountID, "rpId": v.RPID, "prfSecond": v.PRFSecondB64u, "seed": v.WrapKeySeedB64u})
	w.do(t, "enrol", nil)
	return w.do(t, "keygen", nil).PublicKey
}

// verify checks the client's own Borsh, which ends in a key type and a signature.
func verify(t *testing.T, key near.PublicKey, prefix string, a answer, want int) {
	t.Helper()
	if len(a.Signed) != want {
		t.Fatalf("got %d signatures, want %d", len(a.Signed), want)
	}
	for _, signed := range a.Signed {
		split := len(signed) - ed25519.SignatureSize
		digest := sha256.Sum256(slices.Concat([]byte(prefix), []byte(signed[:split-1])))
		if !ed25519.Verify(key[:], digest[:], signed[split:]) {
			t.Errorf("%s does not verify", signed)
		}
	}
}

func signEverything(t *testing.T, w *wallet, key near.PublicKey, how func(object) object) {
	const delegatePrefix = "\x6e\x01\x00\x40"
	verify(t, key, "", w.do(t, "transactions", how(transactions([]object{transfer}))), 1)
	verify(t, key, "", w.do(t, "transactions", how(transactions([]object{transfer}, []object{call, transfer}, []object{transfer}))), 3)
	verify(t, key, delegatePrefix, w.do(t, "delegate", how(transactions([]object{call}))), 1)

	m := near.WalletMessage{Text: "Sign in <now> ✓", Recipient: "app.example", Nonce: [32]byte{0xff, 0xfe}}
	signature := w.do(t, "message", how(object{"message": m.Text, "recipient": m.Recipient, "nonce": m.Nonce})).Signed[0]
	if digest := m.Digest(); !ed25519.Verify(key[:], digest[:], signature) {
		t.Error("the message's signature does not verify")
	}
}

func TestThePublishedClientSigns(t *testing.T) {
	vector, w := rt.LoadVectors(t).Derivation[0], startWallet(t)
	for _, shape := range []local.Shape{
		{},
		{Mode: fleet.Dealer, Threshold: 2, Cosigners: 3}, {Mode: fleet.Dealer, Threshold: 3, Cosigners: 5},
		{Mode: fleet.DKG, Threshold: 2, Cosigners: 3}, {Mode: fleet.DKG, Threshold: 3, Cosigners: 5},
	} {
		t.Run(shape.String(), func(t *testing.T) {
			coordinator, cosigners := deploy(t, shape, vector.MasterSecretB64u)
			key := open(t, w, coordinator.AwaitURL("relayer"))
			if (key == vector.PublicKey) != (shape.Mode != fleet.DKG) {
				t.Fatalf("got the key %s, and the package's own server derives %s", key, vector.PublicKey)
			}
			for _, p := range cosigners[:shape.Cosigners-shape.Threshold] {
				p.Kill()
			}

			signEverything(t, w, key, func(args object) object { return args })

			// The first approval opens a session. The rest have none, and use it up.
			opened := false
			signEverything(t, w, key, func(args object) object {
				if opened {
					return with(args, "reuse", true)
				}
				opened = true
				return with(args, "uses", 6)
			})
			_, err := w.try(t, "transactions", with(transactions([]object{transfer}), "reuse", true))
			if err == nil || !strings.Contains(err.Error(), api.SessionExhausted) {
				t.Errorf("a seventh signature in a session of six: %v", err)
			}
		})
	}
}

// The client and the relayer each encode every kind of action for themselves.
func TestEveryActionAgrees(t *testing.T) {
	w := startWallet(t)
	coordinator, _ := deploy(t, local.Shape{}, nil)
	key := open(t, w, coordinator.AwaitURL("relayer"))

	code, rawKey := []int{0, 97, 115, 109}, object{"keyType": 0, "keyData": api.Octets(key[:])}
	relay := func(actions ...any) object {
		return object{
			"action_type": "SignedDelegate", "signature": object{"keyType": 0, "signatureData": make([]int, 64)},
			"delegate_action": object{
				"senderId": "bob.testnet", "receiverId": "app.testnet", "actions": actions, "nonce": 1, "maxBlockHeight": 9, "publicKey": rawKey,
			},
		}
	}
	relayed := []any{
		"createAccount",
		object{"deployContract": object{"code": code}},
		object{"functionCall": object{"methodName": "m", "args": code, "gas": 30, "deposit": "1"}},
		object{"transfer": object{"deposit": "7"}},
		object{"stake": object{"stake": "5", "public_key": rawKey}},
		object{"deleteKey": object{"public_key": rawKey}},
		object{"deleteAccount": object{"beneficiary_id": "bob.testnet"}},
		object{"deployGlobalContract": object{"code": code, "deploy_mode": "accountId"}},
		object{"useGlobalContract": object{"contract_identifier": object{"accountId": "lib.testnet"}}},
		object{"useGlobalContract": object{"contract_identifier": object{"codeHash": api.Octets(key[:])}}},
	}
	for _, action := range []object{
		{"action_type": "CreateAccount"},
		{"action_type": "DeployContract", "code": slices.Repeat(code, 1<<15)},
		{"action_type": "Stake", "stake": "5", "public_key": key},
		{"action_type": "AddKey", "public_key": key, "access_key": `{"nonce":0,"permission":{"FullAccess":{}}}`},
		{"action_type": "AddKey", "public_key": key, "access_key": `{"nonce":1,"permission":{"FunctionCall":{"allowance":null,"receiverId":"app.testnet","methodNames":["a"]}}}`},
		{"action_type": "DeleteKey", "public_key": key},
		{"action_type": "DeleteAccount", "beneficiary_id": "bob.testnet"},
		{"action_type": "DeployGlobalContract", "code": code, "deploy_mode": "CodeHash"},
		{"action_type": "UseGlobalContract", "account_id": "lib.testnet"},
		{"action_type": "UseGlobalContract", "code_hash": near.Hash(key)},
		relay(relayed...),
	} {
		t.Run(action["action_type"].(string), func(t *testing.T) {
			verify(t, key, "", w.do(t, "transactions", transactions([]object{action})), 1)
		})
	}

	// The client respells a relayed full-access key after it has computed the
	// intent, so only a session can sign that.
	fullAccess := object{"addKey": object{"public_key": rawKey, "access_key": object{"nonce": 0, "permission": object{"FullAccess": object{}}}}}
	verify(t, key, "", w.do(t, "transactions", with(transactions([]object{relay(fullAccess)}), "uses", 1)), 1)
}
