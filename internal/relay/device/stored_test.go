package device

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/manyhands-mpc/manyhands/internal/platform/sealing"
	"github.com/manyhands-mpc/manyhands/internal/relay"
	"github.com/manyhands-mpc/manyhands/internal/relay/relaytest"
)

// TestVersion1StillOpens holds every release to what the first one stored: a
// relay's database, and three devices with a key of each scheme. Only device 0 saw
// the end of the last rotation of "default", and it has banned device 2 from
// "ecdsa". Never make these files anew.
func TestVersion1StillOpens(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/version1")))
	url := relaytest.Start(t, func(cfg *relay.Config) { cfg.Database = filepath.Join(dir, "relay.db") })
	var devices []*Device
	var tokens []string
	for _, name := range []string{"device-0", "device-1", "device-2"} {
		d := openWith(t, filepath.Join(dir, name), sealing.NewPassphrase("fixture"))
		d.pairing.Relay = url // the same relay, at another port
		devices, tokens = append(devices, d), append(tokens, d.pairing.Token)
	}

	keys, err := devices[0].Keys()
	must(t, err)
	want := []struct{ state, public string }{
		{Ready, "fc0d1224521ad5ade88e966999b91b858558784e638d79d86207fd631b533146"},
		{Unsettled, "7a1a221b1010e9241b7f6d89b582b448035f9e955c8a8c1b5957bc5ba77603c6"},
		{Ready, "02850d0ab88acdc6418112dadd8594afd03963452f26790fbfab8516331a469db5"},
	}
	const xpub = "xpub661MyMwAqRbcGyPbdQoyus8VcYyonJvzu4V9DKPtJwnEcyMzZqxJHKge916AvJZ7G1FGf2P5qLZo5RqQD3aZM8ZLFtnJ8hGPSSrWLTaCfVE"
	if len(keys) != len(want) || keys[2].XPub != xpub || !slices.Equal(keys[2].Banned, []string{"device 2"}) {
		t.Fatalf("the keys are %+v", keys)
	}
	for i, key := range keys {
		if key.State != want[i].state || key.PublicKey != want[i].public {
			t.Fatalf("got %+v, want %+v", key, want[i])
		}
		wantSigns(t, key, devices[0], devices[1])
	}
	if key := rotate(t, devices); key.Epoch != 4 || key.PublicKey != want[1].public {
		t.Errorf("a rotation gave %+v", key)
	}
	// A device registers again when the relay has forgotten it or its group.
	for i, d := range devices {
		if d.pairing.Token != tokens[i] {
			t.Errorf("the relay did not know device %d", i)
		}
	}
}

func TestVersion1CodeStillPairs(t *testing.T) {
	t.Parallel()
	inv, err := ParseInvitation("MANYHANDS-PAIR-AEBAGATLFZVCO47OVVCJU6MLXTGJFYDXZHHMTBKHBGYXFJHHBTBEPIKJZAAQEAYAAAAAAAAAAAAAAAAAAAAAAAAA" +
		"CVUHI5DQOM5C6L3SMVWGC6JOMV4GC3LQNRS6OQP6XY")
	must(t, err)
	if inv.Relay != "https://relay.example" || inv.Threshold != 2 || inv.Devices != 3 || inv.secret != [16]byte{1, 2, 3} ||
		inv.groupID() != "c21e52d51ae89f7b984983b6c9d225603aa92111a02e4db6cbb28b9ebaeee284" {
		t.Errorf("got %d of %d at %s, in group %s", inv.Threshold, inv.Devices, inv.Relay, inv.groupID())
	}
}
