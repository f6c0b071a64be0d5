package dkls

import (
	"errors"
	"slices"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/ot"
)

// This file is DKLs23, Protocol 3.6. The signers hold additive shares of the
// nonce r, a mask φ and the key sk. Pairwise multiplications give them shares
// of u = r·φ and v = sk·φ, and so of w = digest·φ + rˣ·v. Then s = w / u.
//
// The paper's first round is two here: the commitments go ahead of the rest, so
// that the session id can cover them.

// commit draws the nonce and commits to Rᵢ (steps 5 and 6).
func (s *Signer) commit([]mpc.Message) (_ []mpc.Message, err error) {
	if s.r, err = group.RandomScalar(s.rand); err != nil {
		return nil, err
	}
	if s.phi, err = group.RandomScalar(s.rand); err != nil {
		return nil, err
	}
	if err := mpc.ReadRandom(s.rand, s.own.salt[:]); err != nil {
		return nil, err
	}
	s.own.R = curve.BaseMul(s.r)
	s.commitment = s.own.commitment(s.request, s.self)
	return s.send(kindCommitment, func(int, *cosigner) ([]byte, error) { return s.commitment[:], nil })
}

// extend fixes the session and starts, as Bob, a multiplication with each peer
// (step 6). Its messages open only for a peer that saw the same commitments, so
// they also do the work of an echo broadcast.
func (s *Signer) extend(in []mpc.Message) ([]mpc.Message, error) {
	commitments, err := s.receive(in, kindCommitment)
	if err != nil {
		return nil, err
	}
	for i, commitment := range commitments {
		if len(commitment) != len(s.commitment) {
			return nil, malformed(s.peers[i].peer, kindCommitment)
		}
		s.peers[i].commitment = [32]byte(commitment)
	}
	commitments = slices.Insert(commitments, slices.Index(s.signing.Signers, s.self), s.commitment[:])
	s.session = codec.Hash("dkls/v1/session", append(commitments, s.request[:])...)

	return s.send(kindExtension, func(_ int, p *cosigner) (extension []byte, err error) {
		if p.transfers, extension, err = p.receiver.Extend(s.rand, otSession(s.session, p.peer, s.self)); err != nil {
			return nil, err
		}
		p.chi = factor(p.transfers)
		return extension, nil
	})
}

// multiply rerandomises the key share, puts it and the nonce share, as Alice,
// into each peer's multiplication, and opens the commitment (step 7).
func (s *Signer) multiply(in []mpc.Message) ([]mpc.Message, error) {
	extensions, err := s.receive(in, kindExtension)
	if err != nil {
		return nil, err
	}
	for i := range s.peers {
		s.sk = s.sk.Add(s.peers[i].zeroShare(s.session))
	}
	s.pk = curve.BaseMul(s.sk)
	input := vector{s.r, s.sk}
	defer wipe(&input)

	return s.send(kindMultiplication, func(i int, p *cosigner) ([]byte, error) {
		session := otSession(s.session, s.self, p.peer)
		transfers, err := p.sender.Extend(session, extensions[i])
		if errors.Is(err, ot.ErrMalformed) {
			return nil, malformed(p.peer, kindExtension)
		} else if err != nil {
			return nil, ban(p.peer, "the OT extension failed its consistency check")
		}
		defer transfers.Wipe()

		m := multiplication{opening: s.own, pk: s.pk, psi: s.phi.Sub(p.chi)}
		if p.c, m.product, err = multiply(s.rand, session, transfers, &input); err != nil {
			return nil, err
		}
		m.gammaU, m.gammaV = curve.BaseMul(p.c[0]), curve.BaseMul(p.c[1])
		return m.bytes(), nil
	})
}

// sign checks every peer, and only then reveals the partial signature (steps 8
// and 9).
func (s *Signer) sign(in []mpc.Message) ([]mpc.Message, error) {
	bodies, err := s.receive(in, kindMultiplication)
	if err != nil {
		return nil, err
	}
	R, pk := s.own.R, s.pk
	w := struct{ mask, u, v curve.Scalar }{s.phi, group.Scalar(0), group.Scalar(0)}
	defer wipe(&w)
	for i := range s.peers {
		p := &s.peers[i]
		m, err := parseMultiplication(bodies[i])
		if err != nil {
			return nil, malformed(p.peer, kindMultiplication)
		}
		if err := s.check(p, m); err != nil {
			return nil, err
		}
		R, pk, w.mask = R.Add(m.R), pk.Add(m.pk), w.mask.Add(m.psi)
		w.u = w.u.Add(p.c[0]).Add(p.d[0])
		w.v = w.v.Add(p.c[1]).Add(p.d[1])
	}
	if !pk.Equal(s.signing.PublicKey) {
		return nil, s.wrongKey()
	}
	rx, _, err := nonceScalar(R)
	if err != nil {
		return nil, err
	}

	w.u = w.u.Add(s.r.Mul(w.mask))
	w.v = w.v.Add(s.sk.Mul(w.mask))
	digest := group.ReduceScalar(s.signing.Digest[:])
	result := partial{R: R, u: w.u, w: digest.Mul(s.phi).Add(rx.Mul(w.v))}
	return []mpc.Message{{From: s.self, To: mpc.Broadcast, Body: result.bytes()}}, nil
}

// check finishes the multiplication in which p is Alice, and makes sure that she
// put in the logarithms of the Rⱼ that she committed to and of her pkⱼ.
func (s *Signer) check(p *cosigner, m *multiplication) (err error) {
	if m.commitment(s.request, p.peer) != p.commitment {
		return mpc.Blame(p.peer, "the nonce does not match its commitment")
	}
	p.d, err = finishMultiply(otSession(s.session, p.peer, s.self), p.transfers, m.product)
	switch {
	case errors.Is(err, errScalarRange):
		return malformed(p.peer, kindMultiplication)
	case err != nil:
		return ban(p.peer, "the multiplication failed its consistency check")
	case !m.R.Mul(p.chi).Sub(m.gammaU).Equal(curve.BaseMul(p.d[0])):
		return ban(p.peer, "the multiplication did not use the committed nonce")
	case !m.pk.Mul(p.chi).Sub(m.gammaV).Equal(curve.BaseMul(p.d[1])):
		return ban(p.peer, "the multiplication did not use the stated key share")
	}
	return nil
}

// wrongKey can name only a lone peer: with more, the sharing of zero hides whose
// key share is wrong.
func (s *Signer) wrongKey() error {
	const reason = "the key shares do not add up to the public key"
	if len(s.peers) == 1 {
		return mpc.Blame(s.peers[0].peer, reason)
	}
	return errors.New("dkls: " + reason)
}
