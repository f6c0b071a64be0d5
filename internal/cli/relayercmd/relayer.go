// Package relayercmd holds "manyhands relayer", its subcommands and its demonstration.
package relayercmd

import (
	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/platform/ephemeral"
	"github.com/manyhands-mpc/manyhands/internal/platform/serve"
	"github.com/manyhands-mpc/manyhands/internal/relayer"
)

const (
	defaultAddress = "127.0.0.1:8470"
	defaultURL     = "http://" + defaultAddress
)

// Commands returns "relayer".
func Commands() []*cobra.Command {
	cmd := &cobra.Command{
		Use:   "relayer",
		Short: "Co-sign for passkey wallets on NEAR, alone or as a t-of-n fleet",
		Long: "Run the server half of a two-party Ed25519 wallet. The other half comes from the user's passkey.\n" +
			"With --cosigners it coordinates a fleet, and with --role cosigner it is a member of one.",
		Example: "  manyhands relayer\n" +
			"  manyhands relayer --rp-id wallet.example.com --listen :8470 --tls-cert cert.pem --tls-key key.pem",
	}
	dir := kit.DirFlag(cmd, "relayer")
	state, settings := stateFlags(cmd, dir), settingFlags(cmd)
	listener, redis, metrics := kit.ListenFlags(cmd, defaultAddress), kit.RedisFlag(cmd), kit.MetricsFlag(cmd)
	kit.Env(cmd, "redis", "REDIS_URL")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx := cmd.Context()
		config, err := settings.config(*redis)
		if err != nil {
			return err
		}
		registry := serve.NewRegistry()
		config.Log, config.Metrics = kit.Logger(cmd), registry
		if config.Store, err = state.openOrCreate(ctx); err != nil {
			return err
		}
		defer config.Store.Close()
		if config.Ephemeral, err = ephemeral.Open(ctx, *redis); err != nil {
			return err
		}
		defer config.Ephemeral.Close()
		r, err := relayer.New(ctx, config)
		if err != nil {
			return err
		}
		stopMetrics, err := serve.Metrics(*metrics, registry, config.Log)
		if err != nil {
			return err
		}
		defer stopMetrics()
		server, err := listener.Listen("relayer", config.Log)
		if err != nil {
			return err
		}
		started := config.Log.With("role", config.Role, "rp_ids", config.Site.RPIDs, "chain", config.Chain != nil)
		if config.Role == relayer.Coordinator {
			started = started.With("new_shares", config.NewShares(), "epoch", config.Epoch)
		}
		started.Info("relayer starting")
		return r.Run(ctx, server)
	}
	cmd.AddCommand(
		inviteCommand(dir), keysCommand(dir), revokeCommand(dir), revokePasskeyCommand(dir), retireCommand(dir),
		identityCommand(dir), statusCommand(dir), clientCommand(dir),
	)
	return []*cobra.Command{cmd}
}
