package coordinator

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
	"github.com/manyhands-mpc/manyhands/internal/network/selection"
	"github.com/manyhands-mpc/manyhands/internal/network/store"
)

// reshare serves both steps: the first proposes a roster, the second approves it.
// With devices, both happen in one session.
func (c *Coordinator) reshare(ctx context.Context, r *api.Request) (any, error) {
	key, g, err := c.usableGroup(ctx, r, nil)
	if err != nil {
		return nil, err
	}
	if r.RosterHash != nil {
		return c.approve(ctx, r, key, g, nil, nil)
	}
	shape, err := nextShape(r, key, g)
	if err != nil {
		return nil, err
	}
	if r.UserShares == 0 {
		return c.propose(ctx, r, key, g, shape, nil)
	}
	return c.openSession(ctx, r, shape.Devices, func(ctx context.Context, s *session) (any, error) {
		key, g, err := c.usableGroup(ctx, r, s)
		if err != nil {
			return nil, err
		}
		proposal, err := c.propose(ctx, r, key, g, shape, s)
		if err != nil {
			return nil, err
		}
		approval, err := s.approval(ctx, proposal)
		if err != nil {
			return nil, err
		}
		return c.approve(ctx, approval, key, g, s, proposal.Claims)
	})
}

// nextShape returns the shape that a request asks for, if it can have it.
func nextShape(r *api.Request, key *store.Key, present *group) (api.Shape, error) {
	now := api.Shape{T: present.key.Threshold(), N: len(present.nodes), Devices: present.user.Count()}
	next := r.Reshare.Shape(now)
	switch err := next.Check(); {
	case err != nil:
		return next, err
	case r.Account != key.Owner && (next != now || now.Devices > 0 || r.UserShares > 0):
		return next, api.Errorf(api.Forbidden, "only the key's owner may change its threshold or group size, or reshare with devices")
	case r.UserShares < next.Devices:
		return next, api.Errorf(api.UserSharesNeeded, "the user is to hold %d shares, and %d devices were offered", next.Devices, r.UserShares)
	}
	return next, present.checkDevices(r.UserShares)
}

func (c *Coordinator) propose(ctx context.Context, r *api.Request, key *store.Key, present *group, shape api.Shape, s *session) (*api.Proposal, error) {
	ctx, cancel := c.detach(ctx)
	defer cancel()
	if _, err := present.enough(c.reachable(present.nodes)); err != nil {
		return nil, err
	}
	// Only ids that the registry knows reach the audit log, and no other text.
	excluded := slices.DeleteFunc(slices.Clone(r.Reshare.ExcludeNodes), func(id string) bool { return c.registry.uplink(id) == nil })
	return retry(ctx, func(attempt int, avoid []string) (*api.Proposal, []member, error) {
		in := selection.Input{RequestHash: r.Hash, Attempt: attempt, KeyID: key.KeyID, Excluded: excluded, T: shape.T, N: shape.N - shape.Devices}
		group, members, err := c.draw(in, avoid)
		if err != nil {
			return nil, nil, err
		}
		members = append(members, s.seated(shape.N)...)
		plan := store.Plan{Kind: link.Reshare, T: shape.T, Request: r.Hash, Previous: present.key.Hash()}
		proposal, err := c.newKeygen(ctx, key.Policy, plan, members, api.UserSeats{Devices: shape.Devices}, attempt).propose(ctx, r, present, group)
		return proposal, members, err
	})
}

func (k *keygen) propose(ctx context.Context, r *api.Request, present *group, group selection.Group) (_ *api.Proposal, err error) {
	if err := k.Store.BeginChange(ctx, present.sharing, k.sharing, &group); err != nil {
		return nil, err
	}
	defer func() { k.finish(ctx, err) }()
	replies, seatKeys, err := k.takeSeats(ctx, each(func(m member) link.Command {
		return link.Assign{
			Job: k.sharing.ID, Kind: link.Reshare, Attempt: group.Attempt, KeyID: k.policy.KeyID, Request: &r.Signed,
			Seat: m.seat, Policy: &k.policy, Previous: present.key.Bytes(),
		}
	}))
	if err != nil {
		return nil, err
	}
	plan := &k.sharing.Plan
	plan.SeatKeys = seatKeys
	roster := rosterOf(k.sharing)
	claims, err := k.claims(r, replies, seatKeys)
	if err != nil {
		return nil, err
	}
	for i, reply := range replies[:len(replies)-len(claims)] {
		if err := k.checkAttestation(reply.Attestation, k.sharing.Seats[i], roster.Offer(i+1)); err != nil {
			return nil, fault(k.members[i].seat, "an offer is invalid: %w", err)
		}
		plan.Offers = append(plan.Offers, *reply.Attestation)
	}
	k.sharing.Deadline = time.Now().Add(api.ProposalLifetime)
	if err := k.Store.Propose(ctx, k.sharing); err != nil {
		return nil, err
	}
	return &api.Proposal{
		Roster: roster, N: len(seatKeys), PreviousKey: present.key.Bytes(), Attestations: plan.Offers, Claims: claims,
		RosterHash: roster.Hash(), ExpiresAt: api.At(k.sharing.Deadline),
	}, nil
}

func rosterOf(s *store.Sharing) api.Roster {
	return api.Roster{KeyID: s.KeyID, Previous: s.Plan.Previous, T: s.Plan.T, SeatKeys: s.Plan.SeatKeys, Devices: s.User.Devices}
}

// approve carries out a proposal. Its seats serve once, so there is no second
// attempt: after a failure the owner asks for a new one.
func (c *Coordinator) approve(ctx context.Context, r *api.Request, key *store.Key, present *group, s *session, claims []api.Signed) (_ *api.Key, err error) {
	ctx, cancel := c.detach(ctx)
	defer cancel()
	sharing, err := c.Store.Proposal(ctx, key.KeyID)
	if errors.Is(err, store.ErrNotFound) || err == nil && rosterOf(sharing).Hash() != *r.RosterHash {
		return nil, api.Errorf(api.KeyBusy, "no proposal with that roster_hash is open: it was used, replaced, or has expired")
	}
	if err != nil {
		return nil, err
	}
	defer c.observe(link.Reshare)(&err)
	k := &keygen{c, key.Policy, sharing, append(c.reachable(sharing.Nodes()), s.seated(len(sharing.Seats))...), c.KeygenTTL}
	if len(k.members) != len(sharing.Seats) {
		return nil, api.Errorf(api.InsufficientNodes, "a proposed node is no longer available; ask for a new proposal")
	}
	key, err = k.reshare(ctx, r, present, claims)
	if failed, ok := errors.AsType[*failure](err); ok {
		return nil, keygenFailed(failed)
	}
	if err != nil {
		return nil, err
	}
	return c.describe(ctx, key)
}

func (k *keygen) reshare(ctx context.Context, r *api.Request, present *group, claims []api.Signed) (_ *store.Key, err error) {
	release, err := reserve(ctx, k.members, keygenSlots)
	if err != nil {
		return nil, err
	}
	defer release()
	plan := &k.sharing.Plan
	plan.Request, plan.BySteward = r.Hash, r.Account != k.policy.Owner
	k.sharing.Deadline, _ = ctx.Deadline()
	if err := k.Store.Approve(ctx, k.sharing); err != nil {
		return nil, err
	}
	defer func() { k.finish(ctx, err) }()

	change := link.Change{
		T: plan.T, Devices: k.sharing.User.Devices, Request: &r.Signed, Offers: plan.Offers, Claims: claims, Previous: plan.Previous,
	}
	start, err := k.findDealers(ctx, present, change)
	if err != nil {
		return nil, err
	}
	if err := k.generate(ctx, start); err != nil {
		if failed, ok := errors.AsType[*failure](err); ok {
			// Whom a new seat accuses on seeing the dealings is a dealer.
			present.strike(&failure{accused: failed.accused})
		}
		return nil, err
	}
	plan.SeatKeys, plan.Offers = nil, nil
	return k.commit(ctx, &r.Signed)
}

// findDealers tries sets of t holders until one has dealt. Dealing again to the
// same roster gives away nothing new.
func (k *keygen) findDealers(ctx context.Context, present *group, change link.Change) (link.Start, error) {
	dealing := *k
	dealing.patience = k.RoundTimeout
	var spent []mpc.Index
	for {
		candidates, err := present.enough(without(k.reachable(present.nodes), spent))
		if err != nil {
			return link.Start{}, err
		}
		if len(candidates) == present.needed() || present.devices != nil {
			dealing.patience = k.patience
		}
		start, err := dealing.deal(ctx, present, present.best(candidates), k.sharing.Plan.SeatKeys, change)
		failed, ok := errors.AsType[*failure](err)
		if !ok {
			return start, err
		}
		k.Log.Warn("dealing failed", "key", k.policy.KeyID, "nodes", present.nodes, "error", err)
		present.strike(failed)
		if spent = slices.Concat(spent, failed.silent, failed.faulty); failed.device || len(without(candidates, spent)) < present.needed() {
			return start, keygenFailed(failed)
		}
	}
}
