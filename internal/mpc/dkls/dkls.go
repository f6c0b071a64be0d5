// Package dkls implements the t-of-n ECDSA protocol of Doerner, Kondi, Lee and
// shelat (DKLs23, ePrint 2023/765) on secp256k1.
//
// Beside its Shamir share, each holder of a key keeps the [Links] that it got
// from [NewSetup] when the key was made or reshared. Any t holders then sign
// with [NewSigner], and anyone can [Aggregate] what they broadcast.
//
// The links outlive a signature, and a peer can learn a bit of them each time it
// risks failing a check. Such a failure is an [mpc.Fault] with Ban set, and the
// key stays secret only if the caller obeys it. Nothing that the transport does
// alone can cause one.
package dkls

import (
	"errors"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
)

const (
	// version leads every message.
	version = 1

	group = curve.Secp256k1
)

// A round turns the messages of the round before into its own.
type round func(in []mpc.Message) ([]mpc.Message, error)

// rounds is what remains of a run.
type rounds []round

// step runs the next round. The caller ends the run if that fails.
func (r *rounds) step(in []mpc.Message) (out []mpc.Message, done bool, err error) {
	if len(*r) == 0 {
		return nil, false, errors.New("dkls: the run is over")
	}
	next := (*r)[0]
	*r = (*r)[1:]
	if out, err = next(in); err != nil {
		return nil, false, err
	}
	return out, len(*r) == 0, nil
}

// malformed blames the sender of an authentic message that does not parse.
// Parsing depends on no secret, so this needs no ban.
func malformed(culprit mpc.Index, kind string) error {
	return mpc.Blame(culprit, "malformed "+kind)
}

// ban returns the fault after which culprit must not be signed with again.
func ban(culprit mpc.Index, reason string) error {
	return &mpc.Fault{Culprits: []mpc.Index{culprit}, Reason: reason, Ban: true}
}
