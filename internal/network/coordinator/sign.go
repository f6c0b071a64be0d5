package coordinator

import (
	"context"
	"errors"
	"time"

	"github.com/google/uuid"

	"github.com/manyhands-mpc/manyhands/internal/mpc/scheme"
	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/audit"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
	"github.com/manyhands-mpc/manyhands/internal/network/selection"
)

// sign serves a request for a signature.
func (c *Coordinator) sign(ctx context.Context, r *api.Request) (any, error) {
	_, g, err := c.usableGroup(ctx, r, nil)
	if err != nil {
		return nil, err
	}
	if err := g.key.CheckMessage(r.Message, r.Derivation); err != nil {
		return nil, api.Errorf(api.InvalidParams, "%v", err)
	}
	if most := min(g.user.Count(), g.key.Threshold()); r.UserShares > most {
		return nil, api.Errorf(api.InvalidParams, "at most %d of the user's shares can sign with this key, not %d", most, r.UserShares)
	}
	if err := g.checkDevices(r.UserShares); err != nil {
		return nil, err
	}
	if r.UserShares == 0 {
		return c.signAndRecord(ctx, r, g, nil)
	}
	return c.openSession(ctx, r, 0, func(ctx context.Context, s *session) (any, error) {
		_, g, err := c.usableGroup(ctx, r, s)
		if err != nil {
			return nil, err
		}
		return c.signAndRecord(ctx, r, g, s)
	})
}

// signAndRecord runs a signing job (§15). The job lives in memory only, because
// the message may not be stored (§24). No signature leaves before its audit entry
// is on disk.
func (c *Coordinator) signAndRecord(ctx context.Context, r *api.Request, g *group, s *session) (_ *api.Signature, err error) {
	defer c.observe(link.Sign)(&err)
	event := audit.Event{Type: audit.KeySigned, AccountID: r.Account, KeyID: r.KeyID}
	signature, err := c.signWithRetry(ctx, r, g, s)
	if err != nil {
		if ctx.Err() == nil {
			event.Type, event.Details = audit.KeySigningFailed, map[string]api.Code{"code": api.CodeOf(err)}
			c.warn(ctx, "recording a failed signing", c.Store.Record(ctx, event))
		}
		return nil, err
	}
	if err := c.Store.Record(ctx, event); err != nil {
		return nil, err
	}
	reply := &api.Signature{KeyID: r.KeyID, Scheme: g.key.Scheme(), Signature: signature.Bytes, SignedAt: api.At(time.Now())}
	if g.key.Scheme() == scheme.ECDSA {
		reply.RecoveryID = new(int(signature.RecoveryID))
	}
	reply.PublicKey, err = g.key.Derive(r.Derivation)
	return reply, err
}

func (c *Coordinator) signWithRetry(ctx context.Context, r *api.Request, g *group, s *session) (scheme.Signature, error) {
	job, cancel := context.WithTimeout(ctx, c.SignTTL)
	defer cancel()
	var failed *failure
	for attempt := 1; ; attempt++ {
		signature, err := c.trySigning(job, r, g, attempt, failed)
		var retriable bool
		if failed, retriable = errors.AsType[*failure](err); !retriable {
			return signature, err
		}
		// The key may have been destroyed or reshared under the job, which is no
		// fault of its signers.
		_, present, err := c.usableGroup(ctx, r, s)
		if err != nil {
			return signature, err
		}
		if attempt == selection.MaxAttempts || failed.lostDevice() || job.Err() != nil {
			return signature, api.Errorf(api.SigningFailed, "signing failed: %s", failed.summary())
		}
		if present.sharing != g.sharing {
			g, failed = present, nil
		}
	}
}

// trySigning makes one attempt, with fresh nonces. The failure is that of the
// attempt before, if there was one.
func (c *Coordinator) trySigning(ctx context.Context, r *api.Request, g *group, attempt int, earlier *failure) (signature scheme.Signature, err error) {
	signers, err := c.chooseSigners(ctx, g, earlier)
	if err != nil {
		return signature, err
	}
	release, err := reserve(ctx, signers, signSlots)
	if err != nil {
		return signature, err
	}
	defer release()

	assign := link.Assign{
		Job: uuid.NewString(), Kind: link.Sign, Attempt: attempt,
		KeyID: r.KeyID, Sharing: g.sharing, Signers: seatsOf(signers), Request: &r.Signed,
	}
	short := c.RoundTimeout
	if g.devices != nil { // which may be on a slow connection
		short = max(short, c.SignTTL/2)
	}
	run, err := c.relay(ctx, assign.Job, signers, patience(attempt, short, c.SignTTL), same(assign))
	if err != nil {
		c.tell(signers, link.Abort{Job: assign.Job})
	} else if signature, err = g.key.Aggregate(link.Signing(r, assign.Job, assign.Signers), run.broadcasts); err != nil {
		err = protocolFailure(err)
	}
	keepScore(signers, err)
	if failed, ok := errors.AsType[*failure](err); ok {
		if g.strike(failed); failed.involved() == nil {
			// ECDSA cannot always say who cheated. Other signers get their turn.
			g.strike(&failure{accused: assign.Signers})
		}
		c.Log.Warn("an attempt to sign failed", "key", r.KeyID, "attempt", attempt, "nodes", g.nodes, "error", err)
	}
	return signature, err
}

// chooseSigners picks t holders (§15.2). There is only one retry, so that takes
// the first to answer a probe, and no node that has hung unnoticed.
func (c *Coordinator) chooseSigners(ctx context.Context, g *group, earlier *failure) ([]member, error) {
	members, err := g.enough(c.reachable(g.nodes))
	if err != nil {
		return nil, err
	}
	if earlier == nil || earlier.involved() == nil || g.needed() == 0 {
		return g.best(members), nil
	}
	if members, err = c.firstToAnswer(ctx, g.avoiding(members, earlier), g.needed(), same(link.Probe{})); err != nil {
		return nil, err
	}
	if members, err = g.enough(members); err != nil {
		return nil, err
	}
	return g.best(members), nil
}
