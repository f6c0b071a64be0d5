package wallet_test

import (
	"archive/zip"
	"crypto/ecdsa"
	"crypto/elliptic"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"filippo.io/age"
	"github.com/go-json-experiment/json"

	"github.com/manyhands-mpc/manyhands/internal/wallet/api"
	"github.com/manyhands-mpc/manyhands/internal/wallet/client"
	"github.com/manyhands-mpc/manyhands/internal/wallet/portal"
)

// owners is what people hold of the stored wallets, and what they expect of them.
type owners struct {
	PortalKey string    `json:"portalBackupKey"`
	SignerKey string    `json:"signerBackupKey"`
	Locked    api.KeyID `json:"lockedKey"`
	Deleted   api.KeyID `json:"deletedKey"`
	Wallets   []struct {
		Name      string   `json:"name"`
		ID        string   `json:"passkeyId"`
		Handle    string   `json:"userHandle"`
		PRF       string   `json:"prf"`
		Key       []byte   `json:"passkeyKey"`
		Code      string   `json:"recoveryCode"`
		Addresses []string `json:"addresses"`
	} `json:"wallets"`
}

// TestVersion1StillOpens holds every release to what the first one stored. The
// archive has a portal's database, a signer's folder and a backup of each, with a
// split wallet, a whole one, a migrated one, a locked key and a deleted key.
// Never make it anew.
func TestVersion1StillOpens(t *testing.T) {
	archive, dir := must(zip.OpenReader("testdata/version1.zip")), t.TempDir()
	defer archive.Close()
	check(t, os.CopyFS(dir, archive))
	read := func(name string) []byte { return must(os.ReadFile(filepath.Join(dir, name))) }
	var o owners
	check(t, json.Unmarshal(read("owners.json"), &o))

	t.Run("databases", func(t *testing.T) {
		o.check(siteWithSigner(t, filepath.Join(dir, "signer"), signerKey, func(c *portal.Config) {
			c.DB = openDB(t, filepath.Join(dir, "portal.db"))
		}))
	})
	t.Run("backups", func(t *testing.T) {
		s := siteWithSigner(t, t.TempDir(), must(age.ParseX25519Identity(o.SignerKey)), func(c *portal.Config) {
			c.BackupKeys = keysOf(must(age.ParseX25519Identity(o.PortalKey)))
		})
		s.restore("restore", string(read("portal-backup.json")))
		s.restore("restore-mpc", string(read("signer-backup.json")))
		o.check(s)
	})
}

// check opens each wallet by its passkey and by its code, and signs with every key.
func (o *owners) check(s *site) {
	t := s.t
	if len(o.Wallets) != 3 {
		t.Fatalf("the archive has %d wallets", len(o.Wallets))
	}
	hasAddress := func(account client.Account, address string) bool { return account.Address == address }
	for _, w := range o.Wallets {
		key := must(ecdsa.ParseRawPrivateKey(elliptic.P256(), w.Key))
		info := s.device(passkey{id: w.ID, handle: w.Handle, prf: w.PRF, key: key, count: 100}).signAll()
		if info.Name != w.Name || !slices.EqualFunc(info.Accounts, w.Addresses, hasAddress) {
			t.Errorf("%s is now %s, with the accounts %v", w.Name, info.Name, info.Accounts)
		}
		recovered, _, err := s.device().client().Recover(t.Context(), w.Code, "Another passkey")
		check(t, err)
		if !slices.EqualFunc(recovered.Info().Accounts, w.Addresses, hasAddress) {
			t.Errorf("the code of %s opens another wallet", w.Name)
		}
	}
	for id, state := range map[api.KeyID]api.State{o.Locked: api.Locked, o.Deleted: api.Deleted} {
		headers, body := map[string]string{api.HeaderSuperadmin: adminToken}, must(json.Marshal(api.Ref{MPCKeyID: id}))
		var status api.KeyStatus
		check(t, api.Unwrap(must(s.call(http.MethodPost, api.MPCPrefix+api.Status, headers, body)), &status))
		if status.State != state {
			t.Errorf("a key that was %s is %q", state, status.State)
		}
	}
}
