package hub

import (
	"math"
	"slices"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/relay/wire"
)

// An outlet is a session's way to one party: a socket, or a tunnel to the
// instance that has the socket. Its methods never block or call back.
type outlet interface {
	deliver(parcel)
	end(cause)
}

// An inlet is a party's way to its session: a member, or a tunnel to the
// instance that hosts the session. Its methods never wait for the network.
type inlet interface {
	submit(message)
	leave(cause)
}

// A session is one run of a protocol. It waits for its quorum, forwards frames,
// and ends exactly once. Its room's lock guards it and its members.
type session struct {
	room     *room
	key      sessionKey
	quorum   int
	members  []*member
	running  bool
	over     bool
	timer    *time.Timer
	deadline time.Time // of the whole session
	active   time.Time // of the last join or frame
	frames   int

	// round is the last round in which every member has sent.
	round                   uint32
	startedAt, roundStarted time.Time
}

type sessionKey struct {
	protocol wire.Protocol
	name     string
}

// A member is a party in a session.
type member struct {
	session *session
	party   string
	out     outlet
	budget  budget
	round   uint32 // the highest in which it has sent
	gone    bool
	held    []heldFrame
}

// finished is the round of a member that has sent DONE: its gate is wide open.
const finished = math.MaxUint32

// A heldFrame waits at its recipient's round gate.
type heldFrame struct {
	parcel
	from  *member
	round uint32
}

func newSession(r *room, key sessionKey, quorum int) *session {
	limits := &r.hub.limits
	s := &session{room: r, key: key, quorum: quorum, deadline: time.Now().Add(limits.Lifetime)}
	s.timer = time.AfterFunc(min(limits.Idle, limits.Lifetime), s.checkTime)
	r.hub.metrics.sessions.WithLabelValues("waiting").Inc()
	return s
}

func (s *session) checkTime() {
	s.room.mu.Lock()
	defer s.room.mu.Unlock()
	if s.over {
		return
	}
	left := min(time.Until(s.active.Add(s.room.hub.limits.Idle)), time.Until(s.deadline))
	if left > 0 {
		s.timer.Reset(left)
		return
	}
	s.end(causeTimeout, causeTimeout)
}

func (s *session) find(party string) *member {
	for _, m := range s.members {
		if m.party == party {
			return m
		}
	}
	return nil
}

func (s *session) admit(party string, out outlet) (inlet, error) {
	switch {
	case s.find(party) != nil:
		return nil, ErrDuplicate
	case s.running:
		return nil, ErrRunning
	}
	m := &member{session: s, party: party, out: out}
	m.budget.limit, m.budget.parent = s.room.hub.limits.Connection.Queued, &s.room.budget
	s.members = append(s.members, m)
	s.active = time.Now()
	if len(s.members) == s.quorum {
		s.start()
	}
	return m, nil
}

func (s *session) start() {
	s.running, s.startedAt, s.roundStarted = true, s.active, s.active
	s.room.hub.metrics.sessions.WithLabelValues("waiting").Dec()
	s.room.hub.metrics.sessions.WithLabelValues("running").Inc()
	start := announce(s.room.group, wire.Start)
	for _, m := range s.members {
		m.out.deliver(parcel{data: start})
	}
}

// end closes the session for a reason, and tells those who are still in it.
func (s *session) end(reason, tell cause) {
	s.over = true
	s.timer.Stop()
	s.room.hub.metrics.sessionEnded(s, reason)
	for _, m := range s.members {
		m.dismiss(tell)
	}
	s.room.remove(s)
}

func (m *member) submit(msg message) {
	s := m.session
	s.room.mu.Lock()
	defer s.room.mu.Unlock()
	now := time.Now()
	switch {
	case m.gone:
	case !s.running:
		m.drop(causeInvalid)
	case !s.room.meter.allow(now, len(msg.frame)):
		m.drop(causeFlood)
	case msg.done:
		s.active = now
		m.advance(finished)
		if s.round == finished {
			s.end(causeSuccess, causeSuccess)
		}
	default:
		s.active = now
		s.frames++
		m.advance(min(msg.round, finished-1))
		m.forward(msg)
	}
}

func (m *member) forward(msg message) {
	s := m.session
	if msg.to != wire.Everyone {
		if to := s.find(msg.to); to != nil && to != m {
			to.receive(m, msg)
		} else {
			// To drop the frame in silence would leave its protocol hanging.
			m.drop(causeInvalid)
		}
		return
	}
	for _, to := range s.members {
		if to != m {
			to.receive(m, msg)
		}
	}
}

// receive passes a frame through the round gate: a frame of round k waits until
// its recipient has sent in round k or later, because deployed clients lose
// frames that come a round early. No frame overtakes one of the same sender.
func (m *member) receive(from *member, msg message) {
	if m.gone || from.gone {
		return
	}
	hold := m.gated(m.held, from, msg.round)
	p, ok := m.budget.pack(msg.frame, msg.buffer)
	switch {
	case ok && hold:
		m.held = append(m.held, heldFrame{p, from, msg.round})
	case ok:
		m.out.deliver(p)
	case hold:
		from.drop(causeFlood)
	default:
		m.drop(causeSlow)
	}
}

func (m *member) gated(ahead []heldFrame, from *member, round uint32) bool {
	return round > m.round || slices.ContainsFunc(ahead, func(h heldFrame) bool { return h.from == from })
}

// advance notes that m has sent in a round, and opens its gate that far.
func (m *member) advance(round uint32) {
	if round <= m.round {
		return
	}
	m.round = round
	var still []heldFrame
	for _, h := range m.held {
		if m.gated(still, h.from, h.round) {
			still = append(still, h)
		} else {
			m.out.deliver(h.parcel)
		}
	}
	m.held = still

	s := m.session
	for _, other := range s.members {
		round = min(round, other.round)
	}
	if round > s.round {
		s.room.hub.metrics.roundEnded(s.key.protocol, s.active.Sub(s.roundStarted))
		s.round, s.roundStarted = round, s.active
	}
}

func (m *member) leave(c cause) {
	m.session.room.mu.Lock()
	defer m.session.room.mu.Unlock()
	if !m.gone {
		m.drop(c)
	}
}

// drop takes m out of its session. A party that has sent DONE still counts as
// present, so that it may leave while its peers finish.
func (m *member) drop(c cause) {
	s := m.session
	m.dismiss(c)
	switch {
	case !s.running:
		s.members = slices.DeleteFunc(s.members, func(other *member) bool { return other == m })
		if len(s.members) == 0 {
			s.end(c, c)
		}
	case m.round == finished:
	case c == causeLost:
		s.end(c, c)
	default:
		s.end(c, causePeerLeft)
	}
}

func (m *member) dismiss(c cause) {
	if m.gone {
		return
	}
	m.gone = true
	for _, h := range m.held {
		h.release()
	}
	m.held = nil
	m.out.end(c)
}
