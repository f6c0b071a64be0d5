package coordinator

import (
	"context"
	"encoding/hex"
	"errors"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
	"github.com/manyhands-mpc/manyhands/internal/network/store"
)

// createSession begins to make a key whose seats are not all nodes'.
func (c *Coordinator) createSession(ctx context.Context, r *api.Request) (*api.Session, error) {
	// A shortage of nodes is better heard of now than once the devices have joined.
	if _, _, err := c.draw(creationInput(r, 1), nil); err != nil {
		return nil, err
	}
	return c.openSession(ctx, r, r.Seats.Devices, func(ctx context.Context, s *session) (any, error) {
		job, cancel := c.detach(ctx)
		defer cancel()
		key, err := c.createAnew(job, r, s)
		if err != nil {
			return nil, err
		}
		return c.describe(job, key)
	})
}

// sessionOf returns the session that a request names, with its key once that is made.
func (c *Coordinator) sessionOf(ctx context.Context, r *api.Request) (*store.Session, *store.Key, error) {
	if !api.IsID(r.SessionID) {
		return nil, nil, errNoSession
	}
	session, err := c.Store.Session(ctx, r.Account, r.SessionID)
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil, errNoSession
	}
	if err != nil || session.KeyID == "" || session.Failure != nil {
		return session, nil, err
	}
	key, err := c.Store.Key(ctx, session.KeyID)
	if err != nil || key.State == store.Creating {
		return session, nil, err
	}
	return session, key, nil
}

func (c *Coordinator) sessionStatus(ctx context.Context, r *api.Request) (*api.SessionStatus, error) {
	session, key, err := c.sessionOf(ctx, r)
	if err != nil {
		return nil, err
	}
	status := &api.SessionStatus{ID: session.ID, Status: api.Pending, ExpiresAt: api.At(session.ExpiresAt), Error: session.Failure}
	if session.KeyID == "" && status.Error == nil && time.Since(session.ExpiresAt) > 2*c.KeygenTTL {
		status.Error = &api.Error{Code: api.DKGFailed, Message: "the session's coordinator stopped before the key was made"}
	}
	if status.Error != nil {
		status.Status = api.Failed
	}
	if key == nil {
		return status, nil
	}
	described, err := c.describe(ctx, key)
	if err != nil {
		return nil, err
	}
	status.Status, status.CollectBy = api.Completed, api.At(session.CollectBy)
	status.KeyID, status.Scheme, status.PublicKey, status.XPub = described.KeyID, described.Scheme, described.PublicKey, described.XPub
	status.Receipt, status.ServersCanSignAlone = described.Receipt, &described.ServersCanSignAlone
	return status, nil
}

var errNoShare = api.Errorf(api.NotFound,
	"share not found or already retrieved: each can be retrieved once, after the session has completed and within %.0f minutes",
	api.CollectionWindow.Minutes())

// userShare passes on one delegate's share, which is sealed to the owner. The
// delegate gives it once, so that of two requests at most one gets it.
func (c *Coordinator) userShare(ctx context.Context, r *api.Request) (*api.UserShare, error) {
	session, key, err := c.sessionOf(ctx, r)
	switch {
	case err != nil:
		return nil, err
	case session.Delegates == 0:
		return nil, api.Errorf(api.Forbidden, "the session has no delegates, and nodes hand out no share")
	case key == nil || key.State != api.Active || !time.Now().Before(session.CollectBy):
		return nil, errNoShare
	}
	sharing, err := c.Store.FirstSharing(ctx, key.KeyID)
	if err != nil {
		return nil, err
	}
	// A share that has left its delegate is recorded, though its caller has gone.
	ctx, cancel := c.detach(ctx)
	defer cancel()
	refusal := errNoShare
	for _, seat := range sharing.WithDelegates() {
		var replies []link.Reply
		if u := c.registry.uplink(seat.Node); u != nil {
			replies, _ = c.ask(ctx, []member{u.at(seat.Index)}, c.SignTTL, same(link.Collect{KeyID: key.KeyID, Request: &r.Signed}))
		}
		if replies == nil {
			refusal = api.Errorf(api.InsufficientNodes, "a delegate that has a share is not available; try again")
		} else if replies[0].Share != nil {
			return c.handOver(ctx, session, seat, replies[0])
		}
	}
	return nil, refusal
}

func (c *Coordinator) handOver(ctx context.Context, session *store.Session, seat store.Seat, reply link.Reply) (*api.UserShare, error) {
	if err := c.checkAttestation(reply.Attestation, seat, api.NewHandover(session.ID, reply.Share)); err != nil {
		c.Log.Warn("a delegate has not vouched for its share", "node", seat.Node, "key", session.KeyID, "error", err)
		return nil, errNoShare
	}
	key, sharing, err := c.Store.Collect(ctx, session, seat.Index)
	if errors.Is(err, store.ErrNotFound) {
		return nil, errNoShare
	}
	if err != nil {
		return nil, err
	}
	g, err := c.group(ctx, sharing.ID)
	if err != nil {
		return nil, err
	}
	_, err = c.chase(ctx, key.Policy, sharing, "", c.RoundTimeout)
	c.warn(ctx, "telling nodes of a collection", err)
	return &api.UserShare{
		SessionID: session.ID, PartyID: seat.Node, Attestation: *reply.Attestation,
		Share: hex.EncodeToString(reply.Share), PublicKey: hex.EncodeToString(g.key.PublicKey()),
		Note: "The delegate has erased this share, and it cannot be retrieved again.",
	}, nil
}

// abandonKeys destroys the keys whose owners never came for their shares.
func (c *Coordinator) abandonKeys(ctx context.Context) error {
	late := func() ([]string, error) { return c.Store.UncollectedKeys(ctx, time.Now(), sweepBatch) }
	return c.drain(ctx, late, func(ctx context.Context, keyID string) error {
		destruction, err := c.Store.Abandon(ctx, keyID)
		if err != nil {
			return err
		}
		return c.wipe(ctx, destruction)
	})
}
