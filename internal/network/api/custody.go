package api

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/network/pki"
)

// UserSeats are those of a group's seats whose shares the owner holds. They come
// after the nodes' seats, the delegates' first. The zero value is a key that
// nodes alone hold.
type UserSeats struct {
	// Delegates are seats at which a server makes the share and hands it over.
	Delegates int `json:"delegate_count,omitzero"`
	// Devices are seats at which the owner's own process does.
	Devices int `json:"device_count,omitzero"`
}

// Count returns how many shares the owner holds.
func (u UserSeats) Count() int { return u.Delegates + u.Devices }

// Renewed returns the seats after a refresh, in which the owner's devices make
// all of the owner's new shares.
func (u UserSeats) Renewed() UserSeats { return UserSeats{Devices: u.Count()} }

// Check finds that the seats fit a t-of-n group. Such a group needs no share to
// spare, as a user may well choose 2-of-2.
func (u UserSeats) Check(t, n int) error {
	switch {
	case t < MinThreshold || t > n || n > MaxGroupSize:
		return Errorf(InvalidParams, "a %d-of-%d key is out of bounds: %d ≤ threshold_t ≤ threshold_n ≤ %d", t, n, MinThreshold, MaxGroupSize)
	case u.Delegates < 0 || u.Devices < 0 || u.Delegates >= n || u.Devices >= n-u.Delegates:
		return Errorf(InvalidParams, "of the %d shares the user may hold from 0 to %d, as at least one is a node's", n, n-1)
	}
	return nil
}

// ServersCanSign reports whether the nodes of a t-of-n group need none of the
// owner's shares.
func (u UserSeats) ServersCanSign(t, n int) bool { return n-u.Count() >= t }

// role returns who must attest to a seat of n, if it is no device's.
func (u UserSeats) role(seat, n int) pki.Role {
	if seat > n-u.Count() {
		return pki.Delegate
	}
	return pki.Node
}

// A SeatClaim is the "params" of [TakeSeat]: the word of one of the owner's sub
// keys that a seat key was made on the owner's device, for one request.
type SeatClaim struct {
	RequestHash Digest `json:"request_hash"`
	SeatKey     Bytes  `json:"seat_key"`
}

// A DeviceRoster is the part of a roster that has no certificates to show.
type DeviceRoster struct {
	Account, KeyID string
	// Request is the hash of the [CreateSession] or [ReshareKey] that Action names.
	Request  Digest
	Action   Action
	SeatKeys []Bytes
}

// Verify checks that the account has claimed each seat, under a token that would
// have allowed the request itself. Without this a coordinator could sit in the
// user's seats. Revoked, if set, says whether a sub key has been.
func (d DeviceRoster) Verify(v *Verifier, claims []Signed, now time.Time, revoked func(Digest) bool) error {
	if len(claims) != len(d.SeatKeys) {
		return fmt.Errorf("%d devices claim %d seats", len(claims), len(d.SeatKeys))
	}
	for i, signed := range claims {
		if err := d.verify(v, signed, d.SeatKeys[i], now, revoked); err != nil {
			return fmt.Errorf("device %d has no claim to its seat: %w", i+1, err)
		}
	}
	return nil
}

func (d DeviceRoster) verify(v *Verifier, signed Signed, seatKey []byte, now time.Time, revoked func(Digest) bool) error {
	r, err := Parse(signed.Bytes(), TakeSeat, d.KeyID)
	if err != nil {
		return err
	}
	if err := v.Verify(r, now); err != nil {
		return err
	}
	switch {
	case revoked != nil && revoked(r.SubKeyID()):
		return ErrSubKeyRevoked
	case r.Account != d.Account || !r.Bound || r.Claim.RequestHash != d.Request || !bytes.Equal(r.Claim.SeatKey, seatKey):
		return errors.New("the claim is to another seat, or by another account")
	case !r.Scope.allowsAction(d.Action) || d.Action == ReshareKey && !r.Scope.AllowsKey(d.KeyID):
		return Errorf(Forbidden, "the token's scope does not allow %s", d.Action)
	}
	return nil
}
