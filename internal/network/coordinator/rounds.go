package coordinator

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
	"github.com/manyhands-mpc/manyhands/internal/network/selection"
)

// Bounds on what members send, well above what any protocol needs. They keep an
// inbox within a frame, so that no member can make the coordinator's own send fail.
const (
	maxRounds      = 8
	maxMessageSize = 192 << 10
)

// A transcript is the public part of a finished run.
type transcript struct {
	broadcasts [][]mpc.Message // by round
	last       []link.Reply    // by member
}

// relay opens a protocol run with the given command, and carries each round's
// messages between the members until they are done (§21.3). It does not know
// which protocol they run.
func (c *Coordinator) relay(ctx context.Context, job string, members []member, patience time.Duration, command order) (transcript, error) {
	var t transcript
	for round := 1; round <= maxRounds; round++ {
		replies, err := c.ask(ctx, members, patience, command)
		if err != nil {
			return t, err
		}
		sent, err := gather(members, replies)
		if err != nil {
			return t, err
		}
		broadcasts := mpc.Inbox(sent, mpc.Broadcast)
		t.broadcasts, t.last = append(t.broadcasts, broadcasts), replies
		if done, err := finished(members, replies); done || err != nil {
			return t, err
		}
		inbox := func(m member) link.Command {
			return link.Round{Job: job, Number: round, Messages: link.Encode(mpc.Inbox(sent, m.seat))}
		}
		if command = each(inbox); len(broadcasts) == len(sent) {
			command = same(inbox(members[0]))
		}
	}
	return t, &failure{cause: errors.New("the protocol did not end")}
}

// gather collects a round's messages, having checked who they are from and for.
func gather(members []member, replies []link.Reply) (sent []mpc.Message, err error) {
	seats := seatsOf(members)
	for i, reply := range replies {
		var recipients []mpc.Index
		for _, m := range reply.Messages {
			known := m.To == mpc.Broadcast || m.To != m.From && slices.Contains(seats, m.To)
			if m.From != seats[i] || !known || slices.Contains(recipients, m.To) || len(m.Body) > maxMessageSize {
				return nil, fault(seats[i], "a message is misaddressed, repeated or too long")
			}
			recipients = append(recipients, m.To)
		}
		sent = append(sent, link.Decode(reply.Messages)...)
	}
	return sent, nil
}

// finished reports whether the members are done, which they must be together.
func finished(members []member, replies []link.Reply) (bool, error) {
	odd := minority(members, func(i, j int) bool { return replies[i].Done == replies[j].Done })
	if odd != nil {
		return false, &failure{cause: errors.New("the members disagree on whether the protocol has ended"), accused: odd}
	}
	return replies[0].Done, nil
}

// minority returns the seats of the members that differ from the largest number
// that agree.
func minority(members []member, agree func(i, j int) bool) []mpc.Index {
	var smallest []mpc.Index
	for i := range members {
		var others []mpc.Index
		for j, m := range members {
			if !agree(i, j) {
				others = append(others, m.seat)
			}
		}
		if others == nil {
			return nil
		}
		if smallest == nil || len(others) < len(smallest) {
			smallest = others
		}
	}
	return smallest
}

// patience is how long an attempt waits for a round. The first gives up early
// to leave time for the second, which has all that remains.
func patience(attempt int, short, ttl time.Duration) time.Duration {
	if attempt < selection.MaxAttempts {
		return short
	}
	return ttl
}
