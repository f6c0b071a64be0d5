// Package store is what a relayer remembers: passkeys, keys, epochs, and what
// each approval has been used for. Call [Open] first.
//
// Records are sealed under the data key and bound to their rows, so a copy of
// the database reveals no share, and a row written without that key is refused.
package store

import (
	"bytes"
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/platform/database"
	"github.com/manyhands-mpc/manyhands/internal/platform/sealing"
)

//go:embed migrations
var migrations embed.FS

const rememberedPoints = 1 << 13

// ErrNotFound means that there is no such key, passkey or account.
var ErrNotFound = errors.New("not found")

// A Store is safe for concurrent use, and on PostgreSQL by several processes.
type Store struct {
	db     *database.DB
	key    *sealing.Key
	points *lru.Cache[string, curve.Point]
	// Now is the clock.
	Now func() time.Time
}

// Open opens a SQLite file or a postgres:// URL. The data key must be the one
// that the database was first opened with.
func Open(ctx context.Context, source string, key *sealing.Key) (*Store, error) {
	db, err := database.Open(ctx, source, database.Schema{Name: "relayer", Migrations: migrations})
	if err != nil {
		return nil, err
	}
	s := &Store{db: db, key: key, Now: time.Now}
	s.points, _ = lru.New[string, curve.Point](rememberedPoints) // fails only for a size below 1
	if err := s.pinDataKey(ctx); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return s, nil
}

// ErrDataKey means that the database was made with another data key.
var ErrDataKey = errors.New("the database belongs to another data key")

func (s *Store) pinDataKey(ctx context.Context) error {
	check := s.Secret("data key check")
	return s.db.Write(ctx, func(ctx context.Context, tx *database.Tx) error {
		var pinned []byte
		err := tx.QueryRowContext(ctx, `UPDATE relayer_state SET data_key = COALESCE(data_key, $1) RETURNING data_key`, check[:]).Scan(&pinned)
		if err == nil && !bytes.Equal(pinned, check[:]) {
			return ErrDataKey
		}
		return err
	})
}

// Close releases the database.
func (s *Store) Close() error { return s.db.Close() }

// Ping reports whether the database answers.
func (s *Store) Ping(ctx context.Context) error { return s.db.Ping(ctx) }

// Secret derives a secret that all who share the data key agree on.
func (s *Store) Secret(purpose string) [32]byte { return s.key.Secret("relayer/v1/" + purpose) }

// Spend records item against a budget of limit distinct items, and reports
// whether it fits. An item that is already there fits, and costs nothing more.
// The record outlives a restart, and is kept until after expires.
func (s *Store) Spend(ctx context.Context, budget [32]byte, item []byte, limit int64, expires time.Time) (fits bool, err error) {
	err = s.db.Write(ctx, func(ctx context.Context, tx *database.Tx) error {
		if err := tx.Lock(ctx, fmt.Sprintf("relayer/budget/%x", budget)); err != nil {
			return err
		}
		var others int64
		err := tx.QueryRowContext(ctx, `SELECT COUNT(*) FROM relayer_spent WHERE budget = $1 AND item <> $2`, budget[:], item).Scan(&others)
		if fits = others < limit; err != nil || !fits {
			return err
		}
		_, err = tx.ExecContext(ctx, `INSERT INTO relayer_spent (budget, item, expires_at) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`,
			budget[:], item, expires.Unix())
		return err
	})
	return fits && err == nil, err
}

// Sweep deletes what has expired.
func (s *Store) Sweep(ctx context.Context) error {
	const margin = time.Hour // for a peer whose clock is behind
	before := s.Now().Add(-margin).Unix()
	return s.db.Write(ctx, func(ctx context.Context, tx *database.Tx) error {
		if _, err := tx.ExecContext(ctx, `DELETE FROM relayer_spent WHERE expires_at < $1`, before); err != nil {
			return err
		}
		_, err := tx.ExecContext(ctx, `DELETE FROM relayer_invitations WHERE expires_at < $1`, before)
		return err
	})
}

// change runs a statement that must affect a row.
func change(ctx context.Context, tx *database.Tx, statement string, args ...any) error {
	result, err := tx.ExecContext(ctx, statement, args...)
	if err != nil {
		return err
	}
	n, err := result.RowsAffected()
	if err == nil && n == 0 {
		return ErrNotFound
	}
	return err
}

func notFound(err error) error {
	if errors.Is(err, sql.ErrNoRows) {
		return ErrNotFound
	}
	return err
}
