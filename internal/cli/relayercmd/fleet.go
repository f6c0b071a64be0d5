package relayercmd

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/relayer"
	"github.com/manyhands-mpc/manyhands/internal/relayer/fleet"
	"github.com/manyhands-mpc/manyhands/internal/relayer/store"
)

func identityCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use: "identity", Short: "Print this machine's public key for a fleet, making it if need be",
		Example: "  manyhands relayer identity --dir /var/lib/manyhands/cosigner",
	}
	state, identity := stateFlags(cmd, dir), identitySecretFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		var config relayer.Config
		if config.IdentitySecret, err = readSecret(identity, "the identity secret"); err != nil {
			return err
		}
		if config.Store, err = state.openOrCreate(cmd.Context()); err != nil {
			return err
		}
		defer config.Store.Close()
		key := formatIdentity(config.Identity(0).Public())
		return kit.Print(cmd, object{"public_key": key}, "%s", key)
	}
	return cmd
}

func statusCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use: "status [URL]", Short: "Ask a running coordinator how its cosigners are", Args: cobra.MaximumNArgs(1),
		Example: "  manyhands relayer status " + defaultURL,
	}
	shared, identity := sharedSecretFlag(cmd), identitySecretFlag(cmd)
	timeout := cmd.Flags().Duration("timeout", time.Minute, "longest wait for the answer")
	return withStore(cmd, dir, func(s *store.Store, args []string) (err error) {
		config, url := relayer.Config{Store: s}, strings.TrimRight(append(args, defaultURL)[0], "/")
		if config.SharedSecret, err = readSecret(shared, "the shared secret"); err != nil {
			return err
		}
		if config.IdentitySecret, err = readSecret(identity, "the identity secret"); err != nil {
			return err
		}
		if !isHTTP(url) {
			return kit.Usagef("the coordinator's URL must start with http:// or https://")
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), *timeout)
		defer cancel()
		status, err := fleet.FetchStatus(ctx, url, config.Identity(0))
		if err != nil {
			return kit.Hint(fmt.Errorf("no fleet status: %w", err), "give the URL and the --dir of a coordinator that has cosigners")
		}
		rows := []string{"COSIGNER\tSTATE\tLATENCY\tFAULTS\tLAST ERROR"}
		for _, c := range status.Cosigners {
			rows = append(rows, fmt.Sprintf("%d\t%s\t%.1f ms\t%d\t%s", c.ID, c.State, c.LatencyMillis, c.Faults, c.LastError))
		}
		if err := kit.Print(cmd, status, "%s mode, %d of %d\n%s", status.Mode, status.Threshold, len(status.Cosigners), kit.Table(rows)); err != nil {
			return err
		}
		return status.Check()
	})
}
