package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/device"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
)

// Devices are the user's part in a key of hybrid custody.
type Devices struct {
	// Shares take part from this process.
	Shares []*Share
	// Others is how many more do from elsewhere, each by [Client.Join] with one of the
	// codes that Invite is given. The call waits for them: ten minutes to create a
	// key, and otherwise four. Invite must not wait for them itself.
	Others int
	Invite func(code string)
}

func (d Devices) count() int { return len(d.Shares) + d.Others }

// With returns a client whose Create, Sign, Refresh and Reshare involve the user's
// shares, and which accepts no key that contradicts them.
func (c *Client) With(d Devices) *Client {
	with := *c
	with.devices = d
	with.devices.Shares = slices.Clone(d.Shares)
	return &with
}

// A job is a request that may need a session.
type job struct {
	keyID    string
	envelope api.Envelope
	body     []byte
	// devices join the session, and get new seats if it has any. Those that are
	// leaving join after them, and get none.
	devices Devices
	leaving []*Share
	// tickets are those of the devices' new seats, if they get any.
	tickets []device.Ticket
	// approve checks the proposal that answers a request, for a reshare.
	approve func(*api.Proposal, *api.Request) error
}

// ticket returns that of the job's device i, or one that leads to no seat.
func (j job) ticket(i int) device.Ticket {
	if i < len(j.tickets) {
		return j.tickets[i]
	}
	return device.NewTicket()
}

// newTickets returns the tickets for n seats, and the keys by which a request names them.
func newTickets(n int) (tickets []device.Ticket, keys []api.Bytes) {
	for i := range min(n, api.MaxGroupSize) {
		tickets = append(tickets, device.NewTicket())
		keys = append(keys, tickets[i].Public())
	}
	return tickets, keys
}

// retryJob is [Client.retry], unless another attempt would need people to join again.
func (c *Client) retryJob(ctx context.Context, try func() error) error {
	if c.devices.Others > 0 {
		return try()
	}
	return c.retry(ctx, try)
}

// do carries out a request on an existing key once, with the client's devices if
// it has any, and returns the request's hash.
func (c *Client) do(ctx context.Context, keyID string, e api.Envelope, reply any) (api.Digest, error) {
	if c.devices.count() == 0 {
		return c.send(ctx, keyID, e, reply)
	}
	release, err := hold(ctx, c.devices.Shares...)
	if err != nil {
		return api.Digest{}, err
	}
	defer release()
	s, err := c.run(ctx, job{keyID: keyID, envelope: e, devices: c.devices}, reply)
	return s.request, err
}

// A session is a job that the network has accepted.
type session struct {
	api.Session
	request api.Digest // what entitles its result: the approval, if there is one
}

// run opens a session and sees it to its end. The caller holds the shares.
func (c *Client) run(ctx context.Context, j job, reply any) (s session, err error) {
	request, err := c.open(ctx, j, &s.Session)
	if err != nil {
		return s, err
	}
	s.request = request.Hash
	patience := 4 * link.KeygenTTL
	if j.devices.Others > 0 {
		patience += request.Wait
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer time.AfterFunc(patience, func() { cancel(errors.New("the session has not ended in time")) }).Stop()

	var attending sync.WaitGroup
	// In the order of their tokens, with nil for those elsewhere.
	shares := slices.Concat(j.devices.Shares, make([]*Share, j.devices.Others), j.leaving)
	refusals, failures := make([]error, len(shares)), make([]error, len(shares))
	for i, share := range shares {
		if share == nil {
			continue
		}
		party := c.party(share, request, j.ticket(i))
		attending.Go(func() {
			defer party.Close()
			outcome, refusal, err := c.attend(ctx, s.ID, s.JoinTokens[api.DeviceName(i+1)], party.Handle)
			if refusals[i] = refusal; err != nil {
				cancel(err)
			} else {
				failures[i] = cmp.Or(finish(party, outcome), conclude(outcome, new(any)))
			}
		})
	}
	for i := len(j.devices.Shares); i < j.devices.count(); i++ {
		j.devices.Invite(joinCode(s.ID, s.JoinTokens[api.DeviceName(i+1)], j.ticket(i)))
	}
	outcome, refusal, err := c.attend(ctx, s.ID, s.OwnerToken, func(command link.Command) (link.Reply, error) {
		asked, ok := command.(link.Approve)
		if !ok || j.approve == nil || s.request != request.Hash {
			return link.Reply{}, nil
		}
		if err := j.approve(&asked.Proposal, request); err != nil {
			return link.Reply{}, err
		}
		approval, err := c.sign(j.keyID, api.Envelope{Action: api.ReshareKey, RosterHash: &asked.Proposal.RosterHash})
		s.request = approval.Hash()
		return link.Reply{Signed: &approval}, err
	})
	if err != nil {
		cancel(err)
	}
	if attending.Wait(); ctx.Err() != nil {
		return s, context.Cause(ctx)
	}
	return s, cmp.Or(conclude(outcome, reply, append(refusals, refusal)...), cmp.Or(failures...))
}

func finish(party *device.Party, outcome link.Outcome) error {
	if err := party.Finish(outcome); err != nil {
		return untrusted("%w", err)
	}
	return nil
}

// open sends the request that opens a session, and returns it as a node would read it.
func (c *Client) open(ctx context.Context, j job, opened *api.Session) (*api.Request, error) {
	if d := j.devices; d.Others < 0 || d.Others > 0 && d.Invite == nil {
		return nil, errors.New("the number of other devices must be zero, or positive with an Invite")
	}
	e := j.envelope
	if j.body != nil {
		e = e.WithBody(j.body)
	} else {
		e.UserShares = j.devices.count() + len(j.leaving)
	}
	var signed api.Signed
	err := c.retry(ctx, func() (err error) {
		if signed, err = c.sign(j.keyID, e); err != nil {
			return err
		}
		signed.Body = j.body
		return c.deliver(ctx, j.keyID, e, signed, opened)
	})
	if err != nil {
		return nil, err
	}
	if opened.ID != api.SessionID(signed.Hash()) {
		return nil, untrusted("the session is another request's")
	}
	return api.Parse(signed.Bytes(), e.Action, normalID(j.keyID))
}

func (c *Client) party(share *Share, request *api.Request, ticket device.Ticket) *device.Party {
	return &device.Party{File: share.file, Trust: c.trust, Verifier: c.verifier, Request: request, Ticket: ticket, Sign: c.sign}
}

// attend answers the commands that a token leads to, until the session's outcome.
// The refusal is the first that it has given on the way.
func (c *Client) attend(ctx context.Context, sessionID string, token []byte, handle func(link.Command) (link.Reply, error)) (outcome link.Outcome, refusal, err error) {
	const mostCommands = 128
	ref := api.SessionRef{ID: &sessionID, Token: token}
	for range mostCommands {
		command, err := c.nextCommand(ctx, &ref)
		if outcome, over := command.(link.Outcome); over || err != nil {
			return outcome, refusal, err
		}
		reply, err := handle(command)
		if err != nil {
			reply = link.Refuse(err)
		} else if reply.Refusal != nil {
			err = errors.New(reply.Refusal.Reason)
		}
		if refusal == nil {
			refusal = err
		}
		if reply.Refusal != nil { // whose reason may name the user's files
			reply.Refusal.Reason = "the device has told its user why"
		}
		if ref.Reply, err = json.Marshal(reply); err != nil {
			return outcome, refusal, err
		}
	}
	return outcome, refusal, untrusted("the session does not end")
}

// nextCommand sends the reply that ref holds, and waits for another command.
func (c *Client) nextCommand(ctx context.Context, ref *api.SessionRef) (link.Command, error) {
	// The network holds each request for seconds. One that did not must not make us spin.
	pace := time.NewTicker(firstBackoff)
	defer pace.Stop()
	for {
		params, err := json.Marshal(ref)
		if err != nil {
			return nil, err
		}
		var turn api.Turn
		if err := c.call(ctx, *ref.ID, api.Envelope{Action: api.JoinSession, Params: params}, &turn); err != nil {
			return nil, err
		}
		if ref.Reply = nil; turn.Number > ref.Answered {
			ref.Answered = turn.Number
			command, err := link.Received{Type: link.Type(turn.Type), Payload: turn.Command}.Command()
			if err != nil {
				return nil, untrusted("%w", err)
			}
			return command, nil
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-pace.C:
		}
	}
}

// conclude reads an outcome. To a failure it adds why this process refused, if it
// did, which the network was not told.
func conclude(outcome link.Outcome, reply any, refusals ...error) error {
	if outcome.Error == nil {
		if json.Unmarshal(outcome.Reply, reply) != nil {
			return errNotOurJSON
		}
		return nil
	}
	failure := errorFrom(*outcome.Error, api.Statuses[outcome.Error.Code])
	for _, refusal := range refusals {
		if refusal != nil {
			return fmt.Errorf("%w; this device refused: %w", failure, refusal)
		}
	}
	return failure
}
