// Package ethcmd is "manyhands eth-signer": Ethereum's JSON-RPC signing methods,
// served on loopback with a threshold key.
package ethcmd

import (
	"context"
	"net"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/client"
	"github.com/manyhands-mpc/manyhands/internal/chain"
	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/cli/profile"
	"github.com/manyhands-mpc/manyhands/internal/platform/serve"
)

// Commands returns "eth-signer".
func Commands() []*cobra.Command {
	cmd := &cobra.Command{
		Use:   "eth-signer [KEY_ID]",
		Short: "Let Ethereum tools sign with an ECDSA key, over JSON-RPC on loopback",
		Long: `Serve eth_accounts, eth_chainId, eth_signTransaction, eth_sign, personal_sign and
eth_signTypedData_v4. It signs without asking, for any program on this machine
but a web page, and prints what it signs. It talks to no chain.`,
		Example: "  manyhands eth-signer KEY_ID --chain-id 11155111\n  manyhands eth-signer KEY_ID --path m/0/0,m/0/1",
		Args:    cobra.MaximumNArgs(1),
	}
	listen := cmd.Flags().String("listen", "127.0.0.1:8550", "loopback `host:port` to serve at")
	paths := cmd.Flags().StringSlice("path", []string{"m"}, "the accounts, as BIP-32 `paths`")
	chainID := cmd.Flags().Uint64("chain-id", 1, "the only chain to sign transactions for")
	return []*cobra.Command{profile.RunWithShares(cmd, true, func(ctx context.Context, p *profile.Profile, args []string) error {
		if !isLoopback(*listen) {
			return kit.Usagef("--listen must be a loopback address, since whoever reaches it can sign")
		}
		key, err := p.Key(ctx, args)
		if err != nil {
			return err
		}
		s := &signer{chainID: *chainID, log: kit.Logger(cmd), say: func(text string) { kit.Say(cmd, "%s", text) }}
		for _, path := range *paths {
			account, err := p.Address(chain.EVM, key, client.Derivation{Path: path})
			if err != nil {
				return err
			}
			s.accounts = append(s.accounts, account)
			s.log.Info("account", "path", path, "address", account.Text)
		}
		server, err := serve.Listen(serve.Config{Name: "eth-signer", Address: *listen, Log: s.log})
		if err != nil {
			return err
		}
		routes := http.NewServeMux()
		routes.Handle("POST /{$}", s)
		serve.Health(routes, nil)
		return server.Serve(ctx, routes)
	})}
}

func isLoopback(hostPort string) bool {
	host, _, err := net.SplitHostPort(hostPort)
	return err == nil && (host == "localhost" || net.ParseIP(host).IsLoopback())
}
