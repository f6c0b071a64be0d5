package coordinator

import (
	"context"
	"sync"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
)

// revoke records a revocation, which gateways obey from then on, and passes it
// to the nodes. Those that are away get it before they are admitted again.
func (c *Coordinator) revoke(ctx context.Context, r *api.Request) (*api.Revoked, error) {
	subKeyID, err := r.Revoked()
	if err != nil {
		return nil, err
	}
	at, err := c.Store.Revoke(ctx, r.Account, subKeyID)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, c.RoundTimeout)
	defer cancel()
	var sending sync.WaitGroup
	for _, s := range c.registry.online() {
		sending.Go(func() { c.warn(ctx, "passing on a revocation", c.sendRevocations(ctx, s)) })
	}
	sending.Wait()
	return &api.Revoked{SubKeyID: subKeyID, RevokedAt: api.At(at)}, nil
}

// sendRevocations brings a node up to date. Each link starts from the first
// revocation, so a node that was restored from a backup misses none.
func (c *Coordinator) sendRevocations(ctx context.Context, s *uplink) error {
	for {
		after := s.revocations.Load()
		ids, last, err := c.Store.Revocations(ctx, after, link.MaxBatch)
		if err != nil || len(ids) == 0 {
			return err
		}
		if _, err := c.ask(ctx, []member{s.at(0)}, c.SignTTL, same(link.Revoke{SubKeyIDs: ids})); err != nil {
			return err
		}
		s.revocations.CompareAndSwap(after, last)
	}
}
