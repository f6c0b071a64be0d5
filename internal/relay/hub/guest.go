package hub

import (
	"context"
	"crypto/rand"
	"sync"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/relay/wire"
)

// answers are what a host can say to a join. Add new ones at the end.
var answers = []error{nil, errMoved, ErrDuplicate, ErrRunning, ErrTooManySessions, ErrUnavailable}

// A guestEnd is the inlet of a socket whose session is on another instance.
type guestEnd struct {
	tunnel
	socket   *socket
	up, down budget

	once    sync.Once
	refusal error
	settled chan struct{}
}

// visit asks the instance host for a place in a session.
func (c *cluster) visit(ctx context.Context, host string, t Ticket, s *socket) (inlet, error) {
	limits := &c.hub.limits
	g := &guestEnd{socket: s, settled: make(chan struct{})}
	g.up.limit, g.up.parent = limits.Connection.Queued, &c.hub.budget
	g.down.limit, g.down.parent = limits.Connection.Queued, &c.hub.budget
	var id tunnelID
	rand.Read(id[:])
	g.open(c, id, host, g)
	g.send(packetJoin, parcel{}, func(w *codec.Writer) {
		for _, field := range []string{c.id, t.Group, t.Party, string(t.Protocol), t.Session} {
			w.Bytes([]byte(field))
		}
		w.Uint16(uint16(t.Quorum))
	})

	select {
	case <-g.settled:
	case <-time.After(limits.Takeover / 3):
	case <-ctx.Done():
	}
	// Without an answer the host may be dead, or a packet lost: look again.
	if !g.settle(errMoved) {
		g.close(causeLost)
		return nil, g.refusal
	}
	return g, nil
}

// settle fixes the outcome of the join, unless it is fixed, and reports whether
// the party is in. Only then may the socket be touched: after a refusal it may
// already belong to another tunnel.
func (g *guestEnd) settle(refusal error) bool {
	g.once.Do(func() {
		g.refusal = refusal
		close(g.settled)
	})
	return g.refusal == nil
}

func (g *guestEnd) handle(kind packetKind, body *codec.Reader) {
	switch kind {
	case packetAnswer:
		g.settle(answers[min(int(body.Uint8()), len(answers)-1)])
	case packetFrame:
		frame := body.Bytes(wire.MaxFrame + envelopeSize)
		if body.Finish() != nil {
			g.fail(causeLost)
			return
		}
		if !g.settle(nil) { // START comes before the answer to the last party's join
			return
		}
		if p, ok := g.down.pack(frame, nil); ok {
			g.socket.deliver(p)
		} else {
			g.fail(causeSlow)
		}
	}
}

func (g *guestEnd) broken(c cause) {
	if g.settle(nil) {
		g.socket.end(c)
	}
}

func (g *guestEnd) submit(msg message) {
	p, ok := g.up.pack(msg.frame, msg.buffer)
	if !ok {
		g.fail(causeFlood)
		return
	}
	g.send(packetMessage, p, func(w *codec.Writer) {
		w.Bytes([]byte(msg.to))
		w.Uint32(msg.round)
		w.Bytes(msg.frame) // empty for DONE
	})
}

func (g *guestEnd) leave(c cause) { g.close(c) }
