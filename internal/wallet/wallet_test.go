package wallet_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/platform/ephemeral"
	"github.com/manyhands-mpc/manyhands/internal/testenv"
	"github.com/manyhands-mpc/manyhands/internal/wallet/api"
	"github.com/manyhands-mpc/manyhands/internal/wallet/client"
	"github.com/manyhands-mpc/manyhands/internal/wallet/portal"
)

func TestSplitWalletSigns(t *testing.T) {
	_, d := splitSite(t)
	info := d.signAll()
	if len(info.Accounts) != len(api.Chains) {
		t.Fatalf("accounts: %v", info.Accounts)
	}
	for i, a := range info.Accounts {
		if a.Chain != api.Chains[i] || a.Type != api.Share || a.Imported || a.MPCKeyID.Owner() != info.ID {
			t.Errorf("account %+v", a)
		}
	}
	if bytes.Equal(info.Accounts[3].PublicKey, info.Accounts[4].PublicKey) {
		t.Error("Solana and TON share a key")
	}
	for _, r := range append(d.traffic, saved.traffic...) {
		if bytes.Contains(r.body, []byte(saved.passkey.prf)) || bytes.Contains(r.body, []byte(saved.code)) {
			t.Errorf("a secret was sent to %s", r.path)
		}
	}
}

func TestPostgresAndRedisServeSeveralPortals(t *testing.T) {
	db := openDB(t, testenv.Postgres(t))
	sessions, err := ephemeral.Open(t.Context(), testenv.Redis(t))
	check(t, err)
	defer sessions.Close()
	s, d := splitSite(t, func(c *portal.Config) { c.DB, c.Sessions = db, sessions })

	session := d.mustLogin()
	s.start()
	check(t, d.client().AddPasskey(t.Context(), session, "Second"))
	d.signAll()
	s.mustAdmin("PUT config", `{"mpcEnabled":false}`)
	_, _, code := s.register("Whole")
	_, _, err = s.device().client().Recover(t.Context(), code, "Third")
	check(t, err)
	if report := s.restore("restore?mode=clean", s.mustAdmin("GET backup", "")); report.Restored != 2 {
		t.Errorf("report: %+v", report)
	}
	if status := s.mustAdmin("GET status", ""); !strings.Contains(status, `"wallets":2,"fullKeyWallets":1,"passkeys":4`) {
		t.Error(status)
	}
}

func TestFullKeysMigrate(t *testing.T) {
	s := newSite(t)
	s.mustAdmin("PUT config", `{"mpcEnabled":false}`)
	d, session, _ := s.register("Whole")
	before := d.signAll()
	if before.Accounts[0].Type != api.Full || before.MPCEnabled {
		t.Fatalf("wallet: %+v", before)
	}
	oldBackup := s.mustAdmin("GET backup", "")
	wantCode(t, d.client().Migrate(t.Context(), session), api.Forbidden)

	// A migration that is cut off part of the way loses nothing, and can be finished.
	s.mustAdmin("PUT config", `{"mpcEnabled":true}`)
	d.edit = func(path string, answer []byte) []byte {
		if path == api.MPCPrefix+api.Keygen {
			return nil
		}
		return answer
	}
	wantCode(t, d.client().Migrate(t.Context(), session), api.Network)
	d.edit = nil
	if accounts := d.signAll().Accounts; accounts[2].Type != api.Share || accounts[3].Type != api.Full {
		t.Fatalf("accounts: %+v", accounts)
	}
	check(t, d.client().Migrate(t.Context(), d.mustLogin()))

	s.restore("restore?mode=clean", oldBackup)
	for i, a := range d.signAll().Accounts {
		if a.Address != before.Accounts[i].Address || a.Type != api.Share || !a.Imported {
			t.Errorf("after migration: %+v", a)
		}
	}
}

func TestPasskeysAndRecoveryCode(t *testing.T) {
	s, first := splitSite(t)
	ctx := t.Context()
	session := first.mustLogin()
	accounts := session.Info().Accounts
	wantCode(t, first.client().RemovePasskey(ctx, session, first.passkeys[0].id), api.Conflict)

	second := s.device()
	check(t, second.client().AddPasskey(ctx, session, " <b>Key</b> "))
	if info := second.signAll(); !reflect.DeepEqual(info.Accounts, accounts) || info.Passkeys[1].Name != "<b>Key</b>" {
		t.Fatalf("second passkey: %+v", info)
	}

	check(t, second.client().RemovePasskey(ctx, second.mustLogin(), first.passkeys[0].id))
	_, err := first.login()
	wantCode(t, err, api.NotFound)
	_, err = first.client().SignRaw(ctx, session, "ton", []byte("after removal"))
	wantCode(t, err, api.Unauthorized)
	wantCode(t, first.client().AddPasskey(ctx, session, "Thief"), api.Unauthorized)

	third := s.device()
	typed := "\ufeff " + strings.NewReplacer("-", " ", "0", "o", "1", "l").Replace(strings.ToLower(saved.code)) + "\r\n"
	_, newCode, err := third.client().Recover(ctx, typed, "Phone")
	check(t, err)
	if !reflect.DeepEqual(third.signAll().Accounts, accounts) {
		t.Fatal("recovery gave other accounts")
	}
	_, _, err = s.device().client().Recover(ctx, saved.code, "Thief")
	wantCode(t, err, api.NotFound)
	_, _, err = s.device().client().Recover(ctx, newCode[1:], "Typo")
	wantCode(t, err, api.InvalidRequest)
	_, _, err = s.device().client().Recover(ctx, newCode, "Laptop")
	check(t, err)
}

func TestAFullWalletCanStillBeRecovered(t *testing.T) {
	s := newSite(t, noSigner)
	d, session, code := s.register("Many")
	for i := range 15 {
		check(t, d.client().AddPasskey(t.Context(), session, fmt.Sprint(i)))
	}
	wantCode(t, d.client().AddPasskey(t.Context(), session, "One more"), api.Conflict)
	_, _, err := s.device().client().Recover(t.Context(), code, "New")
	check(t, err)
}

func TestMissingOrChangedPRFMakesNoWallet(t *testing.T) {
	s := newSite(t, noSigner)
	plain := s.device()
	plain.noPRF = true
	_, _, err := plain.client().Register(t.Context(), "No PRF")
	wantCode(t, err, api.PRFMissing)
	_, err = plain.login()
	wantCode(t, err, api.NotFound)

	d, session, _ := s.register("Savings")
	wantCode(t, plain.client().AddPasskey(t.Context(), session, "No PRF"), api.PRFMissing)
	d.noPRF = true
	_, err = d.login()
	wantCode(t, err, api.PRFMissing)

	prf := d.passkeys[0].prf
	d.noPRF, d.passkeys[0].prf = false, b64(randomBytes(32))
	_, err = d.login()
	wantCode(t, err, api.PRFChanged)

	d.passkeys[0].prf = prf
	if !reflect.DeepEqual(d.mustLogin().Info(), session.Info()) {
		t.Error("the wallet has changed")
	}
	if status := s.mustAdmin("GET status", ""); !strings.Contains(status, `"wallets":1,`) {
		t.Error(status)
	}
}

func TestLoginRefusals(t *testing.T) {
	s := newSite(t, noSigner)
	d, _, _ := s.register("Savings")
	d.mustLogin()
	replay := d.last(api.LoginFinish)
	_, err := s.call(http.MethodPost, replay.path, replay.headers, replay.body)
	wantCode(t, err, api.SessionExpired)

	stranger, _, _ := s.register("Other")
	for name, spoil := range map[string]func(*device){
		"a subdomain":          func(d *device) { d.origin = "https://evil.wallet.example.com" },
		"no user verification": func(d *device) { d.flags = flagPresent },
		"another key":          func(d *device) { d.passkeys[0].key = stranger.passkeys[0].key },
		"another user handle":  func(d *device) { d.passkeys[0].handle = stranger.passkeys[0].handle },
		"a cloned counter":     func(d *device) { d.passkeys[0].count = 0 },
	} {
		spoiled := s.device(d.passkeys[0])
		spoil(spoiled)
		if _, err := spoiled.login(); api.CodeOf(err) != api.Unauthorized {
			t.Errorf("%s: %v", name, err)
		}
	}
	for _, name := range []string{" ", "two\nlines", strings.Repeat("é", 65)} {
		_, _, err := s.device().client().Register(t.Context(), name)
		wantCode(t, err, api.InvalidRequest)
	}
}

func TestATokenAloneChangesNothing(t *testing.T) {
	s, d := splitSite(t)
	_, err := d.client().ReplaceRecoveryCode(t.Context(), d.mustLogin())
	check(t, err)
	d.signAll()
	token := d.last(api.MPCPrefix + api.SignInit).headers["Authorization"]

	// A signed request is good for its own session only.
	old := d.last(api.RecoveryReplace)
	headers := maps.Clone(old.headers)
	headers["Authorization"] = token
	for _, route := range []string{api.RecoveryReplace, api.PasskeyBegin, api.PasskeyFinish, api.PasskeyRemove, api.Migrate} {
		_, err := s.call(http.MethodPost, route, headers, old.body)
		wantCode(t, err, api.Forbidden)
	}

	signing := d.last(api.MPCPrefix + api.SignInit)
	_, err = s.call(http.MethodPost, signing.path, map[string]string{"Authorization": token}, signing.body)
	wantCode(t, err, api.Forbidden)

	// Nor is the owner's signature enough without a session of that wallet.
	s.mustAdmin("PUT config", `{"mpcEnabled":false}`)
	other, session, _ := s.register("Other")
	check(t, other.client().AddPasskey(t.Context(), session, "Second"))
	for token, code := range map[string]api.Code{
		"": api.Unauthorized,
		other.last(api.RegisterFinish).headers["Authorization"]: api.Unauthorized,
		other.last(api.PasskeyBegin).headers["Authorization"]:   api.Forbidden,
	} {
		signing.headers["Authorization"] = token
		_, err := s.call(http.MethodPost, signing.path, signing.headers, signing.body)
		wantCode(t, err, code)
	}
}

func TestEditedRowsChangeNoAddress(t *testing.T) {
	s := newSite(t, noSigner)
	d, session, _ := s.register("Savings")
	s.register("Thief")
	exec := func(query string) { must(s.config.DB.Exec(t.Context(), query, session.Info().ID)) }

	exec("UPDATE wallet_addresses SET public_key = (SELECT MAX(public_key) FROM wallet_addresses WHERE user_id <> $1)")
	if !reflect.DeepEqual(d.mustLogin().Info(), session.Info()) {
		t.Error("an edited public key changed the wallet")
	}
	for _, source := range []string{"user_id = $1 AND chain_type = 'ton'", "user_id <> $1 AND chain_type = 'solana'"} {
		exec("UPDATE wallet_addresses SET encrypted_key = (SELECT encrypted_key FROM wallet_addresses WHERE " + source + ") " +
			"WHERE user_id = $1 AND chain_type = 'solana'")
		_, err := d.login()
		wantCode(t, err, api.Damaged)
	}
}

// spoil changes a hex digit in the middle of a field of the answers to a route.
func spoil(t *testing.T, route, field string) func(string, []byte) []byte {
	pattern := regexp.MustCompile(`"` + field + `":"([0-9a-f]+)"`)
	return func(path string, answer []byte) []byte {
		if path != api.MPCPrefix+route {
			return answer
		}
		at := pattern.FindSubmatchIndex(answer)
		if at == nil {
			t.Errorf("%s has no %s", route, field)
			return answer
		}
		if i := (at[2] + at[3]) / 2; answer[i] == '0' {
			answer[i] = '1'
		} else {
			answer[i] = '0'
		}
		return answer
	}
}

func TestACheatingSignerIsCaughtAndLocksNothing(t *testing.T) {
	s, d := splitSite(t)
	session := d.mustLogin()
	for _, c := range []struct{ chain, route, field string }{
		{"evm", api.SignInit, "serverR2Hex"},
		{"evm", api.SignInit, "proofHex"},
		{"evm", api.SignRound2, "r"},
		{"evm", api.SignRound2, "s"},
		{"ton", api.SignRound2, "signatureHex"},
	} {
		d.edit = spoil(t, c.route, c.field)
		_, err := d.client().SignRaw(t.Context(), session, c.chain, make([]byte, 32))
		wantCode(t, err, api.SignerFaulty)
	}
	d.edit = nil
	d.signAll()

	// The proofs of another wallet's keygen are no good for this one.
	s.signer.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer := saved.answers[api.MPCPrefix+r.URL.Path]
		if r.URL.Path == api.Status {
			answer = []byte(`{"success":true}`)
		}
		must(w.Write(answer))
	})
	_, _, err := s.device().client().Register(t.Context(), "Cheated")
	wantCode(t, err, api.SignerFaulty)
}

func TestNoSignerMeansNoWalletNotAWholeKey(t *testing.T) {
	s, d := splitSite(t)
	s.signer.Close()
	newcomer := s.device()
	_, _, err := newcomer.client().Register(t.Context(), "New")
	wantCode(t, err, api.SignerUnavailable)
	if len(newcomer.passkeys) > 0 {
		t.Error("a passkey was made in vain")
	}
	_, err = d.client().SignRaw(t.Context(), d.mustLogin(), "ton", []byte("hello"))
	wantCode(t, err, api.SignerUnavailable)
}

func TestAdapterRefusesTheWrongInput(t *testing.T) {
	_, d := splitSite(t)
	session := d.mustLogin()
	evm, ton := session.Info().Accounts[0], session.Info().Accounts[4]
	digest := make([]byte, 32)
	for chain, p := range map[string]client.Payload{
		"evm":     {Protocol: api.Secp256k1, PublicKey: evm.PublicKey, Message: digest[1:]},
		"bitcoin": {Protocol: api.Ed25519, PublicKey: evm.PublicKey, Message: digest},
		"solana":  {Protocol: api.Ed25519, PublicKey: ton.PublicKey, Message: digest},
		"ton":     {Protocol: api.Ed25519, PublicKey: ton.PublicKey, Message: make([]byte, api.MaxMessage+1)},
	} {
		_, err := d.client().SignShare(t.Context(), session, must(session.Context(chain)).ClientKeyData, p)
		wantCode(t, err, api.InvalidRequest)
		for _, private := range [][]byte{nil, digest, randomBytes(32)} {
			_, err = client.SignLocal(private, p)
			wantCode(t, err, api.InvalidRequest)
		}
	}
	_, err := d.client().SignRaw(t.Context(), session, "solana", make([]byte, api.MaxMessage))
	check(t, err)
}

func TestLimits(t *testing.T) {
	s := newSite(t, noSigner, func(c *portal.Config) { c.RegistrationsPerMinute = 1 })
	_, err := s.call(http.MethodPost, api.LoginFinish, nil, make([]byte, api.MaxRequest+1))
	wantCode(t, err, api.TooLarge)
	s.register("First")
	_, _, err = s.device().client().Register(t.Context(), "Second")
	wantCode(t, err, api.RateLimited)
}

// fullStore is a session store that has no room left.
type fullStore struct{ ephemeral.Service }

func (fullStore) Put(context.Context, string, []byte, time.Duration) error {
	return ephemeral.ErrUnavailable
}

func TestAFullSessionStoreShedsLoad(t *testing.T) {
	s := newSite(t, noSigner, func(c *portal.Config) { c.Sessions = fullStore{ephemeral.NewMemory()} })
	response, err := http.Post(s.url+api.LoginBegin, "application/json", nil)
	check(t, err)
	defer response.Body.Close()
	wantCode(t, api.Unwrap(must(io.ReadAll(response.Body)), nil), api.Unavailable)
	if response.StatusCode != http.StatusServiceUnavailable || response.Header.Get("Retry-After") == "" {
		t.Errorf("status %d, headers %v", response.StatusCode, response.Header)
	}
}

func TestHangingUpAlarmsNobody(t *testing.T) {
	var logged bytes.Buffer
	config := newSite(t).config
	config.Log = slog.New(slog.NewTextHandler(&logged, nil))
	gone, hangUp := context.WithCancel(t.Context())
	hangUp()
	request := httptest.NewRequestWithContext(gone, http.MethodPost, api.Recover, strings.NewReader(`{"proof":"00"}`))
	must(portal.New(t.Context(), config)).ServeHTTP(httptest.NewRecorder(), request)
	if logged.Len() > 0 {
		t.Error(logged.String())
	}
}
