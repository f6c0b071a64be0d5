package dkls

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/ot"
)

// A Setup is the [mpc.Party] that makes a holder's [Links], in three steps.
// With each peer it agrees on a secret by Diffie-Hellman, and runs base OTs in
// both directions.
//
// The caller must authenticate the first round's messages: sender, recipient
// and session. The second round is sealed under the pair's secret, which covers
// both first messages. So a pair that was given messages of different runs
// fails here, and not later in a check that would ban one of them.
type Setup struct {
	mpc.Redacted
	rand    io.Reader
	session [32]byte
	rounds  rounds
	peers   []pairing
	links   Links
}

// A pairing is a link in the making.
type pairing struct {
	link
	exponent curve.Scalar
	chooser  *ot.Chooser
	hello    []byte
}

// NewSetup starts the set-up of seat self out of n.
func NewSetup(rand io.Reader, session [32]byte, self mpc.Index, n int) (*Setup, error) {
	if n < 2 || n >= math.MaxUint16 || self < 1 || int(self) > n {
		return nil, fmt.Errorf("dkls: cannot set up seat %d of %d", self, n)
	}
	s := &Setup{rand: rand, session: session}
	s.rounds = rounds{s.greet, s.respond, s.finish}
	for peer := mpc.Index(1); int(peer) <= n; peer++ {
		if peer != self {
			s.peers = append(s.peers, pairing{link: link{self: self, peer: peer}})
		}
	}
	return s, nil
}

// Step implements [mpc.Party].
func (s *Setup) Step(in []mpc.Message) ([]mpc.Message, bool, error) {
	out, done, err := s.rounds.step(in)
	if done || err != nil {
		s.wipeRun()
	}
	return out, done, err
}

// Result returns the [Links] of a run that is done, and otherwise nil. They last
// until Wipe.
func (s *Setup) Result() []byte { return s.links }

// Wipe implements [mpc.Party].
func (s *Setup) Wipe() {
	s.wipeRun()
	clear(s.links)
	s.links = nil
}

func (s *Setup) wipeRun() {
	for i := range s.peers {
		if chooser := s.peers[i].chooser; chooser != nil {
			chooser.Wipe()
		}
	}
	clear(s.peers)
	s.peers, s.rounds = nil, nil
}

func (s *Setup) greet([]mpc.Message) (out []mpc.Message, err error) {
	for i := range s.peers {
		p := &s.peers[i]
		if p.exponent, err = group.RandomScalar(s.rand); err != nil {
			return nil, err
		}
		var request []byte
		if p.chooser, request, err = ot.Choose(s.rand, otSession(s.session, p.self, p.peer)); err != nil {
			return nil, err
		}
		w := codec.NewWriter(version)
		w.Point(curve.BaseMul(p.exponent))
		w.Fixed(request)
		p.hello = w.Finish()
		out = append(out, mpc.Message{From: p.self, To: p.peer, Body: slices.Clone(p.hello)})
	}
	return out, nil
}

func (s *Setup) respond(in []mpc.Message) (out []mpc.Message, err error) {
	for i := range s.peers {
		p := &s.peers[i]
		at := slices.IndexFunc(in, func(m mpc.Message) bool { return m.From == p.peer && m.To == p.self })
		if at < 0 {
			return nil, fmt.Errorf("dkls: no base OT request from party %d", p.peer)
		}
		m, err := s.respondTo(p, in[at].Body)
		if err != nil {
			return nil, err
		}
		out = append(out, m)
	}
	return out, nil
}

func (s *Setup) respondTo(p *pairing, hello []byte) (mpc.Message, error) {
	r := codec.NewReader(version, hello)
	public, request := r.Point(group), r.Fixed(ot.RequestSize)
	if r.Finish() != nil {
		return mpc.Message{}, malformed(p.peer, "base OT request")
	}
	key, response, err := ot.Respond(s.rand, otSession(s.session, p.peer, p.self), request)
	if errors.Is(err, ot.ErrMalformed) {
		return mpc.Message{}, malformed(p.peer, "base OT request")
	} else if err != nil {
		return mpc.Message{}, err
	}
	p.receiver = *key
	clear(key[:])

	first, second := p.hello, hello
	if p.self > p.peer {
		first, second = second, first
	}
	shared := public.Mul(p.exponent).Bytes()
	defer clear(shared)
	p.secret = codec.Hash("dkls/v1/pair-secret", s.session[:], first, second, shared)
	return p.seal(s.rand, topic{s.session, kindResponse}, response)
}

func (s *Setup) finish(in []mpc.Message) ([]mpc.Message, error) {
	for i := range s.peers {
		p := &s.peers[i]
		response, err := p.open(in, topic{s.session, kindResponse})
		if err != nil {
			return nil, err
		}
		key, err := p.chooser.Finish(response)
		if err != nil {
			return nil, malformed(p.peer, kindResponse)
		}
		p.sender = *key
		clear(key[:])
	}
	s.links = make(Links, 0, len(s.peers)*LinkSize)
	for i := range s.peers {
		s.links = s.peers[i].appendTo(s.links)
	}
	return nil, nil
}
