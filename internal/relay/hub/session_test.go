package hub

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/manyhands-mpc/manyhands/internal/relay/wire"
)

func TestRoutingAndStamping(t *testing.T) {
	everywhere(t, nil, func(r *rig) {
		p := r.start(1, 3)
		forged := fmt.Sprintf(`{"group_id":"x","from_id":%q,"to_id":%q,"round":0,"timestamp":7,"content":"START"}`, wire.ServerID, p[2].id)
		if err := p[1].conn.Write(r.ctx, websocket.MessageText, []byte(forged)); err != nil {
			r.t.Fatal(err)
		}
		p[1].send(wire.Everyone, 0, "to all")

		got := p[2].next()
		if _, err := time.Parse(time.RFC3339, got.Timestamp); err != nil || got.From != p[1].id || got.GroupID != groupID(1) || got.To != p[2].id {
			r.t.Fatalf("got %+v", got)
		}
		p[2].want("to all")
		p[0].want("to all")
		finish(p...)

		r.await("messages_total", "unicast", 1)
		r.await("messages_total", "broadcast", 2)
		r.await("messages_total", "done", 3)
		r.await("sessions_ended_total", "success", 1)
		r.await("connections_closed_total", "success", 3)
		r.await("connections", "", 0)
		r.await("sessions", "", 0)
	})
}

func TestRoundGate(t *testing.T) {
	everywhere(t, nil, func(r *rig) {
		p := r.start(1, 3)
		p[1].send(p[0].id, 1, "one")
		p[1].send(p[0].id, 2, "two")
		p[1].send(p[0].id, 0, "behind two")
		p[1].send(p[2].id, 0, "all sent")
		p[2].want("all sent")

		// What another sender says passes the held frames.
		p[2].send(p[0].id, 0, "first")
		p[0].want("first")
		p[0].send(p[1].id, 1, "opens one")
		p[0].want("one")
		p[1].want("opens one")
		p[2].send(p[0].id, 1, "second")
		p[0].want("second")
		r.await("round_duration_seconds", "sign", 1)
		p[0].send(p[1].id, 2, "opens two")
		p[0].want("two", "behind two")
	})
}

func TestOrderPerSender(t *testing.T) {
	everywhere(t, nil, func(r *rig) {
		p := r.start(1, 4)
		const frames = 60
		for i := range frames {
			for _, sender := range p {
				sender.send(wire.Everyone, i/7, strconv.Itoa(i))
			}
		}
		for _, recipient := range p {
			next := map[string]int{}
			for range frames * (len(p) - 1) {
				f := recipient.next()
				if f.Content != strconv.Itoa(next[f.From]) {
					r.t.Fatalf("got frame %s, want %d", f.Content, next[f.From])
				}
				next[f.From]++
			}
		}
	})
}

func TestDoneAndCloseSparesTheSlowerPeer(t *testing.T) {
	everywhere(t, nil, func(r *rig) {
		for fast := range 2 {
			p := r.start(fast, 2)
			slow := p[1-fast]
			p[fast].send(wire.Everyone, 4, "parting words")
			p[fast].send(wire.ServerID, 5, wire.Done)
			_ = p[fast].conn.CloseNow()
			r.await("connections_closed_total", "closed", float64(fast+1))

			slow.send(wire.Everyone, 4, "to one who has left")
			slow.want("parting words")
			slow.send(wire.ServerID, 5, wire.Done)
			slow.wantEnd(causeSuccess)
		}
	})
}

func TestLeavingEndsTheSessionForGood(t *testing.T) {
	everywhere(t, nil, func(r *rig) {
		p := r.start(1, 3)
		p[0].send(wire.Everyone, 1, "held, and never to be seen")
		_ = p[1].conn.CloseNow()
		p[0].wantEnd(causePeerLeft)
		p[2].wantEnd(causePeerLeft)
		r.complete(1)
	})
}

func TestLeavingBeforeStartHarmsNobody(t *testing.T) {
	everywhere(t, nil, func(r *rig) {
		first := r.join(1, 0, 3)
		_ = r.join(1, 1, 3).conn.CloseNow()
		r.await("connections", "", 1)
		p := []*party{first, r.join(1, 1, 3), r.join(1, 2, 3)}
		for _, each := range p {
			each.want(wire.Start)
		}
		finish(p...)
	})
}

func TestRefusals(t *testing.T) {
	everywhere(t, func(l *Limits) { l.SessionsPerGroup, l.Connections = 2, 4 }, func(r *rig) {
		refused := func(group, i int, session string, want error) {
			r.t.Helper()
			if _, err := r.dial(group, i, 2, session); err == nil || err.Error() != want.Error() {
				r.t.Fatalf("got %v, want %v", err, want)
			}
		}
		p := r.start(1, 2)
		refused(1, 1, "", ErrDuplicate)
		refused(1, 3, "", ErrRunning)
		if _, err := r.dial(1, 1, 2, "second"); err != nil {
			r.t.Fatal(err)
		}
		refused(1, 1, "third", ErrTooManySessions)
		for group := 2; r.total("connections_refused_total", "connections") == 0; group++ {
			if _, err := r.dial(group, 0, 2, ""); (err != nil && err.Error() != ErrFull.Error()) || group > 6 {
				r.t.Fatalf("group %d: %v", group, err)
			}
		}
		finish(p...)
	})
}

func TestBadFramesEndTheSession(t *testing.T) {
	everywhere(t, nil, func(r *rig) {
		for _, frame := range []string{
			`not JSON`,
			`{"to_id":"0","content":"a"}{"to_id":"0","content":"b"}`,
			`{"to_id":"0","round":1}`,
			`{"to_id":"0","content":{}}`,
			`{"to_id":"0","round":-1,"content":""}`,
			`{"to_id":"0","content":"a","content":"b"}`,
			`{"to_id":"\",\"from_id\":\"","content":""}`,
			`{"to_id":"` + wire.ServerID + `","content":"hello"}`,
			`{"to_id":"03` + groupID(7) + `","content":"to a stranger"}`,
		} {
			p := r.start(1, 2)
			if err := p[1].conn.Write(r.ctx, websocket.MessageText, []byte(frame)); err != nil {
				r.t.Fatal(err)
			}
			p[1].wantEnd(causeInvalid)
			p[0].wantEnd(causePeerLeft)
		}

		waiting, early := r.join(2, 0, 3), r.join(2, 1, 3)
		early.send(wire.Everyone, 0, wire.Start)
		early.wantEnd(causeInvalid)
		r.join(2, 2, 3)
		r.join(2, 3, 3)
		if f := waiting.next(); f.From != wire.ServerID {
			r.t.Fatalf("got %+v before the start", f)
		}
	})
}

func TestFrameLimit(t *testing.T) {
	everywhere(t, nil, func(r *rig) {
		p := r.start(1, 2)
		fits := strings.Repeat("a", wire.MaxFrame-len(`{"to_id":"0","round":0,"content":""}`))
		p[1].send(wire.Everyone, 0, fits)
		p[0].want(fits)
		p[1].send(wire.Everyone, 0, fits+"a")
		p[1].wantEnd(causeTooBig)
		p[0].wantEnd(causePeerLeft)
	})
}

// One recipient gets each frame at once and the other much later, while other
// frames pass through the same buffers.
func TestHeldFramesKeepTheirContent(t *testing.T) {
	everywhere(t, nil, func(r *rig) {
		p := r.start(1, 3)
		p[1].send(p[0].id, 1, "opens the gate")
		var contents []string
		for i := range 20 {
			contents = append(contents, strings.Repeat(string(rune('a'+i)), 3000+i%2*9000))
			p[0].send(wire.Everyone, 1, contents[i])
			p[1].want(contents[i])
		}
		p[2].send(p[0].id, 1, "opens the gate")
		p[2].want(contents...)
	})
}
