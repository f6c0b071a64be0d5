package coordinator

import (
	"context"
	"errors"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/audit"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
	"github.com/manyhands-mpc/manyhands/internal/network/selection"
	"github.com/manyhands-mpc/manyhands/internal/network/store"
)

// create makes a key (§17.1), unless the request's idempotency key already has.
func (c *Coordinator) create(ctx context.Context, r *api.Request) (*api.Key, error) {
	job, cancel := c.detach(ctx)
	defer cancel()
	key, err := c.repeatOf(job, r)
	if errors.Is(err, store.ErrNotFound) {
		key, err = c.createAnew(job, r, nil)
	}
	if errors.Is(err, store.ErrRepeat) {
		key, err = c.repeatOf(job, r)
	}
	if errors.Is(err, store.ErrNotFound) {
		err = api.Errorf(api.DKGFailed, "another request to create this key was under way, and failed; try again")
	}
	if err != nil {
		return nil, err
	}
	return c.describe(ctx, key)
}

func creationInput(r *api.Request, attempt int) selection.Input {
	return selection.Input{
		RequestHash: r.Hash, Attempt: attempt, Terms: r.Terms(), T: r.Params.T, N: r.Params.N - r.Seats.Devices, Delegates: r.Seats.Delegates,
	}
}

func (c *Coordinator) createAnew(ctx context.Context, r *api.Request, s *session) (key *store.Key, err error) {
	defer c.observe(link.Create)(&err)
	var keyID string
	key, err = retry(ctx, func(attempt int, avoid []string) (*store.Key, []member, error) {
		group, members, err := c.draw(creationInput(r, attempt), avoid)
		if err != nil {
			return nil, nil, err
		}
		keyID, members = group.KeyID, append(members, s.seated(r.Params.N)...)
		key, err := c.tryCreating(ctx, r, group, members)
		return key, members, err
	})
	if code := api.CodeOf(err); code == api.DKGFailed || code == api.InsufficientNodes {
		ctx, cancel := lasting(ctx)
		defer cancel()
		event := audit.Event{Type: audit.KeyCreationFailed, AccountID: r.Account, KeyID: keyID, Details: map[string]api.Code{"code": code}}
		c.warn(ctx, "recording a failed creation", c.Store.Record(ctx, event))
	}
	return key, err
}

func (c *Coordinator) tryCreating(ctx context.Context, r *api.Request, group selection.Group, members []member) (_ *store.Key, err error) {
	release, err := reserve(ctx, members, keygenSlots)
	if err != nil {
		return nil, err
	}
	defer release()
	k := c.newKeygen(ctx, r.Policy(group.KeyID), store.Plan{Kind: link.Create, T: r.Params.T, Request: r.Hash}, members, r.Seats, group.Attempt)
	if err := c.Store.BeginCreation(ctx, k.policy, r.Params.IdempotencyKey, c.KeyQuota, k.sharing, group); err != nil {
		return nil, err
	}
	defer func() { k.finish(ctx, err) }()

	replies, seatKeys, err := k.takeSeats(ctx, same(link.Assign{
		Job: k.sharing.ID, Kind: link.Create, Attempt: group.Attempt, KeyID: group.KeyID, Request: &r.Signed,
	}))
	if err != nil {
		return nil, err
	}
	claims, err := k.claims(r, replies, seatKeys)
	if err != nil {
		return nil, err
	}
	if err := k.generate(ctx, link.Start{Job: k.sharing.ID, SeatKeys: seatKeys, Claims: claims}); err != nil {
		return nil, err
	}
	return k.commit(ctx, nil)
}

// repeatOf returns the key that an earlier request with the same idempotency key
// made. If that request is still running, perhaps on another coordinator, it
// watches the database for the outcome.
func (c *Coordinator) repeatOf(ctx context.Context, r *api.Request) (*store.Key, error) {
	if r.Params.IdempotencyKey == "" {
		return nil, store.ErrNotFound
	}
	for wait := 5 * time.Millisecond; ; wait = min(2*wait, 250*time.Millisecond) {
		key, err := c.Store.KeyOf(ctx, r.Account, r.Params.IdempotencyKey)
		switch {
		case ctx.Err() != nil:
			return nil, api.Errorf(api.DKGFailed, "an earlier request with this idempotency_key is still under way; try again")
		case err != nil:
			return nil, err
		case key.ParamsHash != r.Params.Hash():
			return nil, api.Errorf(api.InvalidParams, "params.idempotency_key has been used with other params")
		case key.State != store.Creating:
			return key, key.Usable()
		}
		select {
		case <-ctx.Done():
		case <-time.After(wait):
		}
	}
}
