package relaycmd

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/mpc/scheme"
	"github.com/manyhands-mpc/manyhands/internal/platform/sealing"
	"github.com/manyhands-mpc/manyhands/internal/relay"
	"github.com/manyhands-mpc/manyhands/internal/relay/device"
)

// Demo returns "manyhands demo relay".
func Demo() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "relay",
		Short:   "Pair three devices through a blind relay, then sign and rotate",
		Example: "  manyhands demo relay\n  manyhands demo relay --scheme ed25519",
		Args:    cobra.NoArgs,
	}
	name := cmd.Flags().String("scheme", string(scheme.ECDSA), "ed25519, ecdsa-secp256k1 or bip340")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		kind, err := scheme.Parse(*name)
		if err != nil {
			return kit.Usagef("--scheme: %v", err)
		}
		dir, err := os.MkdirTemp("", "manyhands-demo-")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		cfg := relay.DefaultConfig()
		cfg.Database, cfg.Drain = filepath.Join(dir, "relay.db"), 0
		url, stop, err := relay.StartLocal(cmd.Context(), cfg)
		if err != nil {
			return err
		}
		return errors.Join((&demo{cmd: cmd}).run(dir, url, kind), stop())
	}
	return cmd
}

type demo struct {
	cmd                   *cobra.Command
	laptop, phone, tablet *actor
}

// An actor is a device and the person who plays its owner.
type actor struct {
	*device.Device
	name    string
	refuses bool
	saw     device.Review
}

func (*actor) Notify(string)          {}
func (a *actor) Show(r device.Review) { a.saw = r }

func (a *actor) Confirm(context.Context, string) (bool, error) { return !a.refuses, nil }

func (d *demo) say(format string, args ...any) { kit.Say(d.cmd, format, args...) }

func (d *demo) showScreen(a *actor) {
	d.say("   the %s shows: %s\n%s", a.name, a.saw.Title, table("     ", a.saw.Rows))
}

// together runs a step on several devices at once, and returns the first one's result.
func together[T any](ctx context.Context, actors []*actor, step func(context.Context, *actor) (T, error)) (T, error) {
	results := make([]T, len(actors))
	all, ctx := errgroup.WithContext(ctx)
	for i, a := range actors {
		all.Go(func() (err error) {
			results[i], err = step(ctx, a)
			return err
		})
	}
	err := all.Wait()
	return results[0], err
}

func (d *demo) run(dir, url string, kind scheme.Name) (err error) {
	d.laptop, d.phone, d.tablet = &actor{name: "laptop"}, &actor{name: "phone"}, &actor{name: "tablet"}
	all := []*actor{d.laptop, d.phone, d.tablet}
	for _, a := range all {
		if a.Device, err = device.Open(filepath.Join(dir, a.name), sealing.GenerateKey(), a); err != nil {
			return err
		}
		defer a.Close()
	}
	ctx := d.cmd.Context()
	d.say("A relay listens at %s. It forwards frames that it cannot read.", url)

	d.say("\n1. The laptop shows a pairing code, and the phone and the tablet scan it.")
	if err := d.pair(url, all); err != nil {
		return err
	}
	d.showScreen(d.phone)

	d.say("\n2. All three make a key. Each gets a share; the whole key exists nowhere.")
	key, err := together(ctx, all, func(ctx context.Context, a *actor) (device.Key, error) {
		return a.Keygen(ctx, device.DefaultKey, kind)
	})
	if err != nil {
		return err
	}
	d.say("   %s public key %s", kind, key.PublicKey)

	d.say("\n3. The laptop asks for a signature, and the phone approves.")
	first, err := d.sign(d.laptop, d.phone, "Pay the rent for March")
	if err != nil {
		return err
	}

	d.say("\n4. Malware on the laptop asks for another, and the phone's owner says no.")
	d.phone.refuses = true
	if _, err := d.sign(d.laptop, d.phone, "Pay everything to a stranger"); !errors.Is(err, device.ErrDeclined) {
		return errors.Join(errors.New("the request was not declined"), err)
	}
	d.say("   no signature: one share alone cannot make one")

	d.say("\n5. All three rotate their shares, so a copy of the laptop's old one is useless.")
	key, err = together(ctx, all, func(ctx context.Context, a *actor) (device.Key, error) { return a.Rotate(ctx, "") })
	if err != nil {
		return err
	}
	d.say("   epoch %d, public key %s", key.Epoch, key.PublicKey)

	d.say("\n6. The laptop is lost. The phone and the tablet still sign.")
	second, err := d.sign(d.phone, d.tablet, "Buy a new laptop")
	if err != nil {
		return err
	}
	d.say("\nTo do this with your own devices, see `manyhands relay --help` and `manyhands device --help`.\n")
	return kit.Print(d.cmd, struct {
		Key        device.Key         `json:"key"`
		Signatures []device.Signature `json:"signatures"`
	}{key, slices.Concat(first, second)}, "both signatures verify under %s", key.PublicKey)
}

func (d *demo) pair(url string, all []*actor) error {
	var code string
	published := make(chan struct{})
	_, err := together(d.cmd.Context(), all, func(ctx context.Context, a *actor) (device.Group, error) {
		if a == d.laptop {
			return a.Invite(ctx, a.name, url, 2, len(all), func(inv device.Invitation) error {
				code = inv.Code()
				d.say("   %.60s…", code)
				close(published)
				return nil
			})
		}
		select {
		case <-published:
		case <-ctx.Done():
			return device.Group{}, ctx.Err()
		}
		inv, err := device.ParseInvitation(code)
		if err != nil {
			return device.Group{}, err
		}
		return a.Join(ctx, a.name, inv)
	})
	return err
}

func (d *demo) sign(asker, approver *actor, text string) ([]device.Signature, error) {
	result, err := together(d.cmd.Context(), []*actor{asker, approver}, func(ctx context.Context, a *actor) (device.Result, error) {
		if a == approver {
			return a.Sign(ctx, nil)
		}
		return a.Sign(ctx, &device.Request{Key: device.DefaultKey, Kind: device.Message, Payload: []byte(text)})
	})
	d.showScreen(approver)
	if err != nil {
		return nil, err
	}
	s := result.Signatures[0]
	unhex := func(text string) []byte {
		b, _ := hex.DecodeString(text)
		return b
	}
	if !result.Scheme.Verify(unhex(s.PublicKey), unhex(s.Signed), unhex(s.Signature)) {
		return nil, fmt.Errorf("the signature %s does not verify", s.Signature)
	}
	d.say("   signature %.48s… verifies", s.Signature)
	return result.Signatures, nil
}
