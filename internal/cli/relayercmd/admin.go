package relayercmd

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
	"github.com/manyhands-mpc/manyhands/internal/relayer/store"
)

type object = map[string]any

// withStore makes cmd act on the database of a relayer, which may be running.
func withStore(cmd *cobra.Command, dir *string, run func(s *store.Store, args []string) error) *cobra.Command {
	state := stateFlags(cmd, dir)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		s, err := state.open(cmd.Context())
		if err != nil {
			return err
		}
		defer s.Close()
		return run(s, args)
	}
	return cmd
}

func accountArg(text string) (near.AccountID, error) {
	account, err := near.ParseAccountID(strings.TrimSpace(text))
	if err != nil {
		return "", kit.Usagef("%v", err)
	}
	return account, nil
}

func keyArg(text string) (near.PublicKey, error) {
	key, err := near.ParsePublicKey(strings.TrimSpace(text))
	if err != nil {
		return key, kit.Usagef("%v", err)
	}
	return key, nil
}

func inviteCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use: "invite ACCOUNT", Short: "Print a token that enrols one passkey for an account", Args: cobra.ExactArgs(1),
		Example: "  manyhands relayer invite alice.near",
	}
	ttl := cmd.Flags().Duration("valid-for", 24*time.Hour, "how long the token works")
	return withStore(cmd, dir, func(s *store.Store, args []string) error {
		account, err := accountArg(args[0])
		if err != nil {
			return err
		}
		if *ttl <= 0 {
			return kit.Usagef("--valid-for must be positive")
		}
		expires := time.Now().Add(*ttl).UTC().Truncate(time.Second)
		token, err := s.Invite(cmd.Context(), account, expires)
		if err != nil {
			return err
		}
		return kit.Print(cmd, object{"account": account, "token": token, "expires_at": expires}, "%s", token)
	})
}

func keysCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use: "keys [ACCOUNT]", Short: "List keys, with their custody, epoch and status", Args: cobra.MaximumNArgs(1),
		Example: "  manyhands relayer keys alice.near",
	}
	return withStore(cmd, dir, func(s *store.Store, args []string) (err error) {
		var account near.AccountID
		if len(args) == 1 {
			if account, err = accountArg(args[0]); err != nil {
				return err
			}
		}
		keys, err := s.Keys(cmd.Context(), account)
		if err != nil {
			return err
		}
		rows := []string{"ACCOUNT\tKEY\tCUSTODY\tEPOCH\tSTATUS\tPASSKEY"}
		for _, k := range keys {
			rows = append(rows, fmt.Sprintf("%s\t%s\t%s\t%d\t%s\t%s", k.Account, k.ID, k.Custody, k.Epoch, k.Status, k.Passkey))
		}
		return kit.Print(cmd, object{"keys": keys}, "%s", kit.Table(rows))
	})
}

func revokeCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use: "revoke KEY", Short: "Stop a key from signing, at once", Args: cobra.ExactArgs(1),
		Example: "  manyhands relayer revoke ed25519:DxsEUozPrBUBquQvBTz9jXw4hUyBnugQq4FcZ46hfnNw",
	}
	undo := cmd.Flags().Bool("undo", false, "reinstate the key instead")
	return withStore(cmd, dir, func(s *store.Store, args []string) error {
		key, err := keyArg(args[0])
		if err != nil {
			return err
		}
		if err := s.SetRevoked(cmd.Context(), key, !*undo); errors.Is(err, store.ErrNotFound) {
			return kit.Hint(fmt.Errorf("this relayer has no key %s", key), "see 'manyhands relayer keys'")
		} else if err != nil {
			return err
		}
		done := "revoked"
		if *undo {
			done = "reinstated"
		}
		return kit.Print(cmd, object{"key": key, "revoked": !*undo}, "%s %s", done, key)
	})
}

func revokePasskeyCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use: "revoke-passkey ACCOUNT", Short: "End a passkey for good, and revoke the keys made with it", Args: cobra.ExactArgs(1),
		Example: "  manyhands relayer revoke-passkey alice.near --passkey q2Jx0m8Yc0a4tQ1nV7Zr9g",
	}
	id := cmd.Flags().String("passkey", "", "its credential `id`, as 'manyhands relayer keys' shows it")
	return withStore(cmd, dir, func(s *store.Store, args []string) error {
		account, err := accountArg(args[0])
		if err != nil {
			return err
		}
		var credential api.Bytes
		if credential.UnmarshalText([]byte(*id)) != nil || len(credential) == 0 {
			return kit.Usagef("--passkey must be a credential id in base64url")
		}
		if err := s.RevokePasskey(cmd.Context(), account, credential); errors.Is(err, store.ErrNotFound) {
			return fmt.Errorf("%s has no passkey %s", account, credential)
		} else if err != nil {
			return err
		}
		return kit.Print(cmd, object{"account": account, "passkey": credential}, "revoked passkey %s of %s, and its keys", credential, account)
	})
}

func retireCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use: "retire", Short: "Stop every key of the earlier epochs from signing",
		Long:    "Stop every key of the earlier epochs from signing. Nothing is destroyed: a lower --before-epoch undoes it.",
		Example: "  manyhands relayer retire --before-epoch 1",
	}
	epoch := cmd.Flags().Uint32("before-epoch", 0, "the first `epoch` whose keys go on signing")
	return withStore(cmd, dir, func(s *store.Store, _ []string) error {
		if !cmd.Flags().Changed("before-epoch") {
			return kit.Usagef("--before-epoch is required")
		}
		if err := s.RetireBefore(cmd.Context(), *epoch); err != nil {
			return err
		}
		return kit.Print(cmd, object{"first_epoch": *epoch}, "only keys of epoch %d and later now sign", *epoch)
	})
}
