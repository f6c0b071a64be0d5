// Package relaytest runs real relays inside a test.
package relaytest

import (
	"path/filepath"
	"testing"

	"github.com/manyhands-mpc/manyhands/internal/relay"
	"github.com/manyhands-mpc/manyhands/internal/testenv"
)

// Start runs a relay on loopback until the test ends, and returns its URL. The
// relay has a fresh SQLite file and no rate per address, unless edits say otherwise.
func Start(t testing.TB, edits ...func(*relay.Config)) string {
	t.Helper()
	cfg := relay.DefaultConfig()
	cfg.Database = filepath.Join(t.TempDir(), "relay.db")
	cfg.RequestRate, cfg.SignupRate, cfg.Drain = 0, 0, 0
	cfg.Limits.Takeover = testenv.Patience // a busy machine is not a dead instance
	for _, edit := range edits {
		edit(&cfg)
	}
	url, stop, err := relay.StartLocal(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := stop(); err != nil {
			t.Error(err)
		}
	})
	return url
}
