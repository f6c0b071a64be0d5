package device

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/holder"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
	"github.com/manyhands-mpc/manyhands/internal/network/pki"
)

// A Party is a device in one session. A node serves any request that the account
// has signed; a party serves only the one that its user has accepted. So neither
// the servers nor a stolen sub key, nor both together, can use its share unasked.
//
// Fill in the exported fields, pass it the session's commands in order, and close it.
type Party struct {
	File  *File // which the caller holds
	Trust *pki.Trust
	// Request is the accepted one, and NewSeat whether the device is to get a share.
	Request *api.Request
	NewSeat bool
	// Sign signs an envelope about a key with the device's sub key.
	Sign func(keyID string, e api.Envelope) (api.Signed, error)
	// Approved, if set, reports whether this process has itself approved a roster.
	Approved func(roster api.Digest) bool

	jobs    []string
	seatKey []byte // the latest that it has claimed
}

var kinds = map[api.Action]link.Kind{
	api.CreateSession: link.Create, api.Sign: link.Sign, api.RefreshKey: link.Refresh, api.ReshareKey: link.Reshare,
}

// ReadInvitation returns the request of an invitation, if the account signed it
// and it is the one that opened the session.
func ReadInvitation(invite link.Invite, v *api.Verifier, account, sessionID string) (*api.Request, error) {
	if kinds[invite.Action] == "" {
		return nil, errors.New("the invitation is to nothing that a device does")
	}
	r, err := holder.Authenticate(v, invite.Request, invite.Action, invite.KeyID, time.Now())
	switch {
	case err != nil:
		return nil, err
	case r.Account != account || api.SessionID(r.Hash) != sessionID:
		return nil, errors.New("the invitation is to another session")
	case r.Action != api.CreateSession && !r.Bound:
		return nil, errors.New("the request does not name its key")
	}
	return r, nil
}

var errNotAccepted = errors.New("the command is not for the request that the user accepted")

// Handle carries out a command, or says why not.
func (p *Party) Handle(command link.Command) (link.Reply, error) {
	switch c := command.(type) {
	case link.Invite:
		return p.join()
	case link.Assign:
		return p.assign(c)
	case link.Deal:
		if err := p.checkDeal(c); err != nil {
			return link.Reply{}, err
		}
	case link.Wipe:
		// The other proofs are the servers' or a sub key's. Neither may cost the user a
		// share, except for a later one.
		command = link.Wipe{KeyID: c.KeyID, Sharing: c.Sharing, Successor: c.Successor}
	case link.Start, link.Round, link.Abort, link.Commit, link.Discard:
	default:
		return link.Reply{}, fmt.Errorf("a device takes no %s", command.Type())
	}
	return p.File.holderFor(p.Trust).Handle(command), nil
}

func (p *Party) join() (link.Reply, error) {
	summary, err := p.File.Summary()
	reply := link.Reply{Joiner: rand.Text(), Inventory: map[string]link.Held{}}
	for _, share := range summary.Shares {
		held := link.Held{State: link.Pending, Seat: share.Seat}
		if share.Active {
			held.State = link.Active
		}
		reply.Inventory[share.Sharing] = held
	}
	return reply, err
}

func (p *Party) isAccepted(kind link.Kind, signed *api.Signed) bool {
	return kind == kinds[p.Request.Action] && signed != nil && signed.Hash() == p.Request.Hash
}

func (p *Party) assign(c link.Assign) (link.Reply, error) {
	takesSeat := c.Kind == link.Create || c.Kind == link.Reshare
	if !p.isAccepted(c.Kind, c.Request) || takesSeat != p.NewSeat || c.Kind != link.Create && c.KeyID != p.Request.KeyID {
		return link.Reply{}, errNotAccepted
	}
	p.jobs = append(p.jobs, c.Job)
	reply := p.File.holderFor(p.Trust).Handle(c)
	if !takesSeat || reply.Refusal != nil {
		return reply, nil
	}
	params, err := api.Canonical(api.SeatClaim{RequestHash: p.Request.Hash, SeatKey: reply.SeatKey})
	if err != nil {
		return reply, err
	}
	claim, err := p.Sign(c.KeyID, api.Envelope{Action: api.TakeSeat, Params: params})
	p.seatKey, reply.Signed = reply.SeatKey, &claim
	return reply, err
}

// checkDeal finds that the share goes to the group that the user accepted. The
// holder then verifies the approval itself.
func (p *Party) checkDeal(c link.Deal) error {
	if c.Kind == link.Refresh && p.isAccepted(c.Kind, c.Change.Request) {
		return nil
	}
	if c.Kind != link.Reshare || p.Request.Action != api.ReshareKey || c.Change.Request == nil {
		return errNotAccepted
	}
	approval, err := api.Parse(c.Change.Request.Bytes(), api.ReshareKey, p.Request.KeyID)
	if err != nil {
		return err
	}
	shape := api.Shape{T: c.Change.T, N: len(c.SeatKeys), Devices: c.Change.Devices}
	switch {
	case approval.RosterHash == nil || approval.SubKeyID() != p.Request.SubKeyID() || p.Approved != nil && !p.Approved(*approval.RosterHash):
		return errors.New("the roster is not approved by whoever asked for the reshare")
	case p.Request.Reshare.Shape(api.Shape{}) != shape:
		return errors.New("the roster has another threshold or size than the user accepted")
	case p.NewSeat && !slices.ContainsFunc(c.SeatKeys, func(key api.Bytes) bool { return bytes.Equal(key, p.seatKey) }):
		return errors.New("the roster leaves this device out")
	}
	return nil
}

// Close ends the party's jobs, and wipes their secrets.
func (p *Party) Close() {
	for _, job := range p.jobs {
		p.File.holderFor(p.Trust).Handle(link.Abort{Job: job})
	}
}
