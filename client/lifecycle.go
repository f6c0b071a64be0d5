package client

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/device"
)

// Refresh gives a key's holders new shares, after which stolen old ones are of no
// use beside them. The public key stays. It needs all N, the user's too.
func (c *Client) Refresh(ctx context.Context, keyID string) (key *Key, err error) {
	if _, err := c.signingKey(&Key{ID: keyID}); err != nil {
		return nil, err
	}
	err = c.retryJob(ctx, func() error {
		var reply api.Key
		notBefore := recently()
		request, err := c.do(ctx, keyID, api.Envelope{Action: api.RefreshKey}, &reply)
		if err == nil {
			key, err = c.changed(&reply, keyID, request, notBefore, c.devices.Shares)
		}
		if err == nil && reply.Receipt.AccountID != c.token.Account() {
			return errNotOwned
		}
		return err
	})
	return orNil(key, err)
}

// ReshareOptions describe a key's next group. What is zero stays as it is.
type ReshareOptions struct {
	T, N int
	// ExcludeNodes are the ids of nodes that must get no share.
	ExcludeNodes []string
	// AsSteward says that the account is the key's steward, not its owner. A
	// steward cannot change T or N, and the nodes see to that.
	AsSteward bool
	// UserShares is how many of the N the user is to hold. The client must have that
	// many [Devices], each with a present share or a new file.
	UserShares *int
	// GiveUp are present shares that help with the reshare, and get no successor.
	GiveUp []*Share
}

// Reshare moves a key to a newly drawn group of nodes, with any T of its present
// shares. The public key stays. The network proposes the group, and Reshare
// approves it only if certified nodes, and the account's devices, have offered
// every seat.
func (c *Client) Reshare(ctx context.Context, keyID string, options ReshareOptions) (key *Key, err error) {
	// A proposal serves once, so each attempt starts from the beginning.
	once := *c
	once.attempts = 1
	err = c.retryJob(ctx, func() error {
		m, err := once.planMove(ctx, keyID, options)
		if err != nil {
			return err
		}
		if c.devices.count()+len(options.GiveUp) > 0 {
			key, err = c.moveWithDevices(ctx, m, options.GiveUp)
			return err
		}
		proposal, err := c.propose(ctx, m)
		if err == nil {
			key, err = c.approve(ctx, proposal)
		}
		return err
	})
	return key, err
}

// A move is the request for a proposal, with what that must be held to.
type move struct {
	keyID    string
	envelope api.Envelope
	tickets  []device.Ticket
	present  *api.Receipt // nil for a steward, who may not see it
}

func (c *Client) planMove(ctx context.Context, keyID string, options ReshareOptions) (m move, err error) {
	m.keyID = normalID(keyID)
	params := api.ReshareParams{ExcludeNodes: options.ExcludeNodes, Devices: options.UserShares}
	if !options.AsSteward {
		// What "as it is" means must come from the nodes and the user's shares, or a
		// coordinator could propose a lower threshold.
		if _, m.present, err = c.With(Devices{Shares: slices.Concat(c.devices.Shares, options.GiveUp)}).get(ctx, keyID); err != nil {
			return m, err
		}
		options.T, options.N = cmp.Or(options.T, m.present.T), cmp.Or(options.N, m.present.N)
		if m.present.Count() > 0 || c.devices.count()+len(options.GiveUp) > 0 {
			params.Devices = cmp.Or(options.UserShares, new(m.present.Count()))
		}
	}
	if want := params.Shape(api.Shape{}).Devices; want != c.devices.count() {
		return m, localRefusal(api.UserSharesNeeded, "the user is to hold %d of the key's shares, and there are devices for %d", want, c.devices.count())
	}
	m.tickets, params.DeviceKeys = newTickets(c.devices.count())
	if options.T != 0 {
		params.T = &options.T
	}
	if options.N != 0 {
		params.N = &options.N
	}
	m.envelope.Action = api.ReshareKey
	m.envelope.Params, err = json.Marshal(params)
	return m, err
}

func (c *Client) propose(ctx context.Context, m move) (*api.Proposal, error) {
	signed, err := c.sign(m.keyID, m.envelope)
	if err != nil {
		return nil, err
	}
	proposal := new(api.Proposal)
	if err := c.deliver(ctx, m.keyID, m.envelope, signed, proposal); err != nil {
		return nil, err
	}
	request, err := api.Parse(signed.Bytes(), api.ReshareKey, m.keyID)
	if err != nil {
		return nil, err
	}
	return proposal, c.checkProposal(m, proposal, request)
}

func (c *Client) checkProposal(m move, proposal *api.Proposal, request *api.Request) error {
	previous, err := proposal.Verify(request, c.trust, c.verifier, time.Now())
	switch {
	case err != nil:
		return untrusted("%w", err)
	case m.present == nil:
		return nil
	case proposal.Previous != m.present.TranscriptHash:
		return localRefusal(api.KeyBusy, "the key has just changed; try again")
	case previous.Threshold() != m.present.T || len(previous.Seats()) != m.present.N:
		return untrusted("the key's receipt has another threshold than the key")
	}
	return nil
}

func (c *Client) moveWithDevices(ctx context.Context, m move, leaving []*Share) (*Key, error) {
	release, err := hold(ctx, slices.Concat(c.devices.Shares, leaving)...)
	if err != nil {
		return nil, err
	}
	defer release()
	j := job{keyID: m.keyID, envelope: m.envelope, devices: c.devices, leaving: leaving, tickets: m.tickets}
	j.approve = func(proposal *api.Proposal, request *api.Request) error { return c.checkProposal(m, proposal, request) }
	var reply api.Key
	notBefore := recently()
	s, err := c.run(ctx, j, &reply)
	if err != nil {
		return nil, err
	}
	return c.changed(&reply, m.keyID, s.request, notBefore, c.devices.Shares)
}

func (c *Client) approve(ctx context.Context, proposal *api.Proposal) (*Key, error) {
	var reply api.Key
	notBefore := recently()
	request, err := c.send(ctx, proposal.KeyID, api.Envelope{Action: api.ReshareKey, RosterHash: &proposal.RosterHash}, &reply)
	if err != nil {
		return nil, err
	}
	return c.changed(&reply, proposal.KeyID, request, notBefore, nil)
}

// changed returns a key whose present epoch the request has made, and of which
// the given files have a share.
func (c *Client) changed(reply *api.Key, keyID string, request api.Digest, notBefore time.Time, seated []*Share) (*Key, error) {
	key, err := c.vouched(reply, keyID, notBefore)
	if err != nil {
		return nil, err
	}
	if reply.Receipt.RequestHash != request {
		return nil, untrusted("the nodes have not made new shares for this request")
	}
	return orNil(key, confirmSeats(seated, reply.Receipt))
}
