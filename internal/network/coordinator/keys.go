package coordinator

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/mpc/scheme"
	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/store"
)

// key returns the key that a request names, if it is the caller's to act on.
func (c *Coordinator) key(ctx context.Context, r *api.Request) (*store.Key, error) {
	if !api.IsID(r.KeyID) {
		return nil, api.ErrKeyNotFound
	}
	key, err := c.Store.Key(ctx, r.KeyID)
	if errors.Is(err, store.ErrNotFound) || err == nil && (key.State == store.Creating || key.State == store.Stillborn) {
		return nil, api.ErrKeyNotFound
	}
	if err != nil {
		return nil, err
	}
	if err := key.Admit(r); err != nil {
		return nil, err
	}
	if key.State == api.Active && key.Expired(time.Now()) {
		if err := c.expire(ctx, key.KeyID); err != nil {
			return nil, err
		}
		return c.Store.Key(ctx, r.KeyID)
	}
	return key, nil
}

// usableGroup returns an active key and its holders, with those that have joined
// the session.
func (c *Coordinator) usableGroup(ctx context.Context, r *api.Request, s *session) (*store.Key, *group, error) {
	key, err := c.key(ctx, r)
	if err != nil {
		return nil, nil, err
	}
	if err := key.Usable(); err != nil {
		return nil, nil, err
	}
	g, err := c.group(ctx, key.SharingID)
	if err == nil {
		g, err = s.joining(g)
	}
	return key, g, err
}

func (c *Coordinator) get(ctx context.Context, r *api.Request) (*api.Key, error) {
	key, err := c.key(ctx, r)
	if err != nil {
		return nil, err
	}
	return c.describe(ctx, key)
}

// describe returns a key's metadata with its receipts.
func (c *Coordinator) describe(ctx context.Context, key *store.Key) (*api.Key, error) {
	sharing, err := c.Store.Sharing(ctx, key.SharingID)
	if err != nil {
		return nil, err
	}
	described, err := metadata(key, sharing.Public, sharing.User)
	if err != nil {
		return nil, err
	}
	if described.Receipt, err = receipt(key, sharing); err != nil || sharing.Ordinal == 1 {
		return &described, err
	}
	first, err := c.Store.FirstSharing(ctx, key.KeyID)
	if err != nil {
		return nil, err
	}
	described.CreationReceipt, err = receipt(key, first)
	return &described, err
}

func metadata(key *store.Key, encoded []byte, user api.UserSeats) (api.Key, error) {
	public, err := scheme.LoadKey(encoded)
	if err != nil {
		return api.Key{}, err
	}
	xpub, _ := public.XPub()
	return api.Key{
		KeyID:       key.KeyID,
		Scheme:      public.Scheme(),
		PublicKey:   public.PublicKey(),
		XPub:        xpub,
		T:           public.Threshold(),
		N:           len(public.Seats()),
		Epoch:       uint64(public.Epoch()),
		UserSeats:   user,
		State:       key.State,
		CreatedAt:   api.At(key.CreatedAt),
		ExpiresAt:   key.ExpiresAt,
		DestroyedAt: api.At(key.DestroyedAt),

		ServersCanSignAlone: user.ServersCanSign(public.Threshold(), len(public.Seats())),
	}, nil
}

func receipt(key *store.Key, sharing *store.Sharing) (*api.Receipt, error) {
	public, err := scheme.LoadKey(sharing.Public)
	if err != nil {
		return nil, err
	}
	statement := api.NewKeyStatement(key.Policy, sharing.Plan.Request, public, sharing.User)
	return &api.Receipt{Sharing: statement.Sharing, Attestations: sharing.Attestations()}, nil
}

// list returns a page of the caller's active keys. Keys that have just expired,
// or that the token's scope leaves out, can make a page short.
func (c *Coordinator) list(ctx context.Context, r *api.Request) (*api.KeyList, error) {
	after, afterID, err := parseCursor(r.Cursor)
	if err != nil {
		return nil, err
	}
	keys, err := c.Store.ActiveKeys(ctx, r.Account, after, afterID, r.Limit+1)
	if err != nil {
		return nil, err
	}
	page := &api.KeyList{Keys: []api.Key{}}
	if len(keys) > r.Limit {
		keys = keys[:r.Limit]
		last := keys[len(keys)-1]
		page.NextCursor = api.Bytes(fmt.Sprintf("%d %s", last.CreatedAt.UnixMicro(), last.KeyID)).String()
	}
	now := time.Now()
	for _, key := range keys {
		if key.Expired(now) || !r.Scope.AllowsKey(key.KeyID) {
			continue
		}
		described, err := metadata(&key.Key, key.Public, key.User)
		if err != nil {
			return nil, err
		}
		page.Keys = append(page.Keys, described)
	}
	return page, nil
}

func parseCursor(cursor string) (after time.Time, afterID string, err error) {
	if cursor == "" {
		return time.UnixMicro(0), "", nil
	}
	var decoded api.Bytes
	if decoded.UnmarshalText([]byte(cursor)) == nil {
		text, id, _ := strings.Cut(string(decoded), " ")
		if micros, err := strconv.ParseInt(text, 10, 64); err == nil && api.IsID(id) {
			return time.UnixMicro(micros), id, nil
		}
	}
	return after, "", api.Errorf(api.InvalidParams, "envelope.cursor is not a next_cursor that this API returned")
}
