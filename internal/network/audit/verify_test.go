package audit

import (
	"bytes"
	"crypto/ed25519"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/identity"
	"github.com/manyhands-mpc/manyhands/internal/network/pki"
	"github.com/manyhands-mpc/manyhands/internal/network/pki/authority"
	"github.com/manyhands-mpc/manyhands/internal/network/selection"
)

var epoch = time.Date(2026, 3, 25, 14, 32, 0, 120e6, time.UTC)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

// A network is a CA and a log in memory, which its coordinators can write as they please.
type network struct {
	t     testing.TB
	ca    *authority.Authority
	trust *pki.Trust
	lines [][]byte
}

func newNetwork(t testing.TB) *network {
	ca := must(authority.Create(t.TempDir(), nil))
	return &network{t: t, ca: ca, trust: ca.Trust()}
}

func (n *network) coordinator() *identity.Identity {
	profile := pki.Profile{Role: pki.Coordinator, Hosts: []string{"localhost"}}
	return must(identity.Provision(n.ca, n.t.TempDir(), profile, identity.Options{}))
}

func (n *network) entries() Entries {
	return FromJSONLines(bytes.NewReader(bytes.Join(n.lines, []byte("\n"))))
}

func (n *network) verify(checkpoints ...*Checkpoint) (*Report, error) {
	return Verify(n.trust, n.entries(), checkpoints...)
}

type writer struct {
	*network
	id   *identity.Identity
	keys identity.CoordinatorKeys
}

func (n *network) start(id *identity.Identity) *writer {
	w := &writer{n, id, must(id.CoordinatorKeys())}
	w.announce(func(*Announcement) {})
	return w
}

func (w *writer) announce(change func(*Announcement)) {
	announcement, _, err := announce(w.id)
	check(err)
	change(&announcement)
	w.add(Event{Type: CoordinatorStarted, Details: announcement})
}

func (w *writer) add(event Event) {
	l := link{w.id.ID, firstPrevHash}
	if len(w.lines) > 0 {
		l.PrevHash = hasher.HashLeaf(w.lines[len(w.lines)-1])
	}
	w.lines = append(w.lines, must(signEntry(w.keys.Audit, int64(len(w.lines)+1), time.Now(), l, event)))
}

func (w *writer) checkpoint() *Checkpoint { return must(NewCheckpoint(w.id, must(w.verify()))) }

// draw selects three of six nodes, and logs nothing.
func (w *writer) draw(request byte, attempt int, reshared string, excluded ...string) selection.Group {
	in := selection.Input{RequestHash: [32]byte{request}, Attempt: attempt, KeyID: reshared, Excluded: excluded, T: 2, N: 3}
	for _, id := range "abcdef" {
		in.Eligible = append(in.Eligible, selection.Candidate{ID: string(id)})
	}
	return must(selection.Draw(w.keys.VRF, in))
}

func (w *writer) formed(g selection.Group) selection.Group {
	w.add(Event{Type: GroupFormed, AccountID: "owner", KeyID: g.KeyID, Details: g})
	return g
}

func (w *writer) held(event string, g selection.Group) selection.Group {
	w.add(Event{Type: event, AccountID: "owner", KeyID: g.KeyID, Details: map[string]any{"nodes": g.Nodes}})
	return g
}

func (w *writer) create(request byte) selection.Group {
	return w.held(KeyCreated, w.formed(w.draw(request, 1, "")))
}

func TestAnHonestLog(t *testing.T) {
	n := newNetwork(t)
	a, b := n.start(n.coordinator()), n.start(n.coordinator())
	for _, id := range []string{"a", "b", "busy"} {
		a.add(Event{Type: NodeConnected, Details: map[string]string{"node_id": id}})
	}
	key := a.create(1)
	early := b.checkpoint()
	a.add(Event{Type: NodeDisconnected, Details: map[string]string{"node_id": "busy"}})
	a.formed(a.formed(a.draw(2, 1, "")))
	a.held(KeyCreated, a.formed(a.draw(2, 2, "", "b")))
	n.start(a.id)
	b.held(KeyReshared, b.formed(b.draw(3, 1, key.KeyID)))

	r := must(n.verify(a.checkpoint(), early))
	if r.Err() != nil || r.KeysCreated != 2 || r.Retries != 1 || len(r.Coordinators) != 2 || r.Checkpoints != 2 {
		t.Errorf("%+v", r)
	}
	if len(r.LeftOut) != 2 || r.LeftOut["busy"] != 1 || r.LeftOut["b"] != 1 {
		t.Errorf("left out: %v", r.LeftOut)
	}
}

func TestDamageIsAnError(t *testing.T) {
	n := newNetwork(t)
	w := n.start(n.coordinator())
	w.create(1)
	w.create(2)
	checkpoint, honest := w.checkpoint(), n.lines
	stranger := newNetwork(t).coordinator()
	gateway := must(identity.Provision(n.ca, t.TempDir(), pki.Profile{Role: pki.Gateway, Hosts: []string{"x"}}, identity.Options{}))
	replace := func(from, to string) { n.lines[2] = bytes.Replace(n.lines[2], []byte(from), []byte(to), 1) }

	for want, damage := range map[string]func(){
		"entry 3: the signature does not verify":   func() { replace("owner", "thief") },
		"entry 3: not an audit entry in canonical": func() { replace(`"seq"`, `"role":1,"seq"`) },
		"entry 3: missing or out of order":         func() { n.lines = slices.Delete(n.lines, 2, 3) },
		"entry 1: missing or out of order":         func() { n.lines = n.lines[1:] },
		"entry 6: missing or out of order":         func() { n.lines = append(n.lines, n.lines[4]) },
		"entry 5: not an audit entry":              func() { n.lines[4] = n.lines[4][:50] },
		"cut short":                                func() { n.lines = n.lines[:4] },
		"entry 5: it does not follow": func() {
			n.lines = n.lines[:3]
			w.add(signedEvent)
			n.lines = append(n.lines, honest[4])
		},
		"not the one in the checkpoint": func() {
			n.lines = n.lines[:3]
			w.create(3)
		},
		"not from this network's CA": func() { n.start(stranger) },
		"has published no keys":      func() { (&writer{n, stranger, w.keys}).add(signedEvent) },
		"does not vouch":             func() { w.announce(func(a *Announcement) { a.VRFKey = a.AuditKey }) },
		"audit key or VRF key":       func() { w.announce(func(a *Announcement) { a.AuditKey = a.AuditKey[1:] }) },
		"has the role gateway":       func() { w.announce(func(a *Announcement) { a.Certificate = gateway.Peer().Certificate.Raw }) },
		"format version 2":           func() { w.announce(func(a *Announcement) { a.Version = 2 }) },
	} {
		n.lines = slices.Clone(honest)
		damage()
		_, err := n.verify(checkpoint)
		wantError(t, err, want)
	}
	n.lines = nil
	_, err := n.verify()
	wantError(t, err, "empty")
}

func TestMisconductIsAFinding(t *testing.T) {
	n := newNetwork(t)
	w, second := n.start(n.coordinator()), n.start(n.coordinator())
	key := w.create(1)
	honest := n.lines
	rigged := func(g selection.Group) selection.Group {
		g.Nodes = []string{g.Nodes[0], g.Nodes[1], "crony"}
		return g
	}
	_, otherVRF, _ := ed25519.GenerateKey(nil)

	for _, test := range []struct {
		want string
		act  func()
	}{
		{"the VRF selects", func() { w.formed(rigged(w.draw(2, 1, ""))) }},
		{"vrf_proof does not verify", func() { w.formed(second.draw(2, 1, "")) }},
		{"drawn for another key", func() { w.add(Event{Type: GroupFormed, KeyID: "x", Details: w.draw(2, 1, "")}) }},
		{"never created", func() { w.formed(w.draw(2, 1, "an id that gives a good group")) }},
		{"already had another group", func() { w.formed(w.draw(2, 1, "", w.formed(w.draw(2, 1, "")).Nodes[0])) }},
		{"already had another group", func() { second.formed(second.draw(1, 1, "", key.Nodes[0])) }},
		{"never logged", func() { w.formed(w.draw(2, 2, "")) }},
		{"already has its key", func() { w.formed(w.draw(1, 2, "")) }},
		{"later attempt had replaced", func() {
			first := w.formed(w.draw(2, 1, ""))
			w.formed(w.draw(2, 2, ""))
			w.held(KeyCreated, first)
		}},
		{"no valid GROUP_FORMED", func() { w.held(KeyCreated, w.draw(2, 1, "")) }},
		{"do not match", func() { w.held(KeyCreated, rigged(w.formed(w.draw(2, 1, "")))) }},
		{"created twice", func() { w.held(KeyCreated, key) }},
		{"match no GROUP_FORMED", func() { w.held(KeyReshared, rigged(w.formed(w.draw(2, 1, key.KeyID)))) }},
		{"VRF key changed", func() {
			w.announce(func(a *Announcement) {
				a.VRFKey = api.Bytes(otherVRF[32:])
				a.Signature = ed25519.Sign(w.id.Signer.(ed25519.PrivateKey), a.signed())
			})
		}},
	} {
		n.lines = slices.Clone(honest)
		test.act()
		report := must(n.verify())
		wantError(t, report.Err(), test.want)
		if len(report.Findings) != 1 || report.Findings[0].Seq != report.Entries {
			t.Errorf("%s: %v", test.want, report.Findings)
		}
	}
}

// FuzzVerify has a coordinator sign whatever details it is given, and also feeds them in raw.
func FuzzVerify(f *testing.F) {
	n := newNetwork(f)
	w := n.start(n.coordinator())
	key := w.create(1)
	honest := slices.Clip(n.lines)
	for i, line := range honest {
		r := must(parseEntry(line))
		f.Add(uint8(i), line)
		f.Add(uint8(i), []byte(strings.NewReplacer(`"coordinator"`, `"a"`, `"prev_hash"`, `"b"`).Replace(string(r.Details))))
	}
	types := []string{CoordinatorStarted, GroupFormed, KeyCreated, KeyReshared, NodeConnected}
	f.Fuzz(func(t *testing.T, kind uint8, data []byte) {
		n.lines = slices.Concat(honest, [][]byte{data})
		if report, err := n.verify(); err == nil && report.Entries != int64(len(honest)) {
			t.Error("accepted an entry that nobody signed")
		}
		event := Event{Type: types[int(kind)%len(types)], KeyID: key.KeyID, Details: jsontext.Value(data)}
		if _, err := signEntry(w.keys.Audit, 1, epoch, link{}, event); err == nil {
			n.lines = honest
			w.add(event)
			if report, err := n.verify(); err == nil && event.Type == KeyCreated && report.Err() == nil {
				t.Error("accepted a second KEY_CREATED")
			}
		}
	})
}
