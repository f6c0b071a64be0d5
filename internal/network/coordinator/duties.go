package coordinator

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/scheme"
	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
	"github.com/manyhands-mpc/manyhands/internal/network/store"
)

// A duty is something that a node owes in a sharing: to activate its share, to
// discard it or to wipe it. Duties are stored with the change that causes them,
// and any coordinator may chase them: at once, when the node connects, and in
// every sweep until it has acknowledged.

// collectDuties chases all that one node owes and was due by the given time.
func (c *Coordinator) collectDuties(ctx context.Context, s *uplink, due time.Time) error {
	const page, atOnce = 1024, 16
	for after := ""; ; {
		sharings, err := c.Store.Duties(ctx, s.node.id, due, after, page)
		if err != nil || len(sharings) == 0 {
			return err
		}
		var chasing errgroup.Group
		chasing.SetLimit(atOnce)
		for _, id := range sharings {
			chasing.Go(func() error { return c.chaseByID(ctx, id, s.node.id) })
		}
		if err := chasing.Wait(); err != nil {
			return err
		}
		after = sharings[len(sharings)-1]
	}
}

func (c *Coordinator) chaseByID(ctx context.Context, sharingID, only string) error {
	sharing, err := c.Store.Sharing(ctx, sharingID)
	if err != nil {
		return err
	}
	key, err := c.Store.Key(ctx, sharing.KeyID)
	if err != nil {
		return err
	}
	_, err = c.chase(ctx, key.Policy, sharing, only, c.SignTTL)
	return err
}

// chase asks the connected nodes, or only the one named, for what they owe in a
// sharing, and records their answers.
func (c *Coordinator) chase(ctx context.Context, policy api.Policy, sharing *store.Sharing, only string, patience time.Duration) (store.Settlement, error) {
	var debtors []member
	for _, seat := range sharing.Seats {
		if s := c.registry.uplink(seat.Node); s != nil && seat.State.Owes() && (only == "" || only == seat.Node) {
			debtors = append(debtors, s.at(seat.Index))
		}
	}
	moves, err := c.demand(ctx, policy, sharing, debtors, patience)
	if err != nil {
		return store.Settlement{}, err
	}
	record, cancel := lasting(ctx)
	defer cancel()
	settled, err := c.Store.Settle(record, sharing.KeyID, sharing.ID, moves)
	for _, old := range settled.Retired {
		if err == nil {
			_, err := c.chase(ctx, policy, old, "", c.RoundTimeout)
			c.warn(ctx, "retiring shares", err)
		}
	}
	return settled, err
}

// demand returns a move for each debtor. One that did not pay stays where it is.
func (c *Coordinator) demand(ctx context.Context, policy api.Policy, sharing *store.Sharing, debtors []member, patience time.Duration) ([]store.Move, error) {
	if len(debtors) == 0 {
		return nil, nil
	}
	l, err := c.ledgerOf(ctx, policy, sharing)
	if err != nil {
		return nil, err
	}
	moves := make([]store.Move, len(debtors))
	for i, m := range debtors {
		state := sharing.Seats[m.seat-1].State
		moves[i] = store.Move{Seat: m.seat, From: state, To: state}
	}
	_, err = c.poll(ctx, debtors, patience, each(l.command), func(a answer) bool {
		if a.err == nil {
			if err := l.accept(&moves[a.from], a.reply); err != nil {
				c.Log.Warn("a node has not done what it owes",
					"node", debtors[a.from].node.id, "key", sharing.KeyID, "duty", moves[a.from].From, "error", err)
			}
		}
		return true
	})
	return moves, err
}

// A ledger makes the commands for a sharing's duties, and checks the replies.
type ledger struct {
	*Coordinator
	policy    api.Policy
	sharing   *store.Sharing
	key       *scheme.Key    // nil if the sharing failed
	successor *store.Sharing // nil unless it is retired
}

func (c *Coordinator) ledgerOf(ctx context.Context, policy api.Policy, sharing *store.Sharing) (l ledger, err error) {
	l = ledger{Coordinator: c, policy: policy, sharing: sharing}
	if sharing.State != store.Failed {
		l.key, err = scheme.LoadKey(sharing.Public)
	}
	if err == nil && sharing.Successor != "" {
		l.successor, err = c.Store.Sharing(ctx, sharing.Successor)
	}
	return l, err
}

func (l ledger) commit() link.Commit {
	s := l.sharing
	return link.Commit{KeyID: s.KeyID, Sharing: s.ID, Confirmations: s.Plan.Confirmations, Collected: s.User.Delegates > 0 && !s.Uncollected()}
}

func (l ledger) command(m member) link.Command {
	s, seat := l.sharing, l.sharing.Seats[m.seat-1]
	switch seat.State {
	case store.Activating:
		return l.commit()
	case store.Discarding:
		return link.Discard{KeyID: s.KeyID, Sharing: s.ID}
	}
	wipe := link.Wipe{KeyID: s.KeyID, Sharing: s.ID, Destruction: seat.Destruction, Successor: l.succession(m.seat), Uncollected: s.Uncollected()}
	if s.Count(store.Wiped) > 0 {
		for _, other := range s.Seats {
			wipe.Wiped = append(wipe.Wiped, other.Wiped)
		}
	}
	return wipe
}

// succession shows a seat of a retired sharing that another has taken over.
func (l ledger) succession(to mpc.Index) *link.Successor {
	next := l.successor
	if next == nil {
		return nil
	}
	proof := &link.Successor{Sharing: next.ID, Key: next.Public, Previous: next.Plan.Previous, Devices: next.User.Devices}
	for _, seat := range next.Seats {
		proof.Activations = append(proof.Activations, seat.Activation)
	}
	if approvals := next.Plan.Approvals[l.sharing.ID]; len(approvals) >= int(to) {
		proof.Approval = approvals[to-1]
	}
	if next.Plan.BySteward {
		proof.Attestations = next.Attestations()
	}
	return proof
}

// accept completes a move, if the reply shows that its duty is done.
func (l ledger) accept(move *store.Move, reply link.Reply) error {
	if reply.Refusal != nil {
		return reply.Refusal
	}
	switch move.From {
	case store.Activating:
		s := l.sharing
		statement := api.NewKeyStatement(l.policy, s.Plan.Request, l.key, s.User).As(s.Uncollected() && int(move.Seat) <= len(s.OfNodes()))
		if seat := s.Seats[move.Seat-1]; seat.Node == "" {
			reply.Attestation = nil // a device has no certificate
		} else if err := l.checkAttestation(reply.Attestation, seat, statement); err != nil {
			return err
		}
		if !link.Activated.Verify(l.key, move.Seat, reply.Activation) {
			return errors.New("its seat has not signed the activation")
		}
		move.To, move.Attestation, move.Activation = store.Held, reply.Attestation, reply.Activation
	case store.Wiping:
		// A node that has lost its disk has nothing to wipe, and no key to say so with.
		if reply.Wiped != nil && !link.Wiped.Verify(l.key, move.Seat, reply.Wiped) {
			return errors.New("its seat has not signed the acknowledgement")
		}
		move.To, move.Wiped = store.Wiped, reply.Wiped
	default:
		move.To = store.Discarded
	}
	return nil
}

// checkAttestation finds that a seat's own node has made a statement, just now.
func (c *Coordinator) checkAttestation(a *api.Attestation, seat store.Seat, statement api.Statement) error {
	if a == nil {
		return errors.New("the node has not attested")
	}
	if time.Since(a.SignedAt.Time).Abs() > api.ClockWindow {
		return fmt.Errorf("the node's clock says %s", a.SignedAt)
	}
	if _, provisional := statement.(api.Provisional); a.Provisional != provisional {
		return errors.New("the attestation is mislabelled")
	}
	peer, err := a.Verify(c.Identity.Trust, int(seat.Index), statement)
	if err == nil && peer.ID != seat.Node {
		return errors.New("the attestation is another node's")
	}
	return err
}
