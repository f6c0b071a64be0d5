package dkg

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/seat"
)

const (
	labelDealing = "dkg/v1/dealing"
	// sealedShareSize is that of an encapsulation, a scalar and a Poly1305 tag.
	sealedShareSize = seat.EncapsulationSize + curve.ScalarSize + 16
	maxDealingSize  = 16 << 10
)

// Deal returns an old holder's one message in a reshare: a sharing, among the
// plan's seats, of its own share times its Lagrange weight among the dealers.
// The dealers' sharings add up to a fresh sharing of the same secret.
//
// Whoever holds a threshold of the plan's seats gets the key, so the caller must
// have made sure that the key's owner approves of them. The dealing is signed,
// is good for this plan only, and holds nothing that the transport may not read.
func (s *Share) Deal(rand io.Reader, plan Plan) ([]byte, error) {
	if plan.Previous == nil || plan.Previous.hash != s.key.hash {
		return nil, errors.New("dkg: the plan is not for this share's key and epoch")
	}
	if err := plan.check(); err != nil {
		return nil, err
	}
	weight, err := plan.Curve.Lagrange(plan.Dealers, s.index)
	if err != nil {
		return nil, fmt.Errorf("dkg: this share is not a dealer's: %w", err)
	}
	secret, err := s.Secret()
	if err != nil {
		return nil, err
	}
	defer secret.Wipe()
	f, err := curve.RandomPolynomial(rand, secret.Mul(weight), plan.Threshold)
	if err != nil {
		return nil, err
	}
	defer f.Wipe()
	return s.deal(&plan, f.Commit(), f.At)
}

// deal writes the commitment, then each new seat's sealed share, then the signature.
func (s *Share) deal(plan *Plan, F curve.Commitment, shareOf func(mpc.Index) curve.Scalar) ([]byte, error) {
	session := plan.session()
	w := codec.NewWriter(version)
	writeCommitment(w, F)
	for k, recipient := range plan.Seats {
		to := mpc.Index(k + 1)
		share := shareOf(to).Bytes()
		sealed, err := recipient.Seal(dealtShareInfo(session, s.index, to), share)
		clear(share)
		if err != nil {
			return nil, fmt.Errorf("dkg: seat %d: %w", to, err)
		}
		w.Fixed(sealed)
	}
	body := w.Finish()
	return slices.Concat(body, s.seat.Sign(labelDealing, session[:], codec.Uint(s.index), body)), nil
}

func dealtShareInfo(session [32]byte, dealer, to mpc.Index) []byte {
	info := codec.Hash("dkg/v1/dealt-share", session[:], codec.Uint(dealer), codec.Uint(to))
	return info[:]
}

// acceptDealings checks and adds up the dealings of a reshare.
func (p *Party) acceptDealings(dealings [][]byte) (err error) {
	old, session := p.plan.Previous, p.links.session
	oldCommitment, err := old.decodeCommitment(old.curve.LoadPoint)
	if err != nil {
		return err
	}
	pieces := make([]piece, len(dealings))
	defer clear(pieces)
	bodies := make([][]byte, len(dealings))
	for k, j := range p.plan.Dealers {
		b := dealings[k]
		end := len(b) - seat.SignatureSize
		if end < 0 || end > maxDealingSize || !old.seats[j-1].Verify(b[end:], labelDealing, session[:], codec.Uint(j), b[:end]) {
			return mpc.Unusable(j, fmt.Errorf("dkg: the dealing of old seat %d was altered, or is for another plan", j))
		}
		bodies[k] = b[:end]
		if pieces[k], err = p.readDealing(j, bodies[k], oldCommitment.At(j)); err != nil {
			return mpc.Blame(j, err.Error())
		}
	}
	if p.commitment, p.secret, err = combine(pieces, p.links.self); err != nil {
		return err
	}
	if !p.commitment[0].Equal(old.point) {
		return errors.New("dkg: the dealings do not add up to the public key")
	}
	p.chainCode = old.chainCode
	p.promise = codec.Hash("dkg/v1/dealings", bodies...)
	return nil
}

// readDealing reads an authentic dealing of the holder of the public share Y.
func (p *Party) readDealing(dealer mpc.Index, body []byte, Y curve.Point) (piece, error) {
	c, self := p.plan.Curve, p.links.self
	r := codec.NewReader(version, body)
	F := readCommitment(r, &p.plan)
	sealed := r.Fixed(len(p.plan.Seats) * sealedShareSize)
	if err := r.Finish(); err != nil {
		return piece{}, fmt.Errorf("malformed dealing: %w", err)
	}
	weight, err := c.Lagrange(p.plan.Dealers, dealer)
	if err != nil || !F[0].Equal(Y.Mul(weight)) {
		return piece{}, errors.New("a dealer shared another secret than its own share")
	}
	ours := sealed[int(self-1)*sealedShareSize:][:sealedShareSize]
	plaintext, err := p.links.own.Open(dealtShareInfo(p.links.session, dealer, self), ours)
	if err != nil {
		return piece{}, errors.New("a dealt share does not decrypt")
	}
	defer clear(plaintext)
	share, err := c.ParseScalar(plaintext)
	if err != nil {
		return piece{}, fmt.Errorf("malformed dealt share: %w", err)
	}
	return piece{from: dealer, commitment: F, share: share}, nil
}

// checkSameDealings blames nobody: an honest dealer that is asked twice gives
// two valid dealings, and the transport can deliver either.
func (p *Party) checkSameDealings() error {
	for _, j := range p.links.peers() {
		if p.promises[j] != p.promise {
			return mpc.Unusable(j, fmt.Errorf("dkg: party %d was given other dealings than this party", j))
		}
	}
	return nil
}
