package coordinator

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
	"github.com/manyhands-mpc/manyhands/internal/network/pki"
)

// ServeHTTP accepts a node's link, on a listener that has checked its
// certificate (§10.1), and serves it for as long as it lasts.
func (c *Coordinator) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	done, ok := c.hold()
	if !ok {
		http.Error(w, "the coordinator is stopping", http.StatusServiceUnavailable)
		return
	}
	defer done()
	conn, err := link.Accept(w, r, c.sender, c.Log)
	if err != nil {
		return // Accept has answered
	}
	defer context.AfterFunc(c.stopping, func() { conn.Close(errors.New("the coordinator is stopping")) })()
	err = c.serveLink(conn)
	conn.Close(err)
	c.Log.Info("node disconnected", "node", conn.Peer.ID, "cause", err)
}

func (c *Coordinator) serveLink(conn *link.Conn) error {
	if conn.Peer.Role != pki.Node && conn.Peer.Role != pki.Delegate {
		return fmt.Errorf("a %s may not link as a node", conn.Peer.Role)
	}
	registration, err := c.awaitRegistration(conn)
	if err != nil {
		return err
	}
	stored, err := c.Store.NodeConnected(conn.Context(), conn.Peer)
	if err != nil {
		return err
	}
	s := &uplink{
		Conn:      conn,
		node:      c.registry.enter(conn.Peer.ID, c.Settings),
		heartbeat: c.Heartbeat,
		opened:    time.Now(),
		waiting:   map[string]func(link.Reply, error){},
	}
	if old := s.node.uplink.Swap(s); old != nil {
		old.Close(errors.New("the node has connected anew"))
	}
	go conn.Watch(c.Identity.Trust, c.Recheck)
	c.background("admitting a node", func(context.Context) error {
		c.admit(s, registration.Boot, stored.CheckedBoot)
		return nil
	})

	cause := s.listen()
	ctx, cancel := lasting(conn.Context())
	defer cancel()
	if errors.Is(cause, pki.ErrRevoked) {
		c.warn(ctx, "recording a revoked node", c.Store.NodeRevoked(ctx, s.node.id))
	}
	if s.node.uplink.CompareAndSwap(s, nil) {
		c.warn(ctx, "recording a node's departure", c.Store.NodeDisconnected(ctx, s.node.id))
	}
	return cause
}

func (c *Coordinator) awaitRegistration(conn *link.Conn) (registration link.Register, err error) {
	defer time.AfterFunc(missedUntilOffline*c.Heartbeat, func() { conn.Close(errSilent) }).Stop()
	frame, err := conn.Receive()
	if err != nil {
		return registration, err
	}
	if frame.Type != link.TypeRegister || frame.Decode(&registration) != nil || !api.IsID(registration.Boot) {
		return registration, errors.New("the node did not begin by registering")
	}
	if registration.Protocol != link.Protocol {
		return registration, fmt.Errorf("the node speaks protocol %d, and this coordinator %d", registration.Protocol, link.Protocol)
	}
	return registration, nil
}

// admit has a node do what it missed, wipes first, before it gets any new work
// (§16.4).
func (c *Coordinator) admit(s *uplink, boot, checkedBoot string) {
	ctx := s.Context()
	everything := time.Now().Add(time.Hour)
	err := c.collectDuties(ctx, s, everything)
	if err == nil {
		err = c.sendRevocations(ctx, s)
	}
	if err != nil {
		s.Close(err)
		return
	}
	s.node.silentAt.Store(0)
	s.admitted.Store(true)
	s.Send(link.Admit{})
	c.Log.Info("node online", "node", s.node.id)

	if boot != checkedBoot {
		c.warn(ctx, "comparing a node's shares with its seats", c.takeInventory(ctx, s, boot))
	}
}
