package dkg

import (
	"errors"
	"fmt"
	"io"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
)

// A contribution is the public side of what one party adds to a new key.
type contribution struct {
	from       mpc.Index
	commitment curve.Commitment
	// chainCode is the party's part of the chain code. Being random and unknown to
	// others, it also blinds the hash of round 1.
	chainCode [32]byte
	// A Schnorr proof of possession of the constant term, X: z·G = R + c·X.
	R    curve.Point
	c, z curve.Scalar

	// encoded is the commitment, the chain code, R and z.
	encoded []byte
}

// contribute makes party self's contribution for its polynomial f.
func contribute(rand io.Reader, session [32]byte, self mpc.Index, f curve.Polynomial) (*contribution, error) {
	c := &contribution{from: self, commitment: f.Commit()}
	if err := mpc.ReadRandom(rand, c.chainCode[:]); err != nil {
		return nil, err
	}
	k, err := f[0].Curve().RandomScalar(rand)
	if err != nil {
		return nil, err
	}
	defer k.Wipe()
	c.R = curve.BaseMul(k)
	w := codec.NewWriter(version)
	writeCommitment(w, c.commitment)
	w.Fixed(c.chainCode[:])
	w.Point(c.R)
	c.c = possessionChallenge(k.Curve(), session, self, w.Finish())
	c.z = k.Add(c.c.Mul(f[0]))
	w.Scalar(c.z)
	c.encoded = w.Finish()
	return c, nil
}

// possessionChallenge hashes a contribution up to z, and so both X and R. It
// covers the generator too, as the session names the curve.
func possessionChallenge(g curve.Curve, session [32]byte, prover mpc.Index, statement []byte) curve.Scalar {
	return codec.HashToScalar(g, "dkg/v1/possession", session[:], codec.Uint(prover), statement)
}

func parseContribution(plan *Plan, session [32]byte, from mpc.Index, b []byte) (*contribution, error) {
	r := codec.NewReader(version, b)
	c := &contribution{
		from:       from,
		commitment: readCommitment(r, plan),
		chainCode:  [32]byte(r.Fixed(32)),
		R:          r.Point(plan.Curve),
		z:          r.Scalar(plan.Curve),
		encoded:    b,
	}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	c.c = possessionChallenge(plan.Curve, session, from, b[:len(b)-curve.ScalarSize])
	return c, nil
}

// checkPossession verifies the proofs all at once, as the sum of their equations
// under random weights of 128 bits, and one by one only to find who cheated.
func checkPossession(rand io.Reader, g curve.Curve, contributions []*contribution) error {
	scalars := append(make([]curve.Scalar, 0, 1+2*len(contributions)), g.Scalar(0))
	points := append(make([]curve.Point, 0, cap(scalars)), g.Generator())
	for _, c := range contributions {
		var random [16]byte
		if err := mpc.ReadRandom(rand, random[:]); err != nil {
			return err
		}
		weight := g.ReduceScalar(random[:]).Add(g.Scalar(1)) // never zero
		scalars[0] = scalars[0].Sub(weight.Mul(c.z))
		scalars = append(scalars, weight, weight.Mul(c.c))
		points = append(points, c.R, c.commitment[0])
	}
	if g.VarTimeMultiMul(scalars, points).IsIdentity() {
		return nil
	}
	fault := &mpc.Fault{Reason: "invalid proof of possession"}
	for _, c := range contributions {
		if !curve.VarTimeDoubleBaseMul(c.c.Neg(), c.commitment[0], c.z).Equal(c.R) {
			fault.Culprits = append(fault.Culprits, c.from)
		}
	}
	return fault
}

// promise is the hash by which a party fixes its contribution in round 1.
func promise(session [32]byte, from mpc.Index, contribution []byte) [32]byte {
	return codec.Hash("dkg/v1/promise", session[:], codec.Uint(from), contribution)
}

func (p *Party) drawContribution() error {
	secret, err := p.plan.Curve.RandomScalar(p.rand)
	if err != nil {
		return err
	}
	defer secret.Wipe()
	if p.polynomial, err = curve.RandomPolynomial(p.rand, secret, p.plan.Threshold); err != nil {
		return err
	}
	if p.contribution, err = contribute(p.rand, p.links.session, p.links.self, p.polynomial); err != nil {
		return err
	}
	p.promise = promise(p.links.session, p.links.self, p.contribution.encoded)
	return nil
}

// acceptContributions checks and adds up what every party brings to a new key.
func (p *Party) acceptContributions(readers map[mpc.Index]*codec.Reader) (err error) {
	self := p.links.self
	pieces, chainCodes := make([]piece, len(p.plan.Seats)), make([][]byte, len(p.plan.Seats))
	defer clear(pieces)
	pieces[self-1] = piece{self, p.contribution.commitment, p.polynomial.At(self)}
	chainCodes[self-1] = p.contribution.chainCode[:]
	var others []*contribution
	for _, j := range p.links.peers() {
		c, share, err := p.readContribution(j, readers[j])
		if err != nil {
			return mpc.Blame(j, err.Error())
		}
		pieces[j-1], chainCodes[j-1] = piece{j, c.commitment, share}, c.chainCode[:]
		others = append(others, c)
	}
	if err := checkPossession(p.rand, p.plan.Curve, others); err != nil {
		return err
	}
	p.chainCode = codec.Hash("dkg/v1/chain-code", chainCodes...)
	p.commitment, p.secret, err = combine(pieces, self)
	return err
}

// readContribution reads a peer's contribution, and the share that it dealt us.
func (p *Party) readContribution(from mpc.Index, r *codec.Reader) (*contribution, curve.Scalar, error) {
	opening, share := r.Bytes(maxMessageSize), r.Scalar(p.plan.Curve)
	if err := r.Err(); err != nil {
		return nil, curve.Scalar{}, fmt.Errorf("malformed message: %w", err)
	}
	if promise(p.links.session, from, opening) != p.promises[from] {
		return nil, curve.Scalar{}, errors.New("a contribution is not the one promised in round 1")
	}
	c, err := parseContribution(&p.plan, p.links.session, from, opening)
	if err != nil {
		return nil, curve.Scalar{}, fmt.Errorf("malformed contribution: %w", err)
	}
	return c, share, nil
}
