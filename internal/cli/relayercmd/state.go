package relayercmd

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/platform/files"
	"github.com/manyhands-mpc/manyhands/internal/platform/sealing"
	"github.com/manyhands-mpc/manyhands/internal/relayer"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
	"github.com/manyhands-mpc/manyhands/internal/relayer/store"
)

const (
	dataKeyFile  = "data.key"
	databaseFile = "relayer.db"
)

// state is the flags that find a relayer's database and its data key.
type state struct {
	dir      *string
	database func(defaultFile string) string
	dataKey  *kit.Secret
}

func stateFlags(cmd *cobra.Command, dir *string) *state {
	return &state{dir, kit.DatabaseFlag(cmd), kit.SecretFlag(cmd, "data-key", "the key that seals the database, in place of "+dataKeyFile+" in --dir")}
}

func (s *state) path(name string) string { return filepath.Join(*s.dir, name) }
func (s *state) source() string          { return s.database(s.path(databaseFile)) }

// open opens a relayer that exists.
func (s *state) open(ctx context.Context) (*store.Store, error) {
	key, err := s.key()
	if err == nil && !strings.Contains(s.source(), "://") {
		_, err = os.Stat(s.source())
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, kit.Hint(fmt.Errorf("there is no relayer here: %w", err), "give the --dir, --database and data key that it runs with")
	} else if err != nil {
		return nil, err
	}
	return s.openWith(ctx, key)
}

// openOrCreate makes a data key only for a database that has none yet.
func (s *state) openOrCreate(ctx context.Context) (*store.Store, error) {
	key, err := s.key()
	fresh := errors.Is(err, fs.ErrNotExist) && !s.keyIsGiven()
	if fresh {
		secret := make(api.Bytes, relayer.SecretSize)
		_, _ = rand.Read(secret) // it never fails
		if err := files.Create(s.path(dataKeyFile), []byte(secret.String()+"\n")); err != nil {
			return nil, err
		}
		key, err = s.key()
	}
	if err != nil {
		return nil, err
	}
	opened, err := s.openWith(ctx, key)
	if fresh && errors.Is(err, store.ErrDataKey) {
		_ = os.Remove(s.path(dataKeyFile)) // it has sealed nothing, and would only mislead
	}
	return opened, err
}

func (s *state) keyIsGiven() bool {
	text, err := s.dataKey.Value()
	return text != "" || err != nil
}

func (s *state) openWith(ctx context.Context, key *sealing.Key) (*store.Store, error) {
	opened, err := store.Open(ctx, s.source(), key)
	if errors.Is(err, store.ErrDataKey) {
		return nil, kit.Hint(err, "restore its %s to %s, or give it by --data-key-file", dataKeyFile, *s.dir)
	}
	return opened, err
}

func (s *state) key() (*sealing.Key, error) {
	secret, err := readSecret(s.dataKey, "the data key")
	if err == nil && secret == nil {
		var text []byte
		if text, err = files.ReadText(s.path(dataKeyFile), 1024); err == nil {
			secret, err = parseSecret(string(text), s.path(dataKeyFile))
		}
		clear(text)
	}
	if err != nil {
		return nil, err
	}
	defer clear(secret)
	return sealing.DeriveKey(secret, "relayer/v1/data-key")
}
