package api

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/mpc/scheme"
	"github.com/manyhands-mpc/manyhands/internal/network/pki"
	"github.com/manyhands-mpc/manyhands/internal/network/selection"
)

// A Receipt is the nodes' word for one epoch of a key. Each node signs only once
// its share is on disk for good, so a whole receipt shows that neither the
// gateway nor the coordinator swapped the public key or took a seat.
type Receipt struct {
	Sharing
	Attestations []Attestation `json:"attestations"`
}

// Sharing is the part of a [KeyStatement] that a [Receipt] has to repeat.
type Sharing struct {
	// RequestHash is that of the request that made this epoch's shares. It is
	// zero for a refresh that the operator scheduled.
	RequestHash    Digest `json:"request_hash"`
	AccountID      string `json:"account_id"`
	ParamsHash     Digest `json:"params_hash"`
	TranscriptHash Digest `json:"transcript_hash"`
	T              int    `json:"threshold_t"`
	N              int    `json:"threshold_n"`
	Epoch          uint64 `json:"epoch"`
	UserSeats
}

// A KeyStatement is what each node of a [Receipt] attests to.
type KeyStatement struct {
	Sharing
	KeyID     string      `json:"key_id"`
	Scheme    scheme.Name `json:"scheme"`
	PublicKey Bytes       `json:"public_key"`
	XPub      string      `json:"xpub,omitzero"`
}

func (KeyStatement) statementType() string        { return "key_receipt" }
func (s KeyStatement) attester(seat int) pki.Role { return s.role(seat, s.N) }

// Provisional is what a node attests to while a delegate may still have a share
// of the key. Until the node has attested to the plain statement, it wipes its
// own share on a coordinator's word that the owner never came.
type Provisional struct{ KeyStatement }

func (Provisional) statementType() string { return "provisional_key_receipt" }

// As returns the form of the statement that an attestation says it is to.
func (s KeyStatement) As(provisional bool) Statement {
	if provisional {
		return Provisional{s}
	}
	return s
}

// Provisional reports whether any node could still be made to wipe its share.
func (r *Receipt) Provisional() bool {
	return slices.ContainsFunc(r.Attestations, func(a Attestation) bool { return a.Provisional })
}

// NewKeyStatement describes the key that a request made under a policy.
func NewKeyStatement(policy Policy, request Digest, key *scheme.Key, seats UserSeats) KeyStatement {
	xpub, _ := key.XPub()
	return KeyStatement{
		Sharing: Sharing{
			RequestHash:    request,
			AccountID:      policy.Owner,
			ParamsHash:     policy.ParamsHash,
			TranscriptHash: key.Hash(),
			T:              key.Threshold(),
			N:              len(key.Seats()),
			Epoch:          uint64(key.Epoch()),
			UserSeats:      seats,
		},
		KeyID:     policy.KeyID,
		Scheme:    key.Scheme(),
		PublicKey: key.PublicKey(),
		XPub:      xpub,
	}
}

// Verify checks that distinct servers have attested to the statement, none of
// them before notBefore, for all its seats but the devices'. It returns them in
// seat order.
func (s KeyStatement) Verify(trust *pki.Trust, attestations []Attestation, notBefore time.Time) ([]pki.Peer, error) {
	if err := s.Check(s.T, s.N); err != nil {
		return nil, err
	}
	return verifyGroup(trust, attestations, s.N-s.Devices, notBefore, func(seat int) Statement {
		return s.As(attestations[seat-1].Provisional)
	})
}

// VerifyReceipt checks that distinct servers of the trusted authority, one at each
// seat but the devices', vouch for the key as it is described, and returns them in
// seat order. None may have signed before notBefore, which keeps expired
// certificates out of a new key. The caller must still compare the receipt's
// account and hashes with what it asked for.
//
// Nodes that take a key over cannot tell that it ever was the account's, so a
// later epoch counts only together with the receipt of the first.
func (k *Key) VerifyReceipt(trust *pki.Trust, notBefore time.Time) ([]pki.Peer, error) {
	now, first := k.Receipt, k.Receipt
	if k.Epoch != 1 {
		first = k.CreationReceipt
	}
	switch {
	case now == nil || first == nil:
		return nil, errors.New("the key comes without its receipt")
	case now.T != k.T || now.N != k.N || now.Epoch != k.Epoch || now.UserSeats != k.UserSeats:
		return nil, errors.New("the key's receipt is for another threshold or epoch")
	case first.Epoch != 1 || first.AccountID != now.AccountID || first.ParamsHash != now.ParamsHash:
		return nil, errors.New("the key's creation receipt is for another key")
	case !first.explains(k.KeyID):
		return nil, errors.New("the key's id does not derive from the request and the group in its receipt")
	}
	if first != now {
		if _, err := k.verify(first, trust, time.Time{}); err != nil {
			return nil, err
		}
	}
	return k.verify(now, trust, notBefore)
}

// explains reports whether a creation leads to a key id. The receipt says how many
// must sign it, so one node could otherwise speak for a key by calling all other
// seats devices. A [CreateKey] has at least three nodes; what else there is, is in the id.
func (s Sharing) explains(keyID string) bool {
	plain := s.Count() == 0 && CheckThreshold(s.T, s.N) == nil
	for attempt := 1; attempt <= selection.MaxAttempts; attempt++ {
		if plain && keyID == selection.KeyID(s.RequestHash, attempt, "") || keyID == selection.KeyID(s.RequestHash, attempt, s.terms(s.T, s.N)) {
			return true
		}
	}
	return false
}

func (k *Key) verify(r *Receipt, trust *pki.Trust, notBefore time.Time) ([]pki.Peer, error) {
	statement := KeyStatement{Sharing: r.Sharing, KeyID: k.KeyID, Scheme: k.Scheme, PublicKey: k.PublicKey, XPub: k.XPub}
	nodes, err := statement.Verify(trust, r.Attestations, notBefore)
	if err != nil {
		return nil, fmt.Errorf("the key's receipt is not valid: %w", err)
	}
	return nodes, nil
}
