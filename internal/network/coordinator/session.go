package coordinator

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"golang.org/x/sync/errgroup"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
	"github.com/manyhands-mpc/manyhands/internal/network/store"
)

// A session is a job in which the owner's devices take part. It waits until they
// have all joined, and then runs as any other job does, with them among its
// members. A nil session is a job among nodes alone.
type session struct {
	*Coordinator
	request *api.Request
	// owner is whoever made the request. The first newSeats of the devices are to
	// get a share of a new key, or in a reshare.
	owner    *device
	devices  []*device
	newSeats int
	joinBy   time.Time
}

// A sessionJob returns what its request would be answered with outside a session.
type sessionJob func(context.Context, *session) (any, error)

// openSession invites the devices, and leaves the job to run in the background.
func (c *Coordinator) openSession(ctx context.Context, r *api.Request, newSeats int, job sessionJob) (_ *api.Session, err error) {
	leave, err := c.sessions.enter(r)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			leave()
		}
	}()
	s := &session{Coordinator: c, request: r, newSeats: newSeats, joinBy: r.Time.Add(r.Wait)}
	if now := time.Now(); now.Before(r.Time) || r.Action == api.CreateSession {
		s.joinBy = now.Add(r.Wait)
	}
	opened, err := s.invite()
	if err == nil && r.Action == api.CreateSession {
		err = c.Store.OpenSession(ctx, store.Session{ID: opened.ID, Account: r.Account, Delegates: r.Seats.Delegates, ExpiresAt: s.joinBy})
	}
	if err != nil {
		return nil, err
	}
	// The request holds serving, so the coordinator cannot be stopping yet.
	c.background("a session", func(ctx context.Context) error {
		defer leave()
		return s.run(ctx, job)
	})
	return opened, nil
}

// invite makes the mailboxes. Command 1 is the invitation in each, the owner's too.
func (s *session) invite() (*api.Session, error) {
	r := s.request
	opened := &api.Session{ID: api.SessionID(r.Hash), JoinTokens: map[string]api.Bytes{}, ExpiresAt: api.At(s.joinBy)}
	// A reshare runs two jobs, and waits for an approval in between.
	expiry := s.joinBy.Add(3*s.KeygenTTL + time.Minute)
	for i := 0; i <= r.UserShares; i++ {
		d, err := s.newDevice(s.stopping, r, expiry)
		if err != nil {
			return nil, err
		}
		var first link.Command = link.Probe{}
		if i == 0 {
			s.owner, opened.OwnerToken = d, d.token
		} else {
			first = link.Invite{Action: r.Action, KeyID: r.KeyID, Request: &r.Signed}
			s.devices, opened.JoinTokens[api.DeviceName(i)] = append(s.devices, d), d.token
		}
		command, err := link.Unsigned(first)
		if err == nil {
			_, err = d.write(command)
		}
		if err != nil {
			return nil, err
		}
	}
	return opened, nil
}

func (s *session) run(ctx context.Context, job sessionJob) error {
	var reply any
	err := s.gather(ctx)
	if err == nil {
		reply, err = job(ctx, s)
	}
	var outcome link.Outcome
	if err == nil {
		outcome.Reply, err = json.Marshal(reply)
	}
	if err != nil {
		outcome.Error = s.public(ctx, s.request, err)
	}
	ctx, cancel := lasting(ctx)
	defer cancel()
	if outcome.Error != nil && s.request.Action == api.CreateSession {
		s.warn(ctx, "recording a failed session", s.Store.FailSession(ctx, api.SessionID(s.request.Hash), outcome.Error))
	}
	err = nil
	for _, d := range append(s.devices, s.owner) {
		outcome.Discards, outcome.Wipes = s.leftovers(ctx, d)
		err = errors.Join(err, d.close(ctx, outcome))
	}
	return err
}

// maxHeld bounds the shares that a device may say it has.
const maxHeld = 16

// gather waits for every device to accept its invitation.
func (s *session) gather(ctx context.Context) error {
	waiting, cancel := context.WithDeadline(ctx, s.joinBy)
	defer cancel()
	joining, waiting := errgroup.WithContext(waiting)
	for i, d := range s.devices {
		joining.Go(func() error {
			reply, err := d.read(waiting, 1)
			switch {
			case err != nil && errors.Is(waiting.Err(), context.DeadlineExceeded):
				return api.Errorf(api.UserSharesNeeded, "%s did not join in time", api.DeviceName(i+1))
			case reply.Refusal != nil || len(reply.Inventory) > maxHeld || errors.Is(err, link.ErrMalformed):
				return api.Errorf(api.UserSharesNeeded, "%s declined to take part", api.DeviceName(i+1))
			}
			d.holds = reply.Inventory
			return err
		})
	}
	return joining.Wait()
}

// seated returns the members for the devices that take the last seats of n.
func (s *session) seated(n int) (members []member) {
	if s == nil {
		return nil
	}
	for i, d := range s.devices[:s.newSeats] {
		members = append(members, member{seat: mpc.Index(n - s.newSeats + i + 1), to: d})
	}
	return members
}

// joining returns a group with the devices that hold its shares. Only one that is
// here for a new seat may have none.
func (s *session) joining(g *group) (*group, error) {
	if s == nil {
		return g, nil
	}
	joined := *g
	for i, d := range s.devices {
		held := d.holds[g.sharing]
		switch {
		case held.State != link.Active && i < s.newSeats:
			continue
		case held.State != link.Active || int(held.Seat) <= g.servers() || int(held.Seat) > len(g.nodes):
			return nil, api.Errorf(api.UserSharesNeeded,
				"the share of %s is not one of the key's present ones; a refresh or reshare makes older copies useless", api.DeviceName(i+1))
		case slices.Contains(seatsOf(joined.devices), held.Seat):
			return nil, api.Errorf(api.UserSharesNeeded, "two devices have copies of one share, that of seat %d", held.Seat)
		}
		joined.devices = append(joined.devices, member{seat: held.Seat, to: d})
	}
	return &joined, nil
}

// approval has the owner check a proposal, and returns the request that approves it.
func (s *session) approval(ctx context.Context, proposal *api.Proposal) (*api.Request, error) {
	replies, err := s.ask(ctx, []member{{to: s.owner}}, s.KeygenTTL, same(link.Approve{Proposal: *proposal}))
	if err != nil || replies[0].Signed == nil {
		return nil, api.Errorf(api.DKGFailed, "the proposed group was not approved")
	}
	r, err := api.Parse(replies[0].Signed.Bytes(), api.ReshareKey, s.request.KeyID)
	if err != nil {
		return nil, err
	}
	if err := s.verifier.Verify(r, time.Now()); err != nil {
		return nil, err
	}
	if r.RosterHash == nil || r.SubKeyID() != s.request.SubKeyID() {
		return nil, api.Errorf(api.Forbidden, "the sub key that asked for the reshare must approve its roster_hash")
	}
	return r, nil
}

// leftovers returns the commands that rid a device of the shares that it came with
// and no longer needs. What it misses, it is told again in its next session.
func (s *session) leftovers(ctx context.Context, d *device) (discards []link.Discard, wipes []link.Wipe) {
	if len(d.holds) == 0 || len(d.holds) == 1 && s.request.Action == api.Sign {
		return nil, nil
	}
	key, err := s.Store.Key(ctx, s.request.KeyID)
	if err != nil {
		return nil, nil
	}
	var over []*store.Sharing
	for id, held := range d.holds {
		if !api.IsID(id) || held.Seat < 1 {
			continue
		}
		if old, err := s.Store.Sharing(ctx, id); err == nil && old.KeyID == key.KeyID && (old.State == store.Retired || old.State == store.Failed) {
			over = append(over, old)
		}
	}
	// Oldest first, as the device may need to have a successor in order to believe in it.
	slices.SortFunc(over, func(a, b *store.Sharing) int { return a.Ordinal - b.Ordinal })
	for _, old := range over {
		if d.holds[old.ID].State == link.Pending {
			discards = append(discards, link.Discard{KeyID: key.KeyID, Sharing: old.ID})
			continue
		}
		for _, old.Successor = range slices.Compact([]string{key.SharingID, cmp.Or(old.Successor, key.SharingID)}) {
			if l, err := s.ledgerOf(ctx, key.Policy, old); err == nil && l.successor.Ordinal > old.Ordinal {
				wipes = append(wipes, link.Wipe{KeyID: key.KeyID, Sharing: old.ID, Successor: l.succession(d.holds[old.ID].Seat)})
			}
		}
	}
	return discards, wipes
}
