package api

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/mpc/scheme"
	"github.com/manyhands-mpc/manyhands/internal/network/pki"
)

// A Roster is the group that a key is to move to. Its hash is what the owner
// approves, and the old holders deal to no other.
type Roster struct {
	KeyID string `json:"key_id"`
	// Previous is the transcript hash of the epoch that ends, so an approval
	// serves once.
	Previous Digest  `json:"previous_transcript_hash"`
	T        int     `json:"threshold_t"`
	SeatKeys []Bytes `json:"seat_keys"`
	// Devices is how many of the seats, the last ones, are the owner's.
	Devices int `json:"device_count,omitzero"`
}

// Shape returns the roster's shape.
func (r Roster) Shape() Shape { return Shape{T: r.T, N: len(r.SeatKeys), Devices: r.Devices} }

// Hash is the value of "roster_hash" that approves the roster.
func (r Roster) Hash() Digest { return DigestOf("manyhands/v1/roster", r) }

// A SeatOffer is a node's statement that a seat key is its own, made for one
// change of one key.
type SeatOffer struct {
	KeyID    string `json:"key_id"`
	Previous Digest `json:"previous_transcript_hash"`
	SeatKey  Bytes  `json:"seat_key"`
}

func (SeatOffer) statementType() string { return "seat_offer" }
func (SeatOffer) attester(int) pki.Role { return pki.Node }

// Offer returns the statement that the node at a seat has to make.
func (r Roster) Offer(seat int) Statement {
	return SeatOffer{KeyID: r.KeyID, Previous: r.Previous, SeatKey: r.SeatKeys[seat-1]}
}

// VerifyOffers checks that distinct nodes of the trusted authority have each
// offered one of the nodes' seats lately, and returns them in seat order.
func (r Roster) VerifyOffers(trust *pki.Trust, offers []Attestation, now time.Time) ([]pki.Peer, error) {
	if err := r.Shape().Check(); err != nil {
		return nil, fmt.Errorf("the proposed group is not valid: %w", err)
	}
	// An offer lasts minutes, and was signed by a clock that is not ours.
	nodes, err := verifyGroup(trust, offers, len(r.SeatKeys)-r.Devices, now.Add(-ProposalLifetime-2*ClockWindow), r.Offer)
	if err != nil {
		return nil, fmt.Errorf("the proposed seats are not valid: %w", err)
	}
	return nodes, nil
}

// ProposalLifetime is how long the seats of a [Proposal] wait for approval.
const ProposalLifetime = 2 * time.Minute

// A Proposal is the reply to a [ReshareKey] that has no "roster_hash".
type Proposal struct {
	Roster
	N            int           `json:"threshold_n"`
	Attestations []Attestation `json:"attestations"`
	// PreviousKey is the record that Previous is the hash of.
	PreviousKey Bytes `json:"previous_key"`
	// Claims are the devices', for [DeviceRoster.Verify].
	Claims     []Signed `json:"claims,omitzero"`
	RosterHash Digest   `json:"roster_hash"`
	ExpiresAt  Time     `json:"expires_at"`
}

// Answers checks that the roster is one that a request for a proposal has asked
// for: of its shape, without the nodes that it excludes, and with every seat offered
// by a certified node or claimed by the account's device.
func (r Roster) Answers(request *Request, trust *pki.Trust, v *Verifier, offers []Attestation, claims []Signed, now time.Time) error {
	if r.KeyID != request.KeyID || r.Shape() != request.Reshare.Shape(Shape{T: r.T, N: len(r.SeatKeys)}) {
		return errors.New("the roster is for another key or threshold")
	}
	nodes, err := r.VerifyOffers(trust, offers, now)
	if err != nil {
		return err
	}
	for _, node := range nodes {
		if slices.Contains(request.Reshare.ExcludeNodes, node.ID) {
			return fmt.Errorf("the roster seats node %s, which was excluded", node.ID)
		}
	}
	return DeviceRoster{Request: request, KeyID: r.KeyID, SeatKeys: r.SeatKeys[len(nodes):]}.Verify(v, claims, now, nil)
}

// Verify checks the proposal against itself and the request for it, and returns
// the record of the epoch that ends. Dealers hold the approval to that record's
// hash, so its threshold is the true one, whatever a receipt says.
func (p *Proposal) Verify(request *Request, trust *pki.Trust, v *Verifier, now time.Time) (*scheme.Key, error) {
	previous, err := scheme.ParseKey(p.PreviousKey)
	if err != nil || previous.Hash() != p.Previous || p.N != len(p.SeatKeys) || p.RosterHash != p.Hash() {
		return nil, errors.New("the proposal does not describe its own roster")
	}
	return previous, p.Answers(request, trust, v, p.Attestations, p.Claims, now)
}
