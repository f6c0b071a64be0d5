package relay

import (
	"context"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"

	"github.com/manyhands-mpc/manyhands/internal/platform/ephemeral"
)

// stuckStore would answer only when the caller gives up.
type stuckStore struct {
	ephemeral.Service
	t *testing.T
}

func (s stuckStore) Ping(ctx context.Context) error {
	if _, ok := ctx.Deadline(); !ok {
		s.t.Error("the check would wait for ever")
	}
	return context.DeadlineExceeded
}

func TestHealthDoesNotWaitForStuckStorage(t *testing.T) {
	t.Parallel()
	cfg := DefaultConfig()
	cfg.Database = filepath.Join(t.TempDir(), "relay.db")
	r, err := Open(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	defer r.db.Close()
	defer r.shared.Close()
	r.shared = stuckStore{r.shared, t}
	for _, path := range []string{"/health", "/readyz"} {
		answer := httptest.NewRecorder()
		r.routes().ServeHTTP(answer, httptest.NewRequest(http.MethodGet, path, nil))
		if answer.Code != http.StatusServiceUnavailable {
			t.Errorf("%s: got %d", path, answer.Code)
		}
	}
}
