package api

import (
	"bytes"
	"crypto/ed25519"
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

func (u UserSeats) terms(t, n int) string {
	return fmt.Sprintf("%d,%d,%d,%d", t, n, u.Delegates, u.Devices)
}

// Terms returns what the id of the key that a request creates derives from, beside
// the request's hash.
func (r *Request) Terms() string {
	if r.Action != CreateSession {
		return ""
	}
	return r.Seats.terms(r.Params.T, r.Params.N)
}

// readDeviceKeys reads the one-time keys that a request names for its devices' seats.
func (r *Request) readDeviceKeys(keys []Bytes, devices int) error {
	if keys != nil && (len(keys) != devices || devices > MaxGroupSize) {
		return Errorf(InvalidParams, "device_keys must have one key for each of device_count")
	}
	for _, key := range keys {
		if pki.CheckKey(key) != nil {
			return Errorf(InvalidParams, "device_keys must be Ed25519 public keys of prime order")
		}
	}
	r.DeviceKeys = keys
	return nil
}

// A SeatClaim is the "params" of [TakeSeat]: the word of one of the owner's sub
// keys that a seat key was made on the owner's device, for one request.
type SeatClaim struct {
	RequestHash Digest `json:"request_hash"`
	SeatKey     Bytes  `json:"seat_key"`
	// Proof is a signature on [SeatClaim.Hash] under the seat's entry in the
	// request's "device_keys", if it has those.
	Proof Bytes `json:"proof,omitzero"`
}

// Hash stands for the claim without its proof.
func (c SeatClaim) Hash() []byte {
	c.Proof = nil
	digest := DigestOf("manyhands/v1/seat-claim", c)
	return digest[:]
}

// A DeviceRoster is the part of a roster that has no certificates to show.
type DeviceRoster struct {
	Request  *Request // a [CreateSession], or the [ReshareKey] that asked for a proposal
	KeyID    string
	SeatKeys []Bytes
}

// Verify checks that the account has claimed each seat, under a token that would
// have allowed the request itself. Without this a coordinator could sit in the
// user's seats. Revoked, if set, says whether a sub key has been.
func (d DeviceRoster) Verify(v *Verifier, claims []Signed, now time.Time, revoked func(Digest) bool) error {
	if keys := d.Request.DeviceKeys; len(claims) != len(d.SeatKeys) || keys != nil && len(keys) != len(claims) {
		return fmt.Errorf("%d devices claim %d seats", len(claims), len(d.SeatKeys))
	}
	for i, signed := range claims {
		if err := d.verify(v, signed, i, now, revoked); err != nil {
			return fmt.Errorf("device %d has no claim to its seat: %w", i+1, err)
		}
	}
	return nil
}

func (d DeviceRoster) verify(v *Verifier, signed Signed, i int, now time.Time, revoked func(Digest) bool) error {
	r, err := Parse(signed.Bytes(), TakeSeat, d.KeyID)
	if err != nil {
		return err
	}
	if err := v.Verify(r, now); err != nil {
		return err
	}
	switch asked, claim := d.Request, r.Claim; {
	case revoked != nil && revoked(r.SubKeyID()):
		return ErrSubKeyRevoked
	case r.Account != asked.Account || !r.Bound || claim.RequestHash != asked.Hash || !bytes.Equal(claim.SeatKey, d.SeatKeys[i]):
		return errors.New("the claim is to another seat, or by another account")
	case asked.DeviceKeys != nil && !ed25519.Verify(ed25519.PublicKey(asked.DeviceKeys[i]), claim.Hash(), claim.Proof):
		return errors.New("the claim is not by the device that was invited")
	case !r.Scope.allowsAction(asked.Action) || asked.Action == ReshareKey && !r.Scope.AllowsKey(d.KeyID):
		return Errorf(Forbidden, "the token's scope does not allow %s", asked.Action)
	}
	return nil
}
