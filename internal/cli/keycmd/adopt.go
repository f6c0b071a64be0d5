package keycmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/cli/profile"
)

func adoptCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "adopt DECRYPTED",
		Short: "Make a share file of a delegate's share that your own program has collected",
		Long: `Check a share from the API's user-share route against its key's receipt, and keep it
in a new share file. DECRYPTED is a file with the share as it comes out of HPKE; - is
stdin. Collect all of the key's shares first.`,
		Example: "  my-program | manyhands key adopt - --share laptop.share",
		Args:    cobra.ExactArgs(1),
	}
	path, keyring := cmd.Flags().String("share", "", "the new `file` for the share"), profile.KeyringFlag(cmd)
	return profile.Run(cmd, func(ctx context.Context, p *profile.Profile, args []string) error {
		if *path == "" {
			return kit.Usagef("--share must name the file to make")
		}
		const maxShareSize = 2 << 20
		decrypted, err := readInput(cmd, args[0], maxShareSize)
		if err != nil {
			return err
		}
		defer clear(decrypted)
		shares, err := keyring.New(*path)
		if err != nil {
			return err
		}
		key, err := p.Adopt(ctx, shares[0], decrypted)
		if err == nil {
			sayBackUp(cmd, *path)
		}
		return printKey(cmd, key, err)
	})
}
