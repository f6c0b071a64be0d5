package store

import (
	"context"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/cosign"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/platform/database"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
)

// Custody says where the relayer's share of a key is.
type Custody string

// The kinds of custody.
const (
	Stored      Custody = "kv"      // random, and sealed in the record
	Derived     Custody = "derived" // recomputed from a master secret
	Distributed Custody = "dkg"     // in pieces, one with each cosigner
)

// A Status says whether a key signs.
type Status string

// The statuses.
const (
	Active  Status = "active"
	Revoked Status = "revoked"
	Retired Status = "retired" // with its whole epoch
)

func (s Status) check() error {
	if s != Active {
		return api.Errorf(api.Unauthorized, "the key is %s", s)
	}
	return nil
}

// A Key is one machine's record of a user's key. Call [Key.Wipe] when done with it.
type Key struct {
	Owner
	cosign.Key
	Custody Custody
	Status  Status
	// Epoch is the one that the key was made in. With Counter, it selects a derived share.
	Epoch, Counter uint32

	// Holder is zero for the coordinator's record, or a cosigner's id.
	Holder mpc.Index
	// Secret is the relayer's share, or a cosigner's piece of it. A derived one is never stored.
	Secret curve.Scalar

	// Threshold and CosignerShares describe a distributed key. The public share
	// of cosigner i is at i-1.
	Threshold      int
	CosignerShares []curve.Point
	// Passkey is the one that a cosigner without a chain goes by for this key.
	Passkey *Passkey

	id near.PublicKey // of a key that was read, since encoding a point is slow
}

// ID returns the group key, which is also the key's name.
func (k *Key) ID() near.PublicKey {
	if k.id != (near.PublicKey{}) {
		return k.id
	}
	return near.PublicKey(k.Group.Bytes())
}

// Wipe erases the secret.
func (k *Key) Wipe() { k.Secret.Wipe() }

// CheckActive returns the refusal for a key that may not sign.
func (k *Key) CheckActive() error { return k.Status.check() }

func (k *Key) storesSecret() bool { return k.Custody == Stored || k.Holder != 0 }

func keyContext(id near.PublicKey, holder mpc.Index) [][]byte {
	return [][]byte{[]byte("relayer key"), id[:], codec.Uint(holder)}
}

// AddKey records a key. If there is a record already, that one stays.
func (s *Store) AddKey(ctx context.Context, k *Key) error {
	id, plain := k.ID(), k.encode()
	defer clear(plain)
	record := s.key.Seal(plain, keyContext(id, k.Holder)...)
	_, err := s.db.Exec(ctx, `
		INSERT INTO relayer_keys (id, holder, account, credential, custody, epoch, created_at, record)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT DO NOTHING`,
		id.String(), int64(k.Holder), string(k.Account), k.Credential.String(), string(k.Custody), int64(k.Epoch), s.Now().Unix(), record)
	return err
}

const statusColumn = `CASE WHEN revoked THEN 'revoked'
	WHEN epoch < (SELECT first_epoch FROM relayer_state) THEN 'retired' ELSE 'active' END`

// Key returns holder's record of a key, whatever its status, or [ErrNotFound].
func (s *Store) Key(ctx context.Context, id near.PublicKey, holder mpc.Index) (*Key, error) {
	k := &Key{Holder: holder, id: id}
	var record []byte
	err := s.db.QueryRowContext(ctx, `SELECT record, `+statusColumn+` FROM relayer_keys WHERE id = $1 AND holder = $2`,
		id.String(), int64(holder)).Scan(&record, &k.Status)
	if err != nil {
		return nil, notFound(err)
	}
	plain, err := s.key.Open(record, keyContext(id, holder)...)
	if err != nil {
		return nil, err
	}
	defer clear(plain)
	return k, k.decode(plain, s.readPoint)
}

// CheckActive is [Key.CheckActive] on the coordinator's record, without opening it.
func (s *Store) CheckActive(ctx context.Context, id near.PublicKey) error {
	var status Status
	err := s.db.QueryRowContext(ctx, `SELECT `+statusColumn+` FROM relayer_keys WHERE id = $1 AND holder = 0`, id.String()).Scan(&status)
	if err != nil {
		return notFound(err)
	}
	return status.check()
}

// SetRevoked revokes a key, or reinstates it. Revoking destroys nothing.
func (s *Store) SetRevoked(ctx context.Context, id near.PublicKey, revoked bool) error {
	return s.db.Write(ctx, func(ctx context.Context, tx *database.Tx) error {
		return change(ctx, tx, `UPDATE relayer_keys SET revoked = $1 WHERE id = $2`, revoked, id.String())
	})
}

// A Listing is what an operator sees of a key.
type Listing struct {
	ID        string    `json:"key"`
	Account   string    `json:"account"`
	Passkey   string    `json:"passkey"`
	Custody   Custody   `json:"custody"`
	Epoch     uint32    `json:"epoch"`
	Status    Status    `json:"status"`
	CreatedAt time.Time `json:"created_at"`
}

// Keys lists the keys of an account, or all keys if account is empty.
func (s *Store) Keys(ctx context.Context, account near.AccountID) ([]Listing, error) {
	rows, err := s.db.QueryContext(ctx, `
		SELECT id, account, credential, custody, epoch, `+statusColumn+`, created_at FROM relayer_keys
		WHERE account = $1 OR $1 = '' ORDER BY account, id, holder`, string(account))
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var list []Listing
	for rows.Next() {
		var l Listing
		var created int64
		if err := rows.Scan(&l.ID, &l.Account, &l.Passkey, &l.Custody, &l.Epoch, &l.Status, &created); err != nil {
			return nil, err
		}
		l.CreatedAt = time.Unix(created, 0).UTC()
		// A coordinator that is also a cosigner has two records of each key.
		if len(list) == 0 || list[len(list)-1].ID != l.ID {
			list = append(list, l)
		}
	}
	return list, rows.Err()
}
