package relayercmd

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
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
