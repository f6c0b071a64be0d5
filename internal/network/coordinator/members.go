package coordinator

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
)

// An endpoint takes commands to whoever holds a seat.
type endpoint interface {
	// post sends a command. It calls deliver at most once, with the reply or
	// with the reason that none will come, unless forget is called first.
	post(frame link.Frame, deliver func(link.Reply, error)) (forget func())
}

// A member is a seat in a job.
type member struct {
	seat mpc.Index
	to   endpoint
	node *node // nil for one of the owner's devices
}

func (s *uplink) at(seat mpc.Index) member { return member{seat: seat, to: s, node: s.node} }

// reachable returns the members for those of a group's nodes, given in seat
// order, that are online.
func (c *Coordinator) reachable(nodes []string) (members []member) {
	for i, id := range nodes {
		if s := c.registry.uplink(id); s != nil && s.state() == Online {
			members = append(members, s.at(mpc.Index(i+1)))
		}
	}
	return members
}

func seatsOf(members []member) []mpc.Index {
	seats := make([]mpc.Index, len(members))
	for i, m := range members {
		seats[i] = m.seat
	}
	return seats
}

func without(members []member, seats ...[]mpc.Index) []member {
	excluded := slices.Concat(seats...)
	return slices.DeleteFunc(slices.Clone(members), func(m member) bool { return slices.Contains(excluded, m.seat) })
}

// A failure is an attempt that its members did not finish. Another may succeed.
type failure struct {
	cause error
	// silent did not answer. Each of faulty refused, or broke the protocol before
	// the coordinator's eyes. The accused are so only by another member's word.
	silent, faulty, accused []mpc.Index
	// device says that it was one of the owner's devices that was silent, or refused.
	device bool
}

func (f *failure) Error() string {
	return fmt.Sprintf("%v (seats silent: %v, at fault: %v, accused: %v)", f.cause, f.silent, f.faulty, f.accused)
}

func (f *failure) involved() []mpc.Index { return slices.Concat(f.silent, f.faulty, f.accused) }

// lostDevice reports whether another attempt would wait for the same device in vain.
func (f *failure) lostDevice() bool { return f.device && len(f.silent) > 0 }

// summary is what a user may learn: nothing that a node wrote, and no node's name.
func (f *failure) summary() string {
	who := "a node"
	if f.device {
		who = "a device"
	}
	if len(f.silent) > 0 {
		return who + " did not answer"
	}
	if refusal, ok := errors.AsType[*link.Refusal](f.cause); ok && refusal.Code.Known() {
		return fmt.Sprintf("%s refused the request with %s", who, refusal.Code)
	}
	return who + " refused or broke the protocol"
}

func fault(seat mpc.Index, format string, args ...any) *failure {
	return &failure{cause: fmt.Errorf(format, args...), faulty: []mpc.Index{seat}}
}

// protocolFailure blames the seats that a protocol's error names. Their
// messages came over authenticated links, so the blame is certain.
func protocolFailure(err error) *failure { return &failure{cause: err, faulty: mpc.SendersOf(err)} }

// An answer is a member's reply to a command, or why there is none.
type answer struct {
	from  int // position among the members asked
	reply link.Reply
	err   error
}

// An order gives the command for a member. Members that get the same pointer
// get the same frame, which is signed once.
type order func(member) *link.Command

func same(command link.Command) order { return func(member) *link.Command { return &command } }

func each(command func(member) link.Command) order {
	return func(m member) *link.Command { return new(command(m)) }
}

// poll sends each member its command and passes on their answers as they come,
// until take has had enough or patience runs out. It returns the positions of
// the members that have not answered.
func (c *Coordinator) poll(ctx context.Context, members []member, patience time.Duration, command order, take func(answer) (more bool)) (unanswered []int, err error) {
	answers := make(chan answer, len(members))
	var signed *link.Command
	var frame link.Frame
	for i, m := range members {
		if next := command(m); next != signed {
			if frame, err = c.sender.Sign(*next); err != nil {
				return nil, err
			}
			signed = next
		}
		forget := m.to.post(frame, func(reply link.Reply, err error) { answers <- answer{i, reply, err} })
		defer forget()
		unanswered = append(unanswered, i)
	}
	timeout := time.NewTimer(patience)
	defer timeout.Stop()
	for len(unanswered) > 0 {
		select {
		case a := <-answers:
			unanswered = slices.DeleteFunc(unanswered, func(i int) bool { return i == a.from })
			if !take(a) {
				return unanswered, nil
			}
		case <-timeout.C:
			return unanswered, nil
		case <-ctx.Done():
			if errors.Is(ctx.Err(), context.DeadlineExceeded) {
				return unanswered, nil
			}
			return nil, ctx.Err()
		}
	}
	return nil, nil
}

// ask returns every member's reply, or the [*failure] of the first that has none.
func (c *Coordinator) ask(ctx context.Context, members []member, patience time.Duration, command order) ([]link.Reply, error) {
	replies := make([]link.Reply, len(members))
	var failed *failure
	unanswered, err := c.poll(ctx, members, patience, command, func(a answer) bool {
		replies[a.from] = a.reply
		switch seat, device := []mpc.Index{members[a.from].seat}, members[a.from].node == nil; {
		case a.err != nil:
			failed = &failure{cause: a.err, silent: seat, device: device}
		case a.reply.Refusal != nil:
			accused := a.reply.Refusal.Culprits
			failed = &failure{cause: a.reply.Refusal, faulty: seat, accused: accused[:min(len(accused), len(members))], device: device}
		}
		return failed == nil
	})
	switch {
	case err != nil:
		return nil, err
	case failed != nil:
		return nil, failed
	case len(unanswered) > 0:
		failed = &failure{cause: errors.New("the round timed out")}
		for _, i := range unanswered {
			failed.silent = append(failed.silent, members[i].seat)
			failed.device = failed.device || members[i].node == nil
		}
		return nil, failed
	}
	return replies, nil
}

// firstToAnswer returns, in seat order, the first n members to give a reply
// that is no refusal, or fewer if there are not that many.
func (c *Coordinator) firstToAnswer(ctx context.Context, members []member, n int, command order) ([]member, error) {
	var quick []member
	_, err := c.poll(ctx, members, c.SignTTL, command, func(a answer) bool {
		if a.err == nil && a.reply.Refusal == nil {
			quick = append(quick, members[a.from])
		}
		return len(quick) < n
	})
	sortBySeat(quick)
	return quick, err
}

func sortBySeat(members []member) {
	slices.SortFunc(members, func(a, b member) int { return int(a.seat) - int(b.seat) })
}

// tell sends a command whose reply is of no interest.
func (c *Coordinator) tell(members []member, command link.Command) {
	if frame, err := c.sender.Sign(command); err == nil {
		for _, m := range members {
			m.to.post(frame, func(link.Reply, error) {})()
		}
	}
}

// keepScore adds the outcome of an attempt to its members' counts (§22.2).
func keepScore(members []member, err error) {
	failed, _ := errors.AsType[*failure](err)
	if failed != nil && slices.ContainsFunc(members, func(m member) bool { return m.node == nil }) {
		failed = &failure{silent: failed.silent} // anyone's device can accuse a node, or make it refuse
	}
	for _, m := range members {
		switch {
		case m.node == nil:
		case err == nil:
			m.node.completed.Add(1)
			m.node.failedInARow.Store(0)
			m.node.silentAt.Store(0)
		case failed != nil && slices.Contains(failed.involved(), m.seat):
			m.node.failed.Add(1)
			m.node.failedInARow.Add(1)
			if slices.Contains(failed.silent, m.seat) {
				m.node.silentAt.Store(time.Now().UnixNano())
			}
		}
	}
}
