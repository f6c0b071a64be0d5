package api

import (
	"crypto"
	"crypto/ed25519"
	"fmt"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/network/pki"
)

// An Attestation is a node's signature, under its certified identity, on a
// statement about one of its seats.
type Attestation struct {
	Seat        int   `json:"seat"`
	Certificate Bytes `json:"certificate"` // DER
	SignedAt    Time  `json:"signed_at"`
	Sig         Bytes `json:"sig"`
	// Provisional says that the statement is a [Provisional] one.
	Provisional bool `json:"provisional,omitzero"`
}

// A Statement is something that a node can attest to.
type Statement interface {
	statementType() string
	// attester is the role that the certificate at a seat must have.
	attester(seat int) pki.Role
}

// attested is what an [Attestation] signs, in canonical form.
type attested struct {
	Version   string    `json:"version"`
	Type      string    `json:"type"`
	Seat      int       `json:"seat"`
	SignedAt  Time      `json:"signed_at"`
	Statement Statement `json:"statement"`
}

func (a Attestation) on(s Statement) attested {
	return attested{Version: Version, Type: s.statementType(), Seat: a.Seat, SignedAt: a.SignedAt, Statement: s}
}

// Attest signs a statement as the holder of a seat.
func Attest(identity crypto.Signer, certificate []byte, seat int, s Statement, now time.Time) (a Attestation, err error) {
	a = Attestation{Seat: seat, Certificate: certificate, SignedAt: At(now)}
	_, a.Provisional = s.(Provisional)
	_, a.Sig, err = signCanonical(identity, a.on(s))
	return a, err
}

// Verify checks that a node of the trusted authority, whose certificate was
// valid at the time, made the statement for the given seat.
func (a Attestation) Verify(trust *pki.Trust, seat int, s Statement) (pki.Peer, error) {
	if a.Seat != seat {
		return pki.Peer{}, fmt.Errorf("the attestation for seat %d is made out for seat %d", seat, a.Seat)
	}
	node, err := trust.Verify(a.Certificate, a.SignedAt.Time, s.attester(seat))
	if err != nil {
		return pki.Peer{}, fmt.Errorf("seat %d: %w", seat, err)
	}
	signed, err := Canonical(a.on(s))
	if err != nil || !ed25519.Verify(node.PublicKey, signed, a.Sig) {
		return pki.Peer{}, fmt.Errorf("node %s did not attest to this for seat %d", node.ID, seat)
	}
	return node, nil
}

// verifyGroup checks that n distinct nodes attest for seats 1 to n, none of
// them before notBefore, and returns the nodes in seat order.
func verifyGroup(trust *pki.Trust, attestations []Attestation, n int, notBefore time.Time, statement func(seat int) Statement) ([]pki.Peer, error) {
	if n < 1 || n > MaxGroupSize || len(attestations) != n {
		return nil, fmt.Errorf("%d nodes attest to a group of %d", len(attestations), n)
	}
	nodes := make([]pki.Peer, n)
	for i, a := range attestations {
		if a.SignedAt.Before(notBefore) {
			return nil, fmt.Errorf("the attestation for seat %d is older than the request", i+1)
		}
		node, err := a.Verify(trust, i+1, statement(i+1))
		if err != nil {
			return nil, err
		}
		for _, earlier := range nodes[:i] {
			if earlier.ID == node.ID || earlier.PublicKey.Equal(node.PublicKey) {
				return nil, fmt.Errorf("node %s holds two seats", node.ID)
			}
		}
		nodes[i] = node
	}
	return nodes, nil
}
