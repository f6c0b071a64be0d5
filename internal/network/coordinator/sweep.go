package coordinator

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

// sweepBatch bounds what one sweep takes up of one kind of work.
const sweepBatch = 256

// Run does the work that no request prompts, until ctx ends. It then lets the
// requests under way finish, closes every link, and waits for all that it started.
func (c *Coordinator) Run(ctx context.Context) {
	var sweeps sync.WaitGroup
	repeat := func(what string, every time.Duration, sweep func(context.Context) error) {
		sweeps.Go(func() {
			ticker := time.NewTicker(every)
			defer ticker.Stop()
			for {
				select {
				case <-ctx.Done():
					return
				case <-ticker.C:
					c.warn(ctx, what, sweep(ctx))
				}
			}
		})
	}
	repeat("ending late jobs", c.Sweep, c.failLateJobs)
	repeat("destroying expired keys", c.Sweep, c.expireKeys)
	repeat("destroying uncollected keys", c.Sweep, c.abandonKeys)
	repeat("forgetting sessions", time.Minute, func(ctx context.Context) error { return c.Store.ForgetSessions(ctx, time.Now()) })
	repeat("chasing nodes", c.Sweep, c.chaseNodes)
	repeat("forgetting nonces", time.Minute, func(ctx context.Context) error { return c.Store.ForgetNonces(ctx, time.Now()) })
	repeat("forgetting idle accounts", min(c.KeepAccounts, time.Hour), func(ctx context.Context) error {
		return c.Store.ForgetIdleAccounts(ctx, time.Now().Add(-c.KeepAccounts))
	})
	if c.RefreshEvery > 0 {
		repeat("refreshing keys", c.Sweep, c.refreshOldKeys)
	}
	sweeps.Wait()

	c.serving.Lock()
	c.workMu.Lock()
	c.stop()
	c.workMu.Unlock()
	c.serving.Unlock()
	c.work.Wait()
}

// failLateJobs ends the jobs of coordinators that died, and proposals that were
// never approved.
func (c *Coordinator) failLateJobs(ctx context.Context) error {
	now := time.Now()
	late, err := c.Store.LateSharings(ctx, now, sweepBatch)
	for _, sharing := range late {
		if err := c.Store.Fail(ctx, sharing.KeyID, sharing.ID, now); err != nil {
			return err
		}
		c.background("discarding shares", func(ctx context.Context) error { return c.chaseByID(ctx, sharing.ID, "") })
	}
	return err
}

func (c *Coordinator) expireKeys(ctx context.Context) error {
	return c.drain(ctx, func() ([]string, error) { return c.Store.ExpiredKeys(ctx, time.Now(), sweepBatch) }, c.expire)
}

// drain works through the keys that next finds, a few at a time, until a batch
// comes short or some of the work fails.
func (c *Coordinator) drain(ctx context.Context, next func() ([]string, error), work func(ctx context.Context, keyID string) error) error {
	for {
		ids, err := next()
		var working errgroup.Group
		working.SetLimit(max(1, c.MaxKeygenJobs/2))
		for _, id := range ids {
			if ctx.Err() == nil {
				working.Go(func() error { return work(ctx, id) })
			}
		}
		if err := errors.Join(err, working.Wait()); err != nil || len(ids) < sweepBatch {
			return err
		}
	}
}

// chaseNodes picks up what nodes still owe, and the revocations that other
// coordinators have taken. Each node goes at its own pace.
func (c *Coordinator) chaseNodes(context.Context) error {
	for _, s := range c.registry.online() {
		if !s.sweeping.CompareAndSwap(false, true) {
			continue
		}
		c.background("chasing a node", func(context.Context) error {
			defer s.sweeping.Store(false)
			ctx := s.Context()
			c.warn(ctx, "chasing a node", errors.Join(c.collectDuties(ctx, s, time.Now()), c.sendRevocations(ctx, s)))
			return nil
		})
	}
	return nil
}
