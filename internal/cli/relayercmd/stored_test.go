package relayercmd

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
	rt "github.com/manyhands-mpc/manyhands/internal/relayer/relayertest"
	"github.com/manyhands-mpc/manyhands/internal/testenv"
)

// TestVersion1StillOpens holds every release to what the first one stored. The
// archive has the folders of a coordinator and its three cosigners, their secrets
// and public keys, an invitation, and a wallet with a key of each custody. Never
// make it anew.
func TestVersion1StillOpens(t *testing.T) {
	t.Setenv("MANYHANDS_PASSPHRASE", "fixture")
	dir := t.TempDir()
	rt.Check(t, exec.Command(testenv.Tool(t, "tar"), "-xzf", "testdata/version1.tar.gz", "-C", dir).Run())
	path := func(name string) string { return filepath.Join(dir, name) }
	text := func(name string) string { return strings.TrimSpace(string(rt.Must(os.ReadFile(path(name))))) }
	coordinator, user := folder{t, path("coordinator")}, folder{t, path("user")}

	roster := text("cosigners.json")
	for id := 1; id <= 3; id++ {
		url := folder{t, path(fmt.Sprint("cosigner-", id))}.serve("--role=cosigner", fmt.Sprint("--cosigner-id=", id),
			"--cosigners-t=2", "--cosigners="+text("cosigners.json"), "--coordinator-key="+text("coordinator.pub"))
		roster = strings.TrimSuffix(roster, "]") + fmt.Sprintf(`,{"cosignerId":%d,"relayerUrl":%q}]`, id, url)
	}
	settings := []string{"--epoch=2", "--cosigners-t=2", "--cosigners=" + roster, "--old-master-secrets-file=" + path("old-master.key")}
	coordinator.fails("not the one of epoch 2", append(settings, "--listen=127.0.0.1:0")...)
	url := "--relayer-url=" + coordinator.serve(append(settings, "--master-secret-file="+path("master.key"))...)

	for custody, id := range map[string]string{
		"kv":      "ed25519:9Hhni4pCSzwDPZyTUDJe8YCDwMHjrQaBkU4J36qMmJ9M",
		"derived": "ed25519:AYcUFG15zX8URYumWDdASsVaq2Jf8yWnZWWPUJsjpVGP",
		"dkg":     "ed25519:6X5MnJ4FqWMnaQVNczERX77RFFePHP344p1ig9ZQUiGP",
	} {
		key := rt.Must(near.ParsePublicKey(id))
		if !signs(key, user.run("client", "sign", "alice.near", transferFile(t, key), url)) {
			t.Errorf("the %s key made a bad signature", custody)
		}
	}
	revoked := rt.Must(near.ParsePublicKey("ed25519:mzXLPBVM8th1K5nQWgGp6H7TNyyWVY1eUVaeLhSygig"))
	user.fails("the key is revoked", "client", "sign", "alice.near", transferFile(t, revoked), url)
	user.run("client", "enrol", "bob.near", "--enrolment-token-file", path("invitation.txt"), url)
}

// transferFile writes a payload of alice.near, as an editor on Windows would.
func transferFile(t *testing.T, key near.PublicKey) string {
	path := filepath.Join(t.TempDir(), "transfer.json")
	rt.Check(t, os.WriteFile(path, fmt.Appendf(nil, "\uFEFF{\"kind\": \"near_tx\",\r\n"+
		`"txSigningRequests": [{"nearAccountId": "alice.near", "receiverId": "bob.near", "actions": [{"action_type": "Transfer", "deposit": "1"}]}],
		"transactionContext": {"nearPublicKeyStr": %q, "nextNonce": "1", "txBlockHash": %q}}`, key, near.Hash{}), 0o600))
	return path
}

// signs reports whether key signed a transaction, which is in base64.
func signs(key near.PublicKey, transaction string) bool {
	signed := rt.Must(base64.StdEncoding.DecodeString(transaction))
	digest := sha256.Sum256(signed[:len(signed)-1-ed25519.SignatureSize])
	return ed25519.Verify(key[:], digest[:], signed[len(signed)-ed25519.SignatureSize:])
}
