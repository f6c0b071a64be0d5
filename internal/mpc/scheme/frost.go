package scheme

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/dkg"
	"github.com/manyhands-mpc/manyhands/internal/mpc/frost"
)

// frostVersion is that of the two broadcasts of a FROST signing. Each is the
// version, the sender's view and a payload. The view hashes all that the payload
// depends on, so that a signer who was told something else is not called a cheat.
// The broadcasts are not signed: blame rests on the transport's word for who sent them.
const frostVersion = 1

// frostProtocol runs package frost as an [mpc.Party].
type frostProtocol struct{ suite *frost.Suite }

func (p frostProtocol) curve() curve.Curve      { return p.suite.Curve() }
func (frostProtocol) canBan() bool              { return false }
func (frostProtocol) setup() dkg.NewSetup       { return nil }
func (frostProtocol) checkMessage([]byte) error { return nil }

func (p frostProtocol) newSigner(rand io.Reader, j *job, self mpc.Index, secret curve.Scalar, _ []byte) (mpc.Party, error) {
	nonce, own, err := p.suite.Commit(rand, self, secret)
	if err != nil {
		return nil, err
	}
	return &frostSigner{protocol: p, job: j, secret: secret, nonce: nonce, own: own}, nil
}

type frostSigner struct {
	protocol frostProtocol
	job      *job
	secret   curve.Scalar
	nonce    *frost.Nonce
	own      frost.Commitment

	committed, ended bool
}

func (s *frostSigner) Step(in []mpc.Message) (out []mpc.Message, done bool, err error) {
	if s.ended {
		return nil, false, errors.New("scheme: the signing has ended")
	}
	if !s.committed {
		s.committed = true
		return s.broadcast(s.job.id, s.own.Bytes()), false, nil
	}
	defer s.Wipe()
	session, view, err := s.protocol.session(s.job, in, s.own)
	if err != nil {
		return nil, false, err
	}
	z, err := session.Sign(s.nonce, s.secret)
	if err != nil {
		return nil, false, err
	}
	return s.broadcast(view, z.Bytes()), true, nil
}

func (s *frostSigner) broadcast(view [32]byte, payload []byte) []mpc.Message {
	return []mpc.Message{{From: s.own.Index(), Body: slices.Concat([]byte{frostVersion}, view[:], payload)}}
}

func (s *frostSigner) Wipe() {
	s.ended = true
	s.secret.Wipe()
	s.nonce.Wipe()
}

func (*frostSigner) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "scheme.signer(redacted)") }

// session reads round 1, and returns the session and the view of round 2. A
// signer passes its own commitment, which it need not validate.
func (p frostProtocol) session(j *job, round []mpc.Message, own frost.Commitment) (*frost.Session, [32]byte, error) {
	size := p.curve().PointSize()
	payloads, err := readFrostRound(j.signers, round, j.id, 2*size)
	if err != nil {
		return nil, [32]byte{}, err
	}
	commitments := make([]frost.Commitment, len(j.signers))
	for k, i := range j.signers {
		b := payloads[k]
		if i == own.Index() {
			if !bytes.Equal(b, own.Bytes()) {
				return nil, [32]byte{}, errors.New("scheme: this signer's own commitment was changed on the way")
			}
			commitments[k] = own
		} else if commitments[k], err = p.suite.ParseCommitment(i, b[:size], b[size:]); err != nil {
			return nil, [32]byte{}, mpc.Blame(i, err.Error())
		}
	}
	session, err := p.suite.NewSession(j.publicKey, j.message, commitments)
	return session, codec.Hash("scheme/v1/frost-view", j.id[:], slices.Concat(payloads...)), err
}

func (p frostProtocol) aggregate(j *job, broadcasts [][]mpc.Message) (Signature, error) {
	if len(broadcasts) != 2 {
		return Signature{}, fmt.Errorf("scheme: a FROST signing has 2 rounds, not %d", len(broadcasts))
	}
	session, view, err := p.session(j, broadcasts[0], frost.Commitment{})
	if err != nil {
		return Signature{}, err
	}
	payloads, err := readFrostRound(j.signers, broadcasts[1], view, curve.ScalarSize)
	if err != nil {
		return Signature{}, err
	}
	shares := make([]curve.Scalar, len(j.signers))
	for k, i := range j.signers {
		if shares[k], err = p.curve().ParseScalar(payloads[k]); err != nil {
			return Signature{}, mpc.Blame(i, "malformed signature share: "+err.Error())
		}
	}
	sig, err := session.Aggregate(shares, j.publicShare)
	return Signature{Bytes: sig}, err
}

// readFrostRound returns each signer's payload, which must have the given size.
// It ignores what non-signers sent.
func readFrostRound(signers []mpc.Index, round []mpc.Message, view [32]byte, size int) ([][]byte, error) {
	payloads := make([][]byte, len(signers))
	var others []mpc.Index
	for k, i := range signers {
		body, err := soleBroadcast(round, i)
		if err != nil {
			return nil, err
		}
		r := codec.NewReader(frostVersion, body)
		theirs := [32]byte(r.Fixed(32))
		// The view comes first: a message of the other round has another size too.
		if r.Err() == nil && theirs != view {
			others = append(others, i)
			continue
		}
		payloads[k] = r.Fixed(size)
		if err := r.Finish(); err != nil {
			return nil, mpc.Blame(i, "malformed message: "+err.Error())
		}
	}
	if others != nil {
		return nil, &Disagreement{Signers: others}
	}
	return payloads, nil
}

func soleBroadcast(round []mpc.Message, from mpc.Index) ([]byte, error) {
	var body []byte
	count := 0
	for _, m := range round {
		if m.From == from && m.To == mpc.Broadcast {
			body = m.Body
			count++
		}
	}
	if count != 1 {
		return nil, mpc.Unusable(from, fmt.Errorf("scheme: got %d broadcasts from signer %d in one round", count, from))
	}
	return body, nil
}
