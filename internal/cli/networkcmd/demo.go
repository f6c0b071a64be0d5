package networkcmd

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/client"
	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/cluster"
)

// Demo returns "manyhands demo".
func Demo() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Watch threshold signing at work, with no set-up",
		Long: `Start five nodes in a temporary folder and take a 3-of-5 key through its life.
The subcommands show the other ways to hold shares.`,
		Example: "  manyhands demo",
		Args:    cobra.NoArgs,
		RunE:    runDemo,
	}
}

type demo struct {
	tour
	client *client.Client
	key    *client.Key
}

func runDemo(cmd *cobra.Command, _ []string) error {
	d := new(demo)
	sign := func() (string, error) { return signAndVerify(d.ctx, d.client, d.key) }
	return d.take(cmd, []step{
		{"Start a coordinator and five nodes", func() (string, error) { return d.start(cluster.Config{}) }},
		{"Make an account", d.makeAccount},
		{"Create a 3-of-5 Ed25519 key", d.create},
		{"Sign a message", sign},
		{"Stop two of the five nodes", d.stopTwo},
		{"Sign again", sign},
		{"Destroy the key", d.destroy},
		{"Try to sign once more", d.signRefused},
		{"Verify the audit log", d.verifyLog},
	}, `For a network that lasts, run "manyhands dev".`)
}

func (d *demo) makeAccount() (_ string, err error) {
	d.client, err = d.connect()
	return "A root key has authorized a sub key, which signs every request", err
}

func (d *demo) create() (_ string, err error) {
	if d.key, err = d.client.Create(d.ctx, client.KeyOptions{T: 3, N: 5}); err != nil {
		return "", err
	}
	return fmt.Sprintf("Public key %s, vouched for by all %d nodes\n   The private key has never been in one place",
		api.Bytes(d.key.PublicKey), len(d.key.Nodes)), nil
}

func (d *demo) stopTwo() (string, error) {
	return "Three are left, which is enough", errors.Join(d.network.StopNode(d.ctx, 1), d.network.StopNode(d.ctx, 2))
}

func (d *demo) destroy() (string, error) {
	destruction, err := d.client.Destroy(d.ctx, d.key.ID)
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("%d nodes have wiped their shares, and %d will when they return", destruction.Wiped, destruction.Pending), nil
}

func (d *demo) signRefused() (string, error) {
	_, err := d.client.Sign(d.ctx, d.key, demoMessage)
	return refused(api.KeyDestroyed, err)
}
