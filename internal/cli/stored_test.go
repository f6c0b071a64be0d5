package cli

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/manyhands-mpc/manyhands/internal/testenv"
)

// unpack opens an archive of stored data. Its result runs a command beside that.
func unpack(t *testing.T, name string) (dir string, run func(program string, args ...string) string) {
	dir = t.TempDir()
	archive, _ := filepath.Abs(filepath.Join("testdata", name))
	run = func(program string, args ...string) string {
		t.Helper()
		cmd := exec.Command(program, args...)
		cmd.Dir = dir
		cmd.Env = append(os.Environ(), "MANYHANDS_DEV=dev", "MANYHANDS_BACKUP_PASSPHRASE=fixture", "MANYHANDS_SHARE_PASSPHRASE=fixture")
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%v: %v\n%s", args, err, out)
		}
		return string(out)
	}
	run(testenv.Tool(t, "tar"), "-xzf", archive)
	return dir, run
}

// TestVersion1StillOpens holds every release to what the first one stored. The
// archive has a development network with its CA, database, two nodes and account,
// a backup of its third node, and an export of its audit log. Never make it anew.
func TestVersion1StillOpens(t *testing.T) {
	t.Parallel()
	dir, run := unpack(t, "version1.tar.gz")
	binary := testenv.Binary(t)
	run(binary, "audit", "verify", "audit.jsonl", "--ca", "dev/ca.pem")
	run(binary, "admin", "restore", "node-3.age", "--dir", "dev/node-3")
	testenv.Start(t, binary, "dev", "--dir", filepath.Join(dir, "dev"), "--listen", "127.0.0.1:0", "--nodes", "3").Await("Ready at")

	keys := regexp.MustCompile(`[0-9a-f-]{36}`).FindAllString(run(binary, "key", "list"), -1)
	if len(keys) != 3 {
		t.Fatal("the keys are", keys)
	}
	for _, key := range keys {
		run(binary, "key", "sign", key, "hello", "--sha256")
		run(binary, "key", "refresh", key) // which needs every share
	}
	if log := run(binary, "audit", "export", "--dir", "dev"); !strings.Contains(log, "KEY_DESTROYED") {
		t.Error("the log has lost its past")
	}
	run(binary, "audit", "verify", "--dir", "dev")
}

// TestShareFilesStillOpen does the same for hybrid custody. The archive has a
// development network, and a share file of a 2-of-2 key in each scheme: made on the
// device, by a delegate, and refreshed. Never make it anew.
func TestShareFilesStillOpen(t *testing.T) {
	t.Parallel()
	dir, run := unpack(t, "hybrid1.tar.gz")
	binary := testenv.Binary(t)
	testenv.Start(t, binary, "dev", "--dir", filepath.Join(dir, "dev"), "--listen", "127.0.0.1:0", "--nodes", "3").Await("Ready at")
	for _, share := range []string{"ed25519.share", "ecdsa.share", "bip340.share"} {
		run(binary, "key", "sign", "--share", share, "-m", "hello", "--sha256")
	}
	run(binary, "key", "refresh", "--share", "ecdsa.share")
	run(binary, "audit", "verify", "--dir", "dev")
}
