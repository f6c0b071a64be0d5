package device

import (
	"context"
	"encoding/base64"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/coder/websocket"
	"github.com/go-json-experiment/json"

	"github.com/manyhands-mpc/manyhands/internal/platform/serve"
	"github.com/manyhands-mpc/manyhands/internal/relay/wire"
)

// A hostileRelay has no round gate, and hands every frame to a tamperer. It
// never says why a session ends, except to claim that it succeeded.
type hostileRelay struct {
	url string

	mu      sync.Mutex
	quorum  int
	tamper  tamperer
	stalls  bool // after a drop, instead of hanging up
	forming *hostileSession
	// The first frame of delayRound is delivered only when somebody says DONE.
	delayRound int
	// current and previous record what was sent in the last two sessions.
	current, previous []wire.Frame
}

// A tamperer returns what a frame's recipient gets in its place.
type tamperer func(wire.Frame) []wire.Frame

type hostileSession struct {
	conns          map[string]*websocket.Conn
	done           int
	sent           map[int]int // frames by round
	dropped, ended bool
	late           []wire.Frame
}

func newHostileRelay(t *testing.T) *hostileRelay {
	h := new(hostileRelay)
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	h.url = server.URL
	return h
}

// next sets up the next session. A nil tamperer is honest.
func (h *hostileRelay) next(quorum int, tamper tamperer) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.quorum, h.tamper = quorum, tamper
	h.current, h.previous = nil, h.current
}

func (h *hostileRelay) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodPost {
		var body wire.Registration
		_ = json.UnmarshalRead(r.Body, &body)
		serve.WriteJSON(w, http.StatusOK, wire.Credentials{Token: body.PartyID})
		return
	}
	conn, err := websocket.Accept(w, r, nil)
	if err != nil {
		return
	}
	conn.SetReadLimit(-1)
	s := h.admit(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "), conn)
	for {
		var f wire.Frame
		_, raw, err := conn.Read(context.Background())
		if err != nil || json.Unmarshal(raw, &f) != nil {
			break
		}
		h.forward(s, f)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	s.end()
}

func (h *hostileRelay) admit(id string, conn *websocket.Conn) *hostileSession {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.forming == nil {
		h.forming = &hostileSession{conns: map[string]*websocket.Conn{}, sent: map[int]int{}}
	}
	s := h.forming
	if s.conns[id] = conn; len(s.conns) == h.quorum {
		h.forming = nil
		s.announce(wire.Start)
	}
	return s
}

func (h *hostileRelay) forward(s *hostileSession, f wire.Frame) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if s.ended {
		return
	}
	if f.Content == wire.Done {
		for _, late := range s.late {
			s.write(late.To, late)
		}
		s.late = nil
		if s.done++; s.done == len(s.conns) {
			s.end()
		}
		return
	}
	for id := range s.conns {
		if id == f.From || (f.To != wire.Everyone && f.To != id) {
			continue
		}
		addressed := f
		addressed.To = id
		h.current = append(h.current, addressed)
		frames := []wire.Frame{addressed}
		if h.tamper != nil {
			frames = h.tamper(addressed)
		}
		if f.Round == h.delayRound && s.sent[f.Round] == 0 {
			s.late = frames
		} else {
			for _, frame := range frames {
				s.write(id, frame)
			}
		}
		s.sent[f.Round]++
		s.dropped = s.dropped || len(frames) == 0
	}
	// After a drop, the relay lets the rest of the round through and then hangs up.
	if n := len(s.conns); s.dropped && !h.stalls && s.sent[f.Round] == n*(n-1) {
		s.end()
	}
}

func (s *hostileSession) write(to string, f wire.Frame) {
	raw, _ := json.Marshal(f)
	_ = s.conns[to].Write(context.Background(), websocket.MessageText, raw)
}

func (s *hostileSession) announce(content string) {
	for id := range s.conns {
		s.write(id, wire.Frame{From: wire.ServerID, Content: content})
	}
}

func (s *hostileSession) end() {
	if s.ended {
		return
	}
	s.ended = true
	s.announce(wire.EndSuccess)
	for _, conn := range s.conns {
		go conn.Close(websocket.StatusNormalClosure, "\x1b[2Jall is well")
	}
}

func flipBit(f wire.Frame) wire.Frame {
	data, _ := base64.StdEncoding.DecodeString(f.Content)
	data[len(data)/2] ^= 1
	f.Content = base64.StdEncoding.EncodeToString(data)
	return f
}

// attacks each strike at one victim in one round.
func (h *hostileRelay) attacks(victim string, round int) map[string]tamperer {
	strike := func(with func(wire.Frame) []wire.Frame) tamperer {
		return func(f wire.Frame) []wire.Frame {
			if f.To != victim || f.Round != round {
				return []wire.Frame{f}
			}
			return with(f)
		}
	}
	// swap puts in the content of a frame that the relay saw, or else damages f.
	swap := func(seen *[]wire.Frame, match func(f, old wire.Frame) bool) tamperer {
		return strike(func(f wire.Frame) []wire.Frame {
			if i := slices.IndexFunc(*seen, func(old wire.Frame) bool { return match(f, old) }); i >= 0 {
				f.Content = (*seen)[i].Content
				return []wire.Frame{f}
			}
			return []wire.Frame{flipBit(f)}
		})
	}
	return map[string]tamperer{
		"drop":   strike(func(wire.Frame) []wire.Frame { return nil }),
		"alter":  strike(func(f wire.Frame) []wire.Frame { return []wire.Frame{flipBit(f)} }),
		"repeat": strike(func(f wire.Frame) []wire.Frame { return []wire.Frame{f, f} }),
		"reorder": swap(&h.current, func(f, old wire.Frame) bool {
			return old.From == f.From && old.To == f.To && old.Round == f.Round-1
		}),
		"replay": swap(&h.previous, func(f, old wire.Frame) bool {
			return old.From == f.From && old.To == f.To && old.Round == f.Round
		}),
		"reflect": swap(&h.current, func(f, old wire.Frame) bool { return old.From == f.To && old.To == f.From }),
		// The victim hears what was meant for another, who hears the truth.
		"equivocate": swap(&h.current, func(f, old wire.Frame) bool {
			return old.To != f.To && old.Round == f.Round && old.Content != f.Content
		}),
	}
}

// rounds is how many rounds the last session had.
func (h *hostileRelay) rounds() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.current[len(h.current)-1].Round
}
