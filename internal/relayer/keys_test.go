package relayer_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
	"github.com/manyhands-mpc/manyhands/internal/mpc/cosign"
	"github.com/manyhands-mpc/manyhands/internal/relayer"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
	"github.com/manyhands-mpc/manyhands/internal/relayer/fleet"
	"github.com/manyhands-mpc/manyhands/internal/relayer/local"
	rt "github.com/manyhands-mpc/manyhands/internal/relayer/relayertest"
)

var master = bytes.Repeat([]byte{1}, relayer.SecretSize)

func withMaster(c *relayer.Config) { c.Master = master }

func TestShareModes(t *testing.T) {
	w := rt.Start(t, alone, func(c *relayer.Config) { c.ClientID, c.RelayerID = 300, 7 })
	u := w.User()
	stored := u.Key
	repeats := func() bool {
		u.NewKey()
		first := u.Key
		u.NewKey()
		rt.Check(t, u.Pay())
		return first == u.Key
	}
	if repeats() {
		t.Error("auto without a master secret made one key twice")
	}
	for mode, want := range map[relayer.ShareMode]bool{relayer.ShareAuto: true, relayer.ShareDerived: true, relayer.ShareStored: false} {
		w.Restart(w.Coordinator, withMaster, func(c *relayer.Config) { c.ShareMode = mode })
		if repeats() != want {
			t.Errorf("%s: the same key twice is %v, want %v", mode, !want, want)
		}
		u.Key = stored
		rt.Check(t, u.Pay())
	}
}

func TestKeygenRefusals(t *testing.T) {
	w := rt.Start(t, alone)
	u := w.User()
	request := func(share api.Bytes) *api.KeygenRequest {
		evidence := rt.Must(u.Approve(t.Context(), api.KeygenIntent(u.Account, rt.RPID, share), nil))
		return &api.KeygenRequest{Account: u.Account, ClientShare: share, Evidence: evidence}
	}
	send := func(r *api.KeygenRequest) error {
		return u.Post(t.Context(), api.PathKeygen, "", r, &api.KeygenResponse{})
	}
	changed := func(change func(*api.KeygenRequest)) error {
		r := request(u.VerifyingShare())
		change(r)
		return send(r)
	}
	rt.Refused(t, send(request(cosign.Curve.Identity().Bytes())), api.InvalidBody, "clientVerifyingShareB64u")
	rt.Refused(t, changed(func(r *api.KeygenRequest) { r.ClientShare = cosign.Curve.Generator().Bytes() }), api.IntentDigestMismatch)
	rt.Refused(t, changed(func(r *api.KeygenRequest) { r.ClientProof = make([]byte, 64) }), api.InvalidBody, "clientProofB64u")
	rt.Refused(t, changed(func(r *api.KeygenRequest) { r.Account = "bob.testnet" }), api.Unauthorized)
	rt.Refused(t, changed(func(r *api.KeygenRequest) { r.RegistrationTx = &near.Hash{1} }), api.NotImplemented)

	r := request(u.VerifyingShare())
	rt.Check(t, send(r))
	rt.Refused(t, send(r), api.NotVerified, "already been used")
}

func TestRotation(t *testing.T) {
	w := rt.Start(t, alone, withMaster)
	ctx, n := t.Context(), w.Coordinator
	u := w.User()
	old := *u

	for _, wrong := range [][]byte{bytes.Repeat([]byte{2}, relayer.SecretSize), nil} {
		n.Config.Master = wrong
		if err := n.Start(ctx); err == nil || !strings.Contains(err.Error(), "raising the epoch") {
			t.Fatalf("starting with another master secret in the same epoch: %v", err)
		}
	}
	if n.Config.Store.RetireBefore(ctx, 1) == nil {
		t.Fatal("the only epoch was retired")
	}

	w.Restart(n, func(c *relayer.Config) { c.Epoch, c.Master = 1, bytes.Repeat([]byte{2}, relayer.SecretSize) })
	rt.Refused(t, old.Pay(), api.MissingKey)
	w.Restart(n, func(c *relayer.Config) { c.OldMasters = [][]byte{master} })
	if u.NewKey(); u.Key == old.Key {
		t.Fatal("the new epoch gave the old key")
	}
	rt.Check(t, old.Pay())

	rt.Check(t, n.Config.Store.RetireBefore(ctx, 1))
	rt.Refused(t, old.Pay(), api.Unauthorized, "retired")
	rt.Check(t, u.Pay())
	rt.Check(t, n.Config.Store.RetireBefore(ctx, 0))
	rt.Check(t, old.Pay())
}

func TestRevocation(t *testing.T) {
	w := rt.Start(t, alone, withMaster)
	u, stranger := w.User(), w.User()
	rt.Refused(t, stranger.Revoke(t.Context(), u.Key.ID), api.Unauthorized)

	session, r := u.Session(5), u.Approved(u.Transfer(1))
	id := rt.Must(u.Authorize(r, ""))
	begun := u.Halfway()
	rt.Check(t, u.Revoke(t.Context(), u.Key.ID))
	rt.Refused(t, u.Complete(begun), api.Unauthorized, "revoked")
	_, err := u.Begin(t.Context(), u.Key, id, r.Digest)
	rt.Refused(t, err, api.Unauthorized, "revoked")
	rt.Refused(t, u.Try(u.Transfer(1), session), api.Unauthorized, "revoked")

	// Deriving again must not bring the key back.
	revoked := *u
	u.NewKey()
	rt.Check(t, u.Pay())
	rt.Refused(t, revoked.Pay(), api.Unauthorized, "revoked")
}

func TestADerivedKeyIsTheSameWithOneRelayerOrMany(t *testing.T) {
	u := rt.Start(t, alone, withMaster).User()
	key := u.Key

	// The fleet has never seen the key, and finds it from the master secret.
	u.URL = rt.Start(t, local.Shape{Mode: fleet.Dealer, Threshold: 2, Cosigners: 3}, withMaster).Coordinator.URL
	rt.Check(t, u.Enrol(t.Context(), ""))
	rt.Check(t, u.Pay())
	if u.NewKey(); u.Key != key {
		t.Errorf("the fleet made %s, and the lone relayer %s", u.Key.ID, key.ID)
	}
	u.Key.ID[0]++
	rt.Refused(t, u.Pay(), api.GroupKeyMismatch)
}

func TestAnOldMasterSecretMakesNoKeyOfTheNewEpoch(t *testing.T) {
	keyOfEpoch := func(epoch uint32) *rt.User {
		return rt.Start(t, alone, withMaster, func(c *relayer.Config) { c.Epoch = epoch }).User()
	}
	rotated := rt.Start(t, alone, func(c *relayer.Config) {
		c.Epoch, c.Master, c.OldMasters = 1, bytes.Repeat([]byte{2}, relayer.SecretSize), [][]byte{master}
	})
	pay := func(u *rt.User) error {
		u.URL = rotated.Coordinator.URL
		rt.Check(t, u.Enrol(t.Context(), ""))
		return u.Pay()
	}
	rt.Check(t, pay(keyOfEpoch(0)))
	rt.Refused(t, pay(keyOfEpoch(1)), api.GroupKeyMismatch)
}
