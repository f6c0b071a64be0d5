package signer

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"sync"

	"github.com/manyhands-mpc/manyhands/internal/mpc/lindell"
	"github.com/manyhands-mpc/manyhands/internal/platform/database"
	"github.com/manyhands-mpc/manyhands/internal/wallet/api"
)

// A client can craft its ciphertext so that whether the signature verifies
// tells it a bit of the signer's share (CVE-2023-33242). Lindell17 is therefore
// secure only if the first failure is the last. So decryptions under one key
// take turns, and each is marked on disk beforehand: a mark that outlives its
// decryption, as after a crash, counts as a failure.

// MaxFailures is the count at which a key can no longer be unlocked. It bounds
// what an attacker learns by talking an operator into unlocking.
const MaxFailures = 5

var errLocked = api.Errorf(api.KeyLocked,
	"the key is locked because a signature failed; only the signer's operator can unlock it")

const failMarked = `UPDATE signer_keys SET decrypting = FALSE, failures = failures + 1,
	state = CASE state WHEN 'active' THEN 'locked' ELSE state END WHERE decrypting`

// turn returns the mutex of a key, which it shares with some others.
func (s *store) turn(id api.KeyID) *sync.Mutex {
	return &s.turns[crc32.ChecksumIEEE([]byte(id))%uint32(len(s.turns))]
}

// attempt calls decrypt unless the key is locked, and locks it unless decrypt succeeds.
func (s *store) attempt(ctx context.Context, id api.KeyID, decrypt func() (*lindell.Signature, error)) (*lindell.Signature, error) {
	turn := s.turn(id)
	turn.Lock()
	defer turn.Unlock()
	// A client that hangs up must not leave the mark behind.
	ctx = context.WithoutCancel(ctx)

	const mark = "UPDATE signer_keys SET decrypting = TRUE WHERE id = $1 AND state = 'active' AND NOT decrypting"
	if marked, err := s.db.Exec(ctx, mark, id); err != nil {
		return nil, err
	} else if marked == 0 {
		return nil, s.lock(ctx, id)
	}
	signature, err := decrypt()
	if err != nil {
		return nil, s.lock(ctx, id)
	}
	if _, err := s.db.Exec(ctx, "UPDATE signer_keys SET decrypting = FALSE WHERE id = $1", id); err != nil {
		return nil, err
	}
	return signature, nil
}

// lock turns a key's mark into a failure. Should that write fail, the mark
// itself goes on stopping the key.
func (s *store) lock(ctx context.Context, id api.KeyID) error {
	if changed, err := s.db.Exec(ctx, failMarked+" AND id = $1", id); changed > 0 || err != nil {
		s.log.Error("key locked: a signature failed, which may be an attack on its share", "key", id, "error", err)
	}
	return errLocked
}

// settled returns k as it is to be reported or backed up. It waits for a
// decryption that is under way. A mark that remains is a failure that could not
// be written, as on a full disk, and is returned as one.
func (s *store) settled(ctx context.Context, k key) (key, error) {
	if !k.decrypting {
		return k, nil
	}
	turn := s.turn(k.ID)
	turn.Lock()
	defer turn.Unlock()
	k, err := get(ctx, s.db, k.ID)
	if k.decrypting {
		k.Failures++
		if k.State == api.Active {
			k.State = api.Locked
		}
	}
	return k, err
}

// lockInterrupted locks the keys that were decrypting when the signer last ran.
func (s *store) lockInterrupted(ctx context.Context) error {
	return s.db.Write(ctx, func(ctx context.Context, tx *database.Tx) error {
		rows, err := tx.QueryContext(ctx, failMarked+" RETURNING id")
		if err != nil {
			return err
		}
		defer rows.Close()
		for rows.Next() {
			var id string
			if err := rows.Scan(&id); err != nil {
				return err
			}
			s.log.Error("key locked: the signer stopped in the middle of a signature", "key", id)
		}
		return rows.Err()
	})
}

// Unlock lets a locked key of the signer in dir sign again, and returns how
// often it has failed. That count never goes down. The signer may be running.
func Unlock(ctx context.Context, dir string, id api.KeyID) (failures int, err error) {
	path := filepath.Join(dir, DatabaseFile)
	if _, err := os.Stat(path); err != nil {
		return 0, fmt.Errorf("%s is not a signer's folder: %w", dir, err)
	}
	db, err := database.Open(ctx, path, schema)
	if err != nil {
		return 0, err
	}
	err = db.Write(ctx, func(ctx context.Context, tx *database.Tx) error {
		k, err := get(ctx, tx, id)
		switch failures = k.Failures; {
		case err != nil:
			return err
		case k.State != api.Locked:
			return fmt.Errorf("the key is %s, not locked", k.State)
		case failures >= MaxFailures:
			return fmt.Errorf("the key has failed %d times, and stays locked", failures)
		}
		_, err = tx.ExecContext(ctx, "UPDATE signer_keys SET state = 'active' WHERE id = $1", id)
		return err
	})
	return failures, errors.Join(err, db.Close())
}
