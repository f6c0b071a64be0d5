package relayercmd

import (
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
	"github.com/manyhands-mpc/manyhands/internal/chain/review"
	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/platform/files"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
	"github.com/manyhands-mpc/manyhands/internal/relayer/client"
)

func clientCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use: "client", Short: "Use a relayer from the command line, with a passkey kept in a file",
		Example: "  manyhands relayer client enrol alice.near\n" +
			"  manyhands relayer client sign alice.near --message hello --recipient app.example",
	}
	cmd.AddCommand(enrolCommand(dir), keygenCommand(dir), signCommand(dir), clientRevokeCommand(dir))
	return cmd
}

var errRelayerURL = kit.Usagef("--relayer-url must be an http:// or https:// URL")

// lockWallet keeps two commands from each saving a wallet without the other's key.
func lockWallet(cmd *cobra.Command, dir, arg string) (account near.AccountID, unlock func(), err error) {
	if account, err = accountArg(arg); err != nil {
		return "", nil, err
	}
	unlock, err = files.AwaitLock(cmd.Context(), walletPath(dir, account)+".lock")
	return account, unlock, err
}

// withWallet makes cmd act for the account that is its first argument.
func withWallet(cmd *cobra.Command, dir *string, run func(w *wallet, c *client.Client, args []string) error) *cobra.Command {
	passphrase := kit.PassphraseFlag(cmd)
	url := cmd.Flags().String("relayer-url", "", "the relayer's `URL` (default: the one enrolled with)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		account, unlock, err := lockWallet(cmd, *dir, args[0])
		if err != nil {
			return err
		}
		defer unlock()
		w, err := loadWallet(*dir, account, passphrase)
		if err != nil {
			return err
		}
		if *url != "" && !isHTTP(*url) {
			return errRelayerURL
		}
		c := client.New(cmp.Or(*url, w.URL), account, &w.Passkey)
		defer c.Wipe()
		return run(w, c, args[1:])
	}
	return cmd
}

func enrolCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use: "enrol ACCOUNT", Short: "Make a passkey, enrol it, and get a first key", Args: cobra.ExactArgs(1),
		Example: "  MANYHANDS_ENROLMENT_TOKEN=$(manyhands relayer invite alice.near) manyhands relayer client enrol alice.near",
	}
	passphrase, invitation := kit.PassphraseFlag(cmd), kit.SecretFlag(cmd, "enrolment-token", "the operator's invitation")
	url := cmd.Flags().String("relayer-url", defaultURL, "the relayer's `URL`")
	rpID := cmd.Flags().String("rp-id", "localhost", "a relying party that the relayer serves")
	origin := cmd.Flags().String("origin", "", "an origin that the relayer allows (default: https://RP-ID)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		token, err := invitation.Value()
		if err != nil {
			return err
		}
		if !isHTTP(*url) {
			return errRelayerURL
		}
		account, unlock, err := lockWallet(cmd, *dir, args[0])
		if err != nil {
			return err
		}
		defer unlock()
		w, err := walletToEnrol(*dir, account, passphrase)
		if err != nil {
			return err
		}
		w.URL, w.Passkey.RPID, w.Passkey.Origin = *url, *rpID, cmp.Or(*origin, "https://"+api.FoldRPID(*rpID))
		// The passkey is on disk before the relayer knows it, so that it cannot be lost.
		if err := w.save(); err != nil {
			return err
		}
		c := client.New(w.URL, account, &w.Passkey)
		defer c.Wipe()
		if err := c.Enrol(cmd.Context(), strings.TrimSpace(token)); err != nil {
			return err
		}
		return kit.Hint(addKey(cmd, w, c), "the passkey is enrolled: go on with 'manyhands relayer client keygen %s'", account)
	}
	return cmd
}

// walletToEnrol returns a new wallet, or one whose enrolment did not finish.
func walletToEnrol(dir string, account near.AccountID, passphrase *kit.Secret) (*wallet, error) {
	w, err := loadWallet(dir, account, passphrase)
	if err == nil && len(w.Keys) > 0 {
		return nil, kit.Hint(fmt.Errorf("%s already has keys", w.path), "for a second passkey, use another --dir")
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return w, err
	}
	text, err := passphrase.AskNew("New passphrase for " + string(account))
	return &wallet{
		Version: walletVersion, Account: account, Passkey: *client.NewPasskey(""),
		path: walletPath(dir, account), passphrase: newPassphrase(text),
	}, err
}

func addKey(cmd *cobra.Command, w *wallet, c *client.Client) error {
	key, err := c.Keygen(cmd.Context())
	if err != nil {
		return err
	}
	w.Keys = append(slices.DeleteFunc(w.Keys, func(k client.Key) bool { return k == key }), key)
	if err := w.save(); err != nil {
		return err
	}
	return kit.Print(cmd, object{"account": w.Account, "key": key.ID}, "%s", key.ID)
}

func keygenCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use: "keygen ACCOUNT", Short: "Get a key of the relayer's current epoch", Args: cobra.ExactArgs(1),
		Example: "  manyhands relayer client keygen alice.near",
	}
	return withWallet(cmd, dir, func(w *wallet, c *client.Client, _ []string) error { return addKey(cmd, w, c) })
}

func clientRevokeCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use: "revoke ACCOUNT KEY", Short: "Have the relayer stop signing with one of the account's keys", Args: cobra.ExactArgs(2),
		Example: "  manyhands relayer client revoke alice.near ed25519:DxsEUozPrBUBquQvBTz9jXw4hUyBnugQq4FcZ46hfnNw",
	}
	return withWallet(cmd, dir, func(_ *wallet, c *client.Client, args []string) error {
		key, err := keyArg(args[0])
		if err != nil {
			return err
		}
		if err := c.Revoke(cmd.Context(), key); err != nil {
			return err
		}
		return kit.Print(cmd, object{"key": key, "revoked": true}, "revoked %s", key)
	})
}

func signCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use: "sign ACCOUNT [PAYLOAD]", Short: "Sign transactions, a delegate action or a message", Args: cobra.RangeArgs(1, 2),
		Long: "Sign a NEP-413 message, or what the JSON file PAYLOAD holds: a signingPayload with its kind.\n" +
			"Each result is printed in base64: a signed transaction or delegate action, or a message's signature.",
		Example: "  manyhands relayer client sign alice.near --message hello --recipient app.example\n" +
			"  manyhands relayer client sign alice.near transfer.json",
	}
	message := cmd.Flags().String("message", "", "sign this `text` as NEP-413, with a random nonce")
	recipient := cmd.Flags().String("recipient", "", "whom --message is for")
	return withWallet(cmd, dir, func(w *wallet, c *client.Client, args []string) (err error) {
		var payload []byte
		switch {
		case len(args) == 1 && *message == "" && *recipient == "":
			payload, err = files.ReadText(args[0], api.MaxAuthorizeBody)
		case len(args) == 0 && *message != "" && *recipient != "":
			payload, err = messagePayload(w.Account, *message, *recipient)
		default:
			return kit.Usagef("give either a payload file, or --message and --recipient")
		}
		if err != nil {
			return err
		}
		return sign(cmd, w, c, payload)
	})
}

func messagePayload(account near.AccountID, text, recipient string) ([]byte, error) {
	nonce := make([]byte, 32)
	_, _ = rand.Read(nonce) // it never fails
	return json.Marshal(object{"kind": api.PurposeMessage, "nearAccountId": account, "message": text, "recipient": recipient, "nonce": nonce})
}

// A signature is one result of "client sign". Bytes are written in base64.
type signature struct {
	Digest    near.Hash `json:"digest"`
	Signature []byte    `json:"signature"`
	Signed    []byte    `json:"signed,omitzero"` // a transaction or delegate action, in Borsh
	Nonce     []byte    `json:"nonce,omitzero"`  // of a NEP-413 message
}

func sign(cmd *cobra.Command, w *wallet, c *client.Client, payload []byte) error {
	var head struct {
		Kind api.Purpose `json:"kind"`
	}
	if err := review.DecodeJSON(string(payload), &head); err != nil {
		return fmt.Errorf("the payload: %w", err)
	}
	if head.Kind == "" {
		return errors.New(`the payload must be a JSON object with a "kind", such as "near_tx"`)
	}
	parsed, err := api.ParsePayload(head.Kind, payload)
	if err != nil {
		return err
	}
	key, err := w.key(parsed.Key)
	if err != nil {
		return err
	}
	signed, err := c.Sign(cmd.Context(), key, head.Kind, payload, "")
	if err != nil {
		return err
	}
	results, lines := make([]signature, len(signed)), make([]string, len(signed))
	for i, s := range signed {
		results[i] = signature{Digest: s.Item.Digest(), Signature: s.Signature[:]}
		shown := results[i].Signature
		switch item := s.Item.(type) {
		case interface{ Signed(near.Signature) []byte }:
			shown = item.Signed(s.Signature)
			results[i].Signed = shown
		case near.Message:
			results[i].Nonce = item.Nonce[:]
			kit.Say(cmd, "key %s, nonce %s", key.ID, base64.StdEncoding.EncodeToString(item.Nonce[:]))
		}
		lines[i] = base64.StdEncoding.EncodeToString(shown)
	}
	return kit.Print(cmd, object{"key": key.ID, "signatures": results}, "%s", strings.Join(lines, "\n"))
}
