package networkcmd

import (
	"crypto/rand"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/client"
	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/cluster"
)

// HybridDemo returns "manyhands demo hybrid".
func HybridDemo() *cobra.Command {
	return &cobra.Command{
		Use:     "hybrid",
		Short:   "Share keys between servers and a user's own devices",
		Example: "  manyhands demo hybrid",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			d := new(hybridDemo)
			return d.take(cmd, []step{
				{"Start a coordinator, three nodes and two delegates", d.start},
				{"Create a 3-of-5 key, with two shares from the delegates", d.createDelegated},
				{"Sign with the three servers", func() (string, error) { return d.sign(d.laptop) }},
				{"Stop a server; sign with two, and the laptop's share", d.signWithLaptop},
				{"Stop another; sign with one, the laptop and the phone", d.signWithBoth},
				{"Create a 2-of-3 key, with shares made on the laptop and the phone", d.createOnDevices},
				{"Ask the servers to sign with it alone", d.signRefused},
				{"Refresh all three shares", d.refresh},
				{"Sign with the server and the phone", func() (string, error) { return d.sign(d.here(d.phone, 1)) }},
				{"Verify the audit log", d.verifyLog},
			}, `To try it yourself, run "manyhands dev" and "manyhands key create -t 2 -n 2 --share my.share".`)
		},
	}
}

type hybridDemo struct {
	tour
	laptop, phone *client.Client
	key           *client.Key
	shares        []*client.Share // the laptop's, then the phone's
}

func (d *hybridDemo) start() (string, error) {
	outcome, err := d.tour.start(cluster.Config{Nodes: 3, Delegates: 2})
	if err == nil {
		d.laptop, err = d.connect()
	}
	if err == nil {
		d.phone, err = d.connect()
	}
	return outcome, err
}

func (d *hybridDemo) newShares(name string) error {
	d.shares = nil
	for _, device := range []string{"laptop", "phone"} {
		share, err := client.NewShare(filepath.Join(d.dir, device, name+".share"), rand.Text())
		if err != nil {
			return err
		}
		d.shares = append(d.shares, share)
	}
	return nil
}

func (d *hybridDemo) here(device *client.Client, share int) *client.Client {
	return device.With(client.Devices{Shares: d.shares[share : share+1]})
}

// together has the laptop begin something, and the phone join with the code.
func (d *hybridDemo) together(begin func(laptop *client.Client) error) error {
	var phone chan error
	err := begin(d.laptop.With(client.Devices{Shares: d.shares[:1], Others: 1, Invite: func(code string) {
		phone = make(chan error, 1)
		go func() {
			_, err := d.phone.Join(d.ctx, code, func(*client.Invitation) (*client.Share, error) { return d.shares[1], nil })
			phone <- err
		}()
	}}))
	if phone != nil {
		err = errors.Join(err, <-phone)
	}
	return err
}

func (d *hybridDemo) createDelegated() (_ string, err error) {
	if err := d.newShares("first"); err != nil {
		return "", err
	}
	d.key, err = d.laptop.With(client.Devices{Shares: d.shares}).Create(d.ctx, client.KeyOptions{T: 3, N: 5, Delegates: 2})
	return "Each delegate sealed its share to the user, handed it over once and forgot it\n" +
		"   The servers hold three shares, so they can sign without the user", err
}

func (d *hybridDemo) sign(as *client.Client) (string, error) { return signAndVerify(d.ctx, as, d.key) }

func (d *hybridDemo) signWithLaptop() (string, error) {
	if err := d.network.StopNode(d.ctx, 1); err != nil {
		return "", err
	}
	return d.sign(d.here(d.laptop, 0))
}

func (d *hybridDemo) signWithBoth() (outcome string, err error) {
	if err := d.network.StopNode(d.ctx, 2); err != nil {
		return "", err
	}
	err = d.together(func(laptop *client.Client) (err error) {
		outcome, err = d.sign(laptop)
		return err
	})
	return outcome, err
}

func (d *hybridDemo) createOnDevices() (string, error) {
	if err := d.newShares("second"); err != nil {
		return "", err
	}
	return "No server has seen the user's two shares, and the servers hold only one", d.together(func(laptop *client.Client) (err error) {
		d.key, err = laptop.Create(d.ctx, client.KeyOptions{T: 2, N: 3})
		return err
	})
}

func (d *hybridDemo) signRefused() (string, error) {
	_, err := d.laptop.Sign(d.ctx, d.key, demoMessage)
	return refused(api.UserSharesNeeded, err)
}

func (d *hybridDemo) refresh() (outcome string, err error) {
	err = d.together(func(laptop *client.Client) error {
		key, err := laptop.Refresh(d.ctx, d.key.ID)
		if err == nil {
			outcome = fmt.Sprintf("Both files hold a share of epoch %d, and the public key is the same", key.Epoch)
		}
		return err
	})
	return outcome, err
}
