package coordinator

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/store"
)

// destroy stops a key from signing at once, and has its nodes wipe their shares
// (§17.4). Those that are away are chased until they have.
func (c *Coordinator) destroy(ctx context.Context, r *api.Request) (*api.Destruction, error) {
	if _, err := c.key(ctx, r); err != nil {
		return nil, err
	}
	ctx, cancel := c.detach(ctx)
	defer cancel()
	destruction, err := c.Store.BeginDestruction(ctx, r.KeyID, &r.Signed)
	if err != nil {
		return nil, err
	}
	c.warn(ctx, "wiping shares", c.wipe(ctx, destruction))
	if destruction.Repeated {
		return nil, destruction.Key.Usable()
	}
	sharing, err := c.Store.Sharing(ctx, destruction.Key.SharingID)
	if err != nil {
		return nil, err
	}
	acknowledged := sharing.Count(store.Wiped)
	return &api.Destruction{
		KeyID:           r.KeyID,
		DestroyedAt:     api.At(destruction.Key.DestroyedAt),
		AckCount:        acknowledged,
		PendingAckCount: len(sharing.Nodes()) - acknowledged,
	}, nil
}

// expire destroys a key whose time is over. Its nodes know that for themselves.
func (c *Coordinator) expire(ctx context.Context, keyID string) error {
	destruction, err := c.Store.BeginDestruction(ctx, keyID, nil)
	if _, already := errors.AsType[*api.Error](err); already {
		return nil
	}
	if err != nil {
		return err
	}
	return c.wipe(ctx, destruction)
}

func (c *Coordinator) wipe(ctx context.Context, destruction store.Destruction) error {
	var chasing errgroup.Group
	for _, sharing := range destruction.Sharings {
		chasing.Go(func() error {
			_, err := c.chase(ctx, destruction.Key.Policy, sharing, "", c.RoundTimeout)
			return err
		})
	}
	return chasing.Wait()
}
