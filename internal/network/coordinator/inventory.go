package coordinator

import (
	"context"

	"github.com/manyhands-mpc/manyhands/internal/network/link"
	"github.com/manyhands-mpc/manyhands/internal/network/store"
)

// takeInventory compares what a node holds with what it should, once in each of
// its runs. They differ when the node, or the database, has been put back from a
// backup: shares that should be gone are wiped again, lost ones are marked stale,
// and keys that the nodes have destroyed stay destroyed.
func (c *Coordinator) takeInventory(ctx context.Context, s *uplink, boot string) error {
	for after := ""; ; {
		// The seats are read before the node is asked. Whatever changes in between
		// also changes the seat's state, and a move from the old one is ignored.
		postings, err := c.Store.Seats(ctx, s.node.id, after, link.MaxBatch)
		if err != nil {
			return err
		}
		if len(postings) == 0 {
			return c.Store.NodeChecked(ctx, s.node.id, boot)
		}
		var inventory link.Inventory
		for _, p := range postings {
			inventory.KeyIDs = append(inventory.KeyIDs, p.KeyID)
		}
		replies, err := c.ask(ctx, []member{s.at(0)}, c.KeygenTTL, same(inventory))
		if err != nil {
			return err
		}
		for _, p := range postings {
			if err := c.reconcile(ctx, s, p, replies[0].Inventory[p.SharingID]); err != nil {
				return err
			}
		}
		after = postings[len(postings)-1].SharingID
	}
}

func (c *Coordinator) reconcile(ctx context.Context, s *uplink, p store.Posting, held link.Held) error {
	move := store.Move{Seat: p.Seat, From: p.State, To: expectedAfter(p.State, held.State)}
	if move.To == move.From {
		return nil
	}
	if move.To == store.Wiped {
		g, err := c.group(ctx, p.SharingID)
		if err != nil {
			return err
		}
		if move.Destroyed = link.Wiped.Verify(g.key, p.Seat, held.Wiped); move.Destroyed {
			move.Wiped = held.Wiped
		} else {
			move.To = store.Stale
		}
	}
	c.Log.Warn("a node's share is not as recorded", "node", s.node.id, "key", p.KeyID, "recorded", move.From, "now", move.To)
	if _, err := c.Store.Settle(ctx, p.KeyID, p.SharingID, []store.Move{move}); err != nil || !move.To.Owes() {
		return err
	}
	return c.chaseByID(ctx, p.SharingID, s.node.id)
}

// expectedAfter returns the state that a seat should be in, given what its node has.
func expectedAfter(recorded store.SeatState, has link.HeldState) store.SeatState {
	present := has == link.Active || has == link.Pending
	switch {
	case recorded == store.Wiped && present:
		return store.Wiping
	case recorded == store.Discarded && present:
		return store.Discarding
	case recorded != store.Held && recorded != store.Stale:
		return recorded
	case has == link.Active:
		return store.Held
	case has == link.Pending:
		return store.Activating
	case has == link.Destroyed:
		return store.Wiped
	default:
		return store.Stale
	}
}
