package relayer_test

import (
	"crypto/rand"
	"slices"
	"testing"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
	"github.com/manyhands-mpc/manyhands/internal/mpc/cosign"
	"github.com/manyhands-mpc/manyhands/internal/relayer"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
	"github.com/manyhands-mpc/manyhands/internal/relayer/authz"
	"github.com/manyhands-mpc/manyhands/internal/relayer/client"
	"github.com/manyhands-mpc/manyhands/internal/relayer/local"
	rt "github.com/manyhands-mpc/manyhands/internal/relayer/relayertest"
)

var alone local.Shape

func TestEvidenceIsReallyChecked(t *testing.T) {
	w := rt.Start(t, alone)
	u, other := w.User(), w.User()
	intent := rt.Must(api.ParsePayload(api.PurposeTransactions, u.Transfer(1).Payload)).Intent()
	type request = api.AuthorizeRequest
	by := func(change func(*client.Passkey)) func(*request) {
		return func(r *request) {
			passkey := *u.Passkey
			change(&passkey)
			r.Evidence = rt.Must(client.New(u.URL, u.Account, &passkey).Approve(t.Context(), intent, nil))
		}
	}
	for name, c := range map[string]struct {
		change func(*request)
		code   api.Code
		says   string
	}{
		"no evidence":        {func(r *request) { r.Assertion = nil }, api.Unauthorized, api.BadSessionToken},
		"short intent":       {func(r *request) { r.VRF.IntentDigest = r.VRF.IntentDigest[1:] }, api.InvalidIntentDigest, ""},
		"short policy":       {func(r *request) { r.VRF.PolicyDigest = r.VRF.IntentDigest[1:] }, api.InvalidSessionPolicyDigest, ""},
		"short block hash":   {func(r *request) { r.VRF.BlockHash = nil }, api.InvalidBody, "block_hash"},
		"changed intent":     {func(r *request) { r.VRF.IntentDigest[0]++ }, api.NotVerified, "vrf_input_data"},
		"changed proof":      {func(r *request) { r.VRF.Proof[40]++ }, api.NotVerified, "VRF proof"},
		"changed output":     {func(r *request) { r.VRF.Output[63]++ }, api.NotVerified, "vrf_output"},
		"changed signature":  {func(r *request) { r.Assertion.Response.Signature[0]++ }, api.NotVerified, "signature"},
		"user not verified":  {func(r *request) { r.Assertion.Response.AuthenticatorData[32] = 1 }, api.NotVerified, "authenticator response"},
		"another assertion":  {func(r *request) { r.Assertion = u.Approved(u.Transfer(1)).Assertion }, api.NotVerified, "challenge"},
		"unknown passkey":    {by(func(p *client.Passkey) { p.Secret[0]++ }), api.NotVerified, "not enrolled"},
		"another origin":     {by(func(p *client.Passkey) { p.Origin = "https://evil.example.com" }), api.NotVerified, "origin"},
		"another rpId":       {by(func(p *client.Passkey) { p.RPID = "example.org" }), api.NotVerified, "relying party"},
		"another digest":     {func(r *request) { r.Digest[0]++ }, api.SigningDigestMismatch, ""},
		"another's key":      {func(r *request) { r.KeyID, r.ClientShare = other.Key.ID, other.VerifyingShare() }, api.Unauthorized, "another account"},
		"another's payload":  {func(r *request) { r.Payload, r.Digest = other.Transfer(1).Payload, other.Transfer(1).Digest }, api.Unauthorized, "another account"},
		"another's share":    {func(r *request) { r.ClientShare = other.VerifyingShare() }, api.GroupKeyMismatch, ""},
		"an unknown key":     {func(r *request) { r.KeyID = near.PublicKey{1} }, api.MissingKey, ""},
		"an unknown purpose": {func(r *request) { r.Purpose = "raw" }, api.InvalidBody, "purpose"},
		"another intent": {func(r *request) {
			r.Evidence = rt.Must(u.Approve(t.Context(), make([]byte, 32), nil))
		}, api.IntentDigestMismatch, ""},
		"a made-up block": {func(r *request) {
			r.Evidence = rt.Must(u.ApproveAt(api.BlockHeader{Height: r.VRF.BlockHeight}, intent, nil))
		}, api.NotVerified, "did not issue"},
		"another VRF key": {func(r *request) {
			by(func(p *client.Passkey) { p.Secret[0]++ })(r)
			r.Assertion = rt.Must(u.Passkey.Assert(api.Bytes(r.VRF.Output[:32])))
		}, api.NotVerified, "not enrolled"},
	} {
		t.Run(name, func(t *testing.T) {
			// The relayer has accepted the original, which must not help the copy.
			r := u.Approved(u.Transfer(1))
			rt.Must(u.Authorize(r, ""))
			c.change(r)
			_, err := u.Authorize(r, "")
			rt.Refused(t, err, c.code, c.says)
		})
	}

	r := u.Approved(u.Transfer(1))
	w.Advance(-2 * time.Hour)
	rt.Refused(t, u.Try(r, ""), api.NotVerified, "not fresh")
	w.Advance(2 * time.Hour)
	rt.Check(t, u.Try(r, ""))
	w.Advance(authz.Freshness)
	rt.Refused(t, u.Try(r, ""), api.NotVerified, "not fresh")
}

func TestOneApprovalIsOneTransactionEvenAcrossARestart(t *testing.T) {
	w := rt.Start(t, alone)
	u := w.User()
	first, next := u.Approved(u.Transfer(1)), u.Transfer(2)
	next.Evidence = first.Evidence
	rt.Check(t, u.Try(first, ""))
	w.Restart(w.Coordinator)
	rt.Refused(t, u.Try(next, ""), api.NotVerified, "another signature")
	rt.Check(t, u.Try(first, "")) // the same transaction again does no harm
	rt.Check(t, u.Try(u.Approved(next), ""))
}

func TestTheSigningRoundsWorkOnce(t *testing.T) {
	w := rt.Start(t, alone)
	u := w.User()
	r := u.Approved(u.Transfer(1))
	G := api.Bytes(cosign.Curve.Generator().Bytes())
	init := func(id string, change func(*api.InitRequest)) error {
		request := api.InitRequest{MPCSessionID: id, KeyID: u.Key.ID, Account: u.Account, Digest: slices.Clone([]byte(r.Digest)), Commitment: api.Commitment{Hiding: G, Binding: G}}
		change(&request)
		return u.Post(t.Context(), api.PathSignInit, "", request, &api.InitResponse{})
	}
	unchanged := func(*api.InitRequest) {}
	for _, c := range []struct {
		change func(*api.InitRequest)
		code   api.Code
	}{
		{func(r *api.InitRequest) { r.Digest[0]++ }, api.Unauthorized},
		{func(r *api.InitRequest) { r.KeyID[0]++ }, api.Unauthorized},
		{func(r *api.InitRequest) { r.Account = "bob.testnet" }, api.Unauthorized},
		{func(r *api.InitRequest) { r.Commitment.Hiding = cosign.Curve.Identity().Bytes() }, api.InvalidBody},
		{func(r *api.InitRequest) { r.Commitment.Binding = make([]byte, 32) }, api.InvalidBody}, // of order 4
		{func(r *api.InitRequest) { r.Commitment.Binding = nil }, api.InvalidBody},
	} {
		id := rt.Must(u.Authorize(r, ""))
		rt.Refused(t, init(id, c.change), c.code)
		rt.Refused(t, init(id, unchanged), api.Unauthorized, "used")
	}

	attempt := u.Halfway()
	rt.Check(t, u.Complete(attempt))
	rt.Refused(t, u.Complete(attempt), api.Unauthorized)

	attempt = u.Halfway()
	attempt.Request.ClientShare[0] ^= 1
	rt.Refused(t, u.Complete(attempt), api.InvalidSignatureShare)
	attempt.Request.ClientShare[0] ^= 1
	rt.Refused(t, u.Complete(attempt), api.Unauthorized)

	id := rt.Must(u.Authorize(r, ""))
	w.Advance(time.Minute)
	rt.Refused(t, init(id, unchanged), api.Unauthorized, "expired")
}

func TestEnrolment(t *testing.T) {
	w := rt.Start(t, alone, func(c *relayer.Config) { c.OpenEnrolment = false })
	ctx, records := t.Context(), w.Coordinator.Config.Store
	u := rt.NewUser(t, w.Coordinator.URL)
	second := client.New(u.URL, u.Account, client.NewPasskey(rt.RPID))
	invite := func(account near.AccountID, valid time.Duration) string {
		return rt.Must(records.Invite(ctx, account, w.Now().Add(valid)))
	}

	_, err := u.Keygen(ctx)
	rt.Refused(t, err, api.NotVerified, "not enrolled")
	for _, token := range []string{"", rand.Text(), invite("bob.testnet", time.Hour), invite(u.Account, -time.Second)} {
		rt.Refused(t, u.Enrol(ctx, token), api.Unauthorized)
	}
	token := invite(u.Account, time.Hour)
	stolen := api.EnrolRequest{Account: u.Account, PublicKey: second.Passkey.PublicKey(), Token: token}
	stolen.Evidence = rt.Must(u.Approve(ctx, api.EnrolIntent(u.Account, rt.RPID, stolen.PublicKey), nil))
	rt.Refused(t, u.Post(ctx, api.PathEnrol, "", stolen, &api.Result{}), api.NotVerified)
	rt.Check(t, u.Enrol(ctx, token))
	rt.Refused(t, second.Enrol(ctx, token), api.Unauthorized, "used")
	u.NewKey()

	w.Restart(w.Coordinator, func(c *relayer.Config) { c.OpenEnrolment = true })
	rt.Refused(t, second.Enrol(ctx, ""), api.Unauthorized, "already has a passkey")
	rt.Check(t, second.Enrol(ctx, invite(u.Account, time.Hour)))
	r := u.Transfer(1)
	r.Evidence = rt.Must(second.Approve(ctx, rt.Must(api.ParsePayload(r.Purpose, r.Payload)).Intent(), nil))
	rt.Refused(t, u.Try(r, ""), api.Unauthorized, "another passkey")

	session := u.Session(5)
	rt.Check(t, records.RevokePasskey(ctx, u.Account, u.Passkey.ID()))
	rt.Refused(t, u.Pay(), api.NotVerified)
	rt.Refused(t, u.Try(u.Transfer(1), session), api.Unauthorized, "revoked")
	rt.Refused(t, u.Enrol(ctx, invite(u.Account, time.Hour)), api.Unauthorized, "already been enrolled")
}
