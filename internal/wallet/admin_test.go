package wallet_test

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/manyhands-mpc/manyhands/internal/wallet/api"
	"github.com/manyhands-mpc/manyhands/internal/wallet/backup"
	"github.com/manyhands-mpc/manyhands/internal/wallet/portal"
)

func wantText(t *testing.T, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Errorf("%q is not in %.300s", part, text)
	}
}

func TestAdminRoutesNeedTheToken(t *testing.T) {
	s := newSite(t)
	for _, route := range []string{
		"GET status", "GET config", "PUT config", "GET backup", "POST restore",
		"GET mpc-whitelist", "PUT mpc-whitelist", "GET backup-mpc", "POST restore-mpc", "POST ../mpc/status",
	} {
		method, path, _ := strings.Cut(route, " ")
		path = strings.Replace("/api/superadmin/"+path, "superadmin/../", "", 1)
		for _, token := range []string{"", authSecret} {
			_, err := s.call(method, path, map[string]string{api.HeaderSuperadmin: token}, []byte("{}"))
			wantCode(t, err, api.Unauthorized)
		}
	}
	_, err := s.call(http.MethodGet, "/api/superadmin/backup-mpc", map[string]string{api.HeaderSuperadmin: adminToken}, nil)
	wantCode(t, err, api.Forbidden)
}

func TestSignerSettings(t *testing.T) {
	s := newSite(t, noSigner)
	change := func(url, secret string) error {
		_, err := s.admin("PUT config", fmt.Sprintf(`{"mpcEnabled":true,"signerUrl":%q,"authSecret":%q}`, url, secret))
		return err
	}
	for _, c := range [][2]string{{"", ""}, {"http://signer.example.com", authSecret}, {"signer", authSecret}, {s.signer.URL, "short"}} {
		wantCode(t, change(c[0], c[1]), api.InvalidRequest)
	}
	wantText(t, s.mustAdmin("GET config", ""), `"mpcEnabled":false`)

	check(t, change(s.signer.URL, "not-the-signers-secret"))
	wantText(t, s.mustAdmin("GET status", ""), "does not accept the portal's MPC_AUTH_SECRET")
	check(t, change(" "+s.signer.URL+"/", authSecret+"\n"))
	wantText(t, s.mustAdmin("GET status", ""), `"signer":{"keys":0,"lockedKeys":0}`)
	check(t, change(s.signer.URL, ""))
	wantCode(t, change(s.signer.URL+"/elsewhere", ""), api.InvalidRequest)
	if config := s.mustAdmin("GET config", ""); strings.Contains(config, authSecret) {
		t.Error("the secret can be read back")
	}

	restored := newSite(t, noSigner)
	restored.restore("restore", s.mustAdmin("GET backup", ""))
	wantText(t, restored.mustAdmin("GET config", ""), `"mpcEnabled":true,"signerUrl":"`+s.signer.URL)

	_, err := newSite(t).admin("PUT config", `{"authSecret":"another-long-enough-secret"}`)
	wantCode(t, err, api.Conflict)
}

func TestKeyStatus(t *testing.T) {
	s, d := splitSite(t)
	account := d.mustLogin().Info().Accounts[0]
	for id, want := range map[api.KeyID]string{
		account.MPCKeyID:       fmt.Sprintf(`"hasKey":true,"state":"active","protocol":"secp256k1","publicKeyHex":"%x"`, account.PublicKey),
		account.MPCKeyID + "x": `"hasKey":false`,
	} {
		body := must(json.Marshal(api.Ref{MPCKeyID: id}))
		answer, err := s.call(http.MethodPost, "/api/mpc/status", map[string]string{api.HeaderSuperadmin: adminToken}, body)
		check(t, err)
		wantText(t, string(answer), want)
	}
}

func TestAllowList(t *testing.T) {
	guarded := []string{"GET backup-mpc", "POST restore-mpc", "PUT mpc-whitelist"}
	from := func(s *site, address, route, body string) error {
		method, path, _ := strings.Cut(route, " ")
		headers := map[string]string{api.HeaderSuperadmin: adminToken, api.HeaderBackupAuth: backupSecret, "X-Forwarded-For": address}
		_, err := s.call(method, "/api/superadmin/"+path, headers, []byte(body))
		return err
	}
	for _, whitelist := range [][]string{nil, {"203.0.113.7"}} {
		s := newSite(t, func(c *portal.Config) { c.Whitelist = whitelist })
		for _, route := range guarded {
			wantCode(t, from(s, "203.0.113.7", route, `{"whitelist":["127.0.0.1"]}`), api.Forbidden)
		}
		wantText(t, s.mustAdmin("GET mpc-whitelist", ""), `"yourIp":"127.0.0.1","yourIpWhitelisted":false`)
	}

	s := newSite(t, func(c *portal.Config) {
		c.Whitelist, c.Proxies = []string{"203.0.113.7"}, []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}
	})
	wantCode(t, from(s, "203.0.113.7", "PUT mpc-whitelist", `{"whitelist":["example.com"]}`), api.InvalidRequest)
	check(t, from(s, "203.0.113.7", "PUT mpc-whitelist", `{"whitelist":[" 198.51.100.9/24","2001:DB8::1"]}`))
	wantText(t, s.mustAdmin("GET mpc-whitelist", ""), `"whitelist":["203.0.113.7","198.51.100.0/24","2001:db8::1"]`)
	check(t, from(s, "198.51.100.200", "GET backup-mpc", ""))
	wantCode(t, from(s, "2001:db8::2", "GET backup-mpc", ""), api.Forbidden)
	wantCode(t, from(s, "2001:db8::1", "PUT mpc-whitelist", `{"whitelist":[]}`), api.InvalidRequest)
}

// rewrite decrypts the saved portal backup, edits it, and encrypts it again.
func rewrite(t *testing.T, edit func(tables map[string][]map[string]any)) string {
	type body struct {
		Database map[string][]map[string]any `json:"database"`
	}
	contents, err := backup.Open[body](keysOf(portalKey), backup.Portal, []byte(saved.portal))
	check(t, err)
	edit(contents.Database)
	return string(must(json.Marshal(must(backup.Make(keysOf(portalKey), backup.Portal, contents)))))
}

func TestABadFileChangesNothing(t *testing.T) {
	s, d := splitSite(t)
	s.mustAdmin("PUT config", `{"mpcEnabled":false}`)
	s.register("Not in the backup")
	before := s.mustAdmin("GET status", "")

	var damaged backup.File
	check(t, json.Unmarshal([]byte(saved.portal), &damaged))
	damaged.Encrypted[len(damaged.Encrypted)-1] ^= 1
	for _, c := range []struct{ route, file, want string }{
		{"restore", saved.signer, "a backup of the signer, not of the portal"},
		{"restore-mpc", saved.portal, "a backup of the portal, not of the signer"},
		{"restore", strings.Replace(saved.signer, "mpc-signer", "portal", 1), "another key"},
		{"restore-mpc", strings.Replace(saved.portal, "portal", "mpc-signer", 1), "another key"},
		{"restore", saved.portal[:len(saved.portal)/2], "cut short"},
		{"restore-mpc", "{}", "not a manyhands backup"},
		{"restore", strings.Replace(saved.portal, `"version":1`, `"version":2`, 1), "version 2"},
		{"restore", string(must(json.Marshal(damaged))), "damaged"},
		{"restore", rewrite(t, func(db map[string][]map[string]any) { db["wallet_users"] = nil }), "damaged"},
		{"restore", rewrite(t, func(db map[string][]map[string]any) { db["wallet_addresses"][0]["key_type"] = "?" }), "damaged"},
		// This one fails only after the other wallet has been removed.
		{"restore", rewrite(t, func(db map[string][]map[string]any) {
			db["passkey_encrypted_keys"] = append(db["passkey_encrypted_keys"], db["passkey_encrypted_keys"]...)
		}), "already registered"},
	} {
		_, err := s.admin("POST "+c.route+"?mode=clean", c.file)
		wantText(t, fmt.Sprint(err), c.want)
	}
	_, err := s.admin("POST restore?mode=replace", saved.portal)
	wantCode(t, err, api.InvalidRequest)
	if after := s.mustAdmin("GET status", ""); after != before {
		t.Errorf("before: %s\nafter: %s", before, after)
	}
	d.signAll()
}

func TestRestoreGoesForwardOnly(t *testing.T) {
	s, d := splitSite(t)
	want := func(r backup.Report, restored, kept, removed, warnings int) {
		t.Helper()
		if r.Restored != restored || r.Kept != kept || r.Removed != removed || len(r.Warnings) != warnings {
			t.Errorf("report: %+v", r)
		}
	}
	s.mustAdmin("PUT config", `{"mpcEnabled":false}`)
	later, _, _ := s.register("Later")
	want(s.restore("restore?mode=merge", "\ufeff"+saved.portal+"\r\n"), 0, 1, 0, 0)
	later.mustLogin()
	want(s.restore("restore?mode=clean", saved.portal), 1, 0, 1, 0)
	_, err := later.login()
	wantCode(t, err, api.NotFound)

	_, err = d.client().ReplaceRecoveryCode(t.Context(), d.mustLogin())
	check(t, err)
	want(s.restore("restore?mode=clean", saved.portal), 0, 1, 0, 0)
	_, _, err = s.device().client().Recover(t.Context(), saved.code, "Thief")
	wantCode(t, err, api.NotFound)

	empty := newSite(t)
	want(empty.restore("restore", saved.portal), 1, 0, 0, 1)
	want(empty.restore("restore", s.mustAdmin("GET backup", "")), 1, 0, 0, 0)
	_, _, err = empty.device().client().Recover(t.Context(), saved.code, "Thief")
	wantCode(t, err, api.NotFound)
}

func TestBackupsNeedTheirKeys(t *testing.T) {
	makeSaved(t)
	s := newSite(t, func(c *portal.Config) { c.BackupKeys = backup.Keys{} })
	_, err := s.admin("GET backup", "")
	wantText(t, fmt.Sprint(err), "--backup-recipient")
	_, err = s.admin("POST restore", saved.portal)
	wantText(t, fmt.Sprint(err), "--backup-identity")
}

func TestANewRPIDIsRefusedUnlessAccepted(t *testing.T) {
	const elsewhere = "https://new.example.com"
	s, _ := splitSite(t)
	s.config.Origin = elsewhere
	if _, err := portal.New(t.Context(), s.config); !errors.Is(err, portal.ErrNewRPID) {
		t.Fatal(err)
	}
	s.config.AcceptNewRPID = true
	s.start()
	d := s.device()
	d.origin = elsewhere
	_, _, err := d.client().Recover(t.Context(), saved.code, "At the new address")
	check(t, err)
	d.signAll()

	report := newSite(t, func(c *portal.Config) { c.Origin = elsewhere }).restore("restore", saved.portal)
	wantText(t, strings.Join(report.Warnings, " "), `RP ID "wallet.example.com"`)
}

func TestOriginAndRPID(t *testing.T) {
	for _, c := range []struct{ origin, rpID, want string }{
		{"HTTPS://Wallet.Example.com/ ", "", "wallet.example.com"},
		{"https://wallet.example.com:8443", "example.com", "example.com"},
		{"http://localhost:8790", "", "localhost"},
		{"https://wallet.example.com", "ample.com", ""},
		{"https://wallet.example.com/app", "", ""},
		{"http://wallet.example.com", "", ""},
		{"https://192.0.2.1", "", ""},
		{"wallet.example.com", "", ""},
	} {
		config := portal.Config{Origin: c.origin, RPID: c.rpID, SuperadminToken: adminToken}
		if err := config.Normalize(); (err == nil) != (c.want != "") || err == nil && config.RPID != c.want {
			t.Errorf("%+v: RP ID %q, error %v", c, config.RPID, err)
		}
	}
}

func TestARestoreLeavesNoReplacedPasskeyOnDisk(t *testing.T) {
	first, dir := newSite(t, noSigner), t.TempDir()
	d, session, _ := first.register("Savings")
	older, removed := first.mustAdmin("GET backup", ""), d.passkeys[0].id
	check(t, d.client().AddPasskey(t.Context(), session, "Second"))
	check(t, d.client().RemovePasskey(t.Context(), session, removed))

	second := newSite(t, noSigner, func(c *portal.Config) { c.DB = openDB(t, filepath.Join(dir, "portal.db")) })
	second.restore("restore", older)
	second.restore("restore", first.mustAdmin("GET backup", ""))
	for _, name := range must(filepath.Glob(filepath.Join(dir, "*"))) {
		if bytes.Contains(must(os.ReadFile(name)), []byte(removed)) {
			t.Errorf("%s still holds the removed passkey", filepath.Base(name))
		}
	}
}
