package coordinator

import (
	"context"
	"errors"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
	"github.com/manyhands-mpc/manyhands/internal/network/store"
)

func (c *Coordinator) refreshOnRequest(ctx context.Context, r *api.Request) (any, error) {
	job := func(ctx context.Context, s *session) (any, error) {
		key, g, err := c.usableGroup(ctx, r, s)
		if err != nil {
			return nil, err
		}
		job, cancel := c.detach(ctx)
		defer cancel()
		if key, err = c.refresh(job, key, g, r); err != nil {
			return nil, err
		}
		return c.describe(job, key)
	}
	_, g, err := c.usableGroup(ctx, r, nil)
	switch {
	case err != nil:
		return nil, err
	case r.UserShares != g.user.Count():
		return nil, api.Errorf(api.UserSharesNeeded,
			"a refresh needs all of the user's shares, which are %d, and %d were offered; a reshare can replace a lost one", g.user.Count(), r.UserShares)
	case r.UserShares > 0:
		return c.openSession(ctx, r, 0, job)
	}
	return job(ctx, nil)
}

func (c *Coordinator) refreshOldKeys(ctx context.Context) error {
	claim := func() ([]string, error) {
		return c.Store.ClaimRefreshes(ctx, c.RefreshEvery, min(c.RefreshEvery, time.Hour), sweepBatch)
	}
	return c.drain(ctx, claim, func(ctx context.Context, keyID string) error {
		ctx, cancel := context.WithTimeout(ctx, c.KeygenTTL)
		defer cancel()
		key, err := c.Store.Key(ctx, keyID)
		if err != nil {
			return err
		}
		g, err := c.group(ctx, key.SharingID)
		if err == nil && g.user.Count() == 0 { // the others are their owners' to refresh
			_, err = c.refresh(ctx, key, g, nil)
		}
		if _, refused := errors.AsType[*api.Error](err); refused {
			c.Log.Info("a scheduled refresh must wait", "key", keyID, "cause", err)
			return nil
		}
		return err
	})
}

// refresh gives the same nodes new shares. It needs them all, since one that was
// left out would be left with a useless share. The request is nil if the refresh
// is a scheduled one.
func (c *Coordinator) refresh(ctx context.Context, key *store.Key, g *group, r *api.Request) (_ *store.Key, err error) {
	defer c.observe(link.Refresh)(&err)
	return retry(ctx, func(attempt int, _ []string) (*store.Key, []member, error) {
		members := c.reachable(g.nodes)
		if len(members) < g.servers() {
			return nil, nil, api.Errorf(api.InsufficientNodes,
				"a refresh needs all %d of the key's nodes, and %d are available; a reshare can replace the others",
				g.servers(), len(members))
		}
		if len(g.devices) < g.user.Count() {
			return nil, nil, store.ErrSuperseded
		}
		members = append(members, g.devices...)
		sortBySeat(members)
		k := c.newKeygen(ctx, key.Policy, store.Plan{Kind: link.Refresh, T: g.key.Threshold(), Request: link.HashOf(r)}, members, g.user.Renewed(), attempt)
		key, err := k.refresh(ctx, g, r, attempt)
		return key, members, err
	})
}

func (k *keygen) refresh(ctx context.Context, present *group, r *api.Request, attempt int) (_ *store.Key, err error) {
	release, err := reserve(ctx, k.members, keygenSlots)
	if err != nil {
		return nil, err
	}
	defer release()
	if err := k.Store.BeginChange(ctx, present.sharing, k.sharing, nil); err != nil {
		return nil, err
	}
	defer func() { k.finish(ctx, err) }()

	change := link.Change{T: k.sharing.Plan.T}
	if r != nil {
		change.Request = &r.Signed
	}
	replies, seatKeys, err := k.takeSeats(ctx, same(link.Assign{
		Job: k.sharing.ID, Kind: link.Refresh, Attempt: attempt, KeyID: k.policy.KeyID, Sharing: present.sharing, Request: change.Request,
	}))
	if err != nil {
		return nil, err
	}
	for _, reply := range replies {
		change.Endorsements = append(change.Endorsements, reply.Endorsement)
	}
	start, err := k.deal(ctx, present, k.members, seatKeys, change)
	if err == nil {
		err = k.generate(ctx, start)
	}
	if err != nil {
		return nil, err
	}
	return k.commit(ctx, nil)
}
