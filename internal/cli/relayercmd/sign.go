package relayercmd

import (
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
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
