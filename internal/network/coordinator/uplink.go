package coordinator

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/network/link"
	"github.com/manyhands-mpc/manyhands/internal/network/pki"
)

// An uplink is one link to a node, from its registration to its end.
type uplink struct {
	*link.Conn
	node      *node
	heartbeat time.Duration

	heardAt           atomic.Int64 // nanoseconds since opened
	opened            time.Time
	admitted, leaving atomic.Bool
	sweeping          atomic.Bool

	// revocations is the number of the last one that the node has acknowledged.
	revocations atomic.Int64

	mu      sync.Mutex
	waiting map[string]func(link.Reply, error) // by the command's id; nil once the link has ended
}

func (s *uplink) isDelegate() bool { return s.Peer.Role == pki.Delegate }

func (s *uplink) lastHeard() time.Time { return s.opened.Add(time.Duration(s.heardAt.Load())) }

func (s *uplink) state() NodeState {
	switch {
	case s.Context().Err() != nil || s.leaving.Load():
		return Offline
	case !s.admitted.Load():
		return Connecting
	case time.Since(s.lastHeard()) >= missedUntilDegraded*s.heartbeat:
		return Degraded
	default:
		return Online
	}
}

var (
	errLeft     = errors.New("the node has left")
	errLinkDown = errors.New("the link to the node is down")
	errSilent   = errors.New("the node has missed its heartbeats")
)

func (s *uplink) closeIfLeaving() {
	if s.leaving.Load() && s.node.load.Load() == 0 {
		s.Close(errLeft)
	}
}

// post implements [endpoint].
func (s *uplink) post(frame link.Frame, deliver func(link.Reply, error)) (forget func()) {
	s.mu.Lock()
	open := s.waiting != nil
	if open {
		s.waiting[frame.ID] = deliver
	}
	s.mu.Unlock()
	if !open {
		deliver(link.Reply{}, errLinkDown)
		return func() {}
	}
	s.SendFrame(frame)
	return func() { s.take(frame.ID) }
}

// take removes what waits for the reply to a command, so a second is ignored.
func (s *uplink) take(id string) func(link.Reply, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	deliver := s.waiting[id]
	delete(s.waiting, id)
	return deliver
}

// listen handles the node's frames until the link ends, and returns why it did.
func (s *uplink) listen() error {
	silence := time.AfterFunc(missedUntilOffline*s.heartbeat, func() { s.Close(errSilent) })
	defer silence.Stop()
	for {
		frame, err := s.Receive()
		if err != nil {
			s.failWaiting()
			return context.Cause(s.Context())
		}
		s.heardAt.Store(int64(time.Since(s.opened)))
		silence.Reset(missedUntilOffline * s.heartbeat)
		if err := s.handle(frame); err != nil {
			s.Close(err)
		}
	}
}

func (s *uplink) handle(frame link.Received) error {
	switch frame.Type {
	case link.TypePing:
		s.Send(link.Pong{})
	case link.TypeLeave:
		s.leaving.Store(true)
		s.closeIfLeaving()
	case link.TypeHealth:
		health := new(link.Health)
		if err := frame.Decode(health); err != nil {
			return err
		}
		const longestProblem = 1000
		health.NodeID, health.Problem = s.node.id, clip(health.Problem, longestProblem)
		s.node.health.Store(health)
	default:
		reply := link.Reply{As: frame.Type}
		if err := frame.Decode(&reply); err != nil {
			return err
		}
		if deliver := s.take(reply.To); deliver != nil {
			deliver(reply, nil)
		}
	}
	return nil
}

func (s *uplink) failWaiting() {
	s.mu.Lock()
	waiting := s.waiting
	s.waiting = nil
	s.mu.Unlock()
	for _, deliver := range waiting {
		deliver(link.Reply{}, errLinkDown)
	}
}

func clip(text string, runes int) string {
	for i := range text {
		if runes--; runes < 0 {
			return text[:i]
		}
	}
	return text
}
