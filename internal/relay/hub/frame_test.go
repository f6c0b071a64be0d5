package hub

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/manyhands-mpc/manyhands/internal/relay/wire"
)

var long = strings.Repeat("aGk+", 300)

func wantSameEnvelope(t *testing.T, raw []byte) {
	t.Helper()
	got, gotOK := readEnvelope(raw)
	if want, ok := parseEnvelope(raw); gotOK != ok || got != want {
		t.Fatalf("%q: got %v, %v; the parser gives %v, %v", raw, got, gotOK, want, ok)
	}
}

func TestShortCutAgreesWithTheParser(t *testing.T) {
	t.Parallel()
	// Every byte, at every place in a word and in the bytes that are left over.
	const head = `{"to_id":"0","content":"`
	for at := len(long) - 8; at < len(long)+3; at++ {
		raw := []byte(head + long + `abc"}`)
		for c := range 256 {
			raw[len(head)+at] = byte(c)
			wantSameEnvelope(t, raw)
		}
	}
	for _, frame := range []string{
		`{"x":{"content":"@"},"content":"real"}`,
		`{"content" :"real","x\"content":"@"}`,
		`{"content":"@","content":"twice"}`,
		`{"x\"content":"@"}`,
		`{"content":"@\"}`,
		`{"content":"@"}}`,
		`{"content":"@`,
		`@`,
	} {
		wantSameEnvelope(t, []byte(strings.Replace(frame, "@", long, 1)))
	}
}

// A frame is charged for its length, and a socket for the frame that is arriving.
// Neither may keep much more memory than that, whatever came before.
func TestMemoryIsChargedFor(t *testing.T) {
	t.Parallel()
	arriving := &budget{limit: wire.MaxFrame}
	for _, padding := range []int{wire.MaxFrame / 2, 0} {
		raw := `{"to_id":"0","content":"` + long + `"` + strings.Repeat(" ", padding) + `}`
		b, _, _ := fill(iotest.DataErrReader(strings.NewReader(raw)), arriving)
		if msg, ok := stamp(b, groupID(1), "02"+groupID(2), time.Now()); !ok || msg.buffer != nil || cap(msg.frame) > 2*len(msg.frame) {
			t.Errorf("a frame of %d bytes keeps its buffer of %d", len(msg.frame), b.size())
		}
		b.release()
	}

	stalled := readerFunc(func(room []byte) (int, error) {
		if charged := int(arriving.used.Load()); cap(room) > charged+smallestSize+1 {
			t.Errorf("a socket waits with %d bytes, and is charged for %d", cap(room), charged)
		}
		return 0, io.ErrClosedPipe
	})
	for _, sent := range []int{1, 5000, 600_000} {
		if _, c, ok := fill(io.MultiReader(bytes.NewReader(make([]byte, sent)), stalled), arriving); ok || c != causeClosed || arriving.used.Load() != 0 {
			t.Errorf("got %v, with %d bytes still charged", c, arriving.used.Load())
		}
	}
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// Whatever a client writes, its peers get valid JSON with its content and the
// hub's word for the rest.
func FuzzStamp(f *testing.F) {
	group, party := groupID(1), "02"+groupID(2)
	f.Add([]byte(`{"to_id":"0","round":1,"content":"aGk="}`))
	f.Add([]byte(` { "content" : "\"}\u00e9😀" , "from_id":"x", "x":[{"content":1}], "to_id":"` + party + `","round":4294967295} `))
	f.Add([]byte(`{"content":"DONE"}`))
	f.Add([]byte(`{"to_id":"0","content":null}`))
	f.Add([]byte(`{"content":"` + long + long + `","to_id":"` + party + `","round":4294967295}`))
	f.Fuzz(func(t *testing.T, raw []byte) {
		now := time.Unix(1, 0)
		wantSameEnvelope(t, raw)
		b, _, ok := fill(bytes.NewReader(raw), &budget{limit: wire.MaxFrame})
		if !ok {
			return
		}
		defer b.release()
		msg, ok := stamp(b, group, party, now)
		if !ok {
			return
		}
		var sent struct {
			To      string `json:"to_id"`
			Round   int    `json:"round"`
			Content string `json:"content"`
		}
		if err := json.Unmarshal(raw, &sent); err != nil || (msg.done && sent.Content != wire.Done) {
			t.Fatalf("took %q: %v", raw, err)
		}
		if msg.done {
			return
		}
		var got wire.Frame
		want := wire.Frame{GroupID: group, From: party, To: sent.To, Round: sent.Round, Content: sent.Content, Timestamp: "1970-01-01T00:00:01.000Z"}
		if err := json.Unmarshal(msg.frame, &got, json.RejectUnknownMembers(true)); err != nil || got != want {
			t.Fatalf("%q became %q: %v", raw, msg.frame, err)
		}
		if len(msg.frame) > len(raw)+envelopeSize {
			t.Fatalf("%d bytes grew to %d", len(raw), len(msg.frame))
		}
	})
}
