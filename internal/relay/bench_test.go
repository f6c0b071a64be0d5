package relay_test

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/coder/websocket"
	"golang.org/x/sync/errgroup"

	"github.com/manyhands-mpc/manyhands/internal/platform/serve"
	"github.com/manyhands-mpc/manyhands/internal/relay/relaytest"
	"github.com/manyhands-mpc/manyhands/internal/testenv"
)

const benchSessions = 2000

var benchServer = flag.String("bench-server", "", `run as a server for BenchmarkSessions: "relay" or "bare"`)

// BenchmarkSessions holds 2,000 two-party sessions open on a relay, and as many
// on a bare forwarder, each in a process of its own. It sends both the same
// frames in turn, so that both meet the same noise, and times each from its
// sender's write to its recipient's read. A server's CPU per frame includes its
// heartbeats. Run it with -benchtime 8000x.
func BenchmarkSessions(b *testing.B) {
	if *benchServer != "" {
		serveForever(b)
	}
	bare, relay := startSubject(b, "bare"), startSubject(b, "relay")
	for _, load := range []struct {
		name  string
		sizes []int
		gap   time.Duration // between two frames to one server
	}{
		{"1kB", []int{1000}, time.Millisecond},
		{"ecdsa", realFrames[1:], 4 * time.Millisecond},
	} {
		b.Run(load.name, func(b *testing.B) {
			bare.latencies, relay.latencies = nil, nil
			spent := map[*subject]float64{bare: bare.cpuMicroseconds(b), relay: relay.cpuMicroseconds(b)}
			ticks := time.Tick(load.gap / 2)
			for i := 0; b.Loop(); i++ {
				for _, s := range []*subject{bare, relay} {
					<-ticks
					s.send(b, i, load.sizes[i%len(load.sizes)])
				}
			}
			bare.inFlight.Wait()
			relay.inFlight.Wait()
			b.ReportMetric(0, "ns/op")
			for _, s := range []*subject{bare, relay} {
				b.ReportMetric(s.percentile(50), s.name+"-p50-µs")
				b.ReportMetric(s.percentile(99), s.name+"-p99-µs")
				b.ReportMetric((s.cpuMicroseconds(b)-spent[s])/float64(b.N), s.name+"-cpu-µs")
				b.ReportMetric(s.idleBytes/1000, s.name+"-kB/idle-conn")
			}
			b.ReportMetric(relay.percentile(99)/bare.percentile(99), "p99-ratio")
		})
	}
}

// A subject is a server under test, with its sessions.
type subject struct {
	name      string
	usageURL  string
	sessions  []benchSession
	idleBytes float64

	inFlight  sync.WaitGroup
	mu        sync.Mutex
	latencies []time.Duration
}

type benchSession struct {
	conns [2]*websocket.Conn
	sent  [2]chan time.Time // when the frames on their way to each party left
	turn  int
}

func startSubject(b *testing.B, name string) *subject {
	server := testenv.StartCommand(b, exec.Command(os.Args[0], "-test.run", "^$", "-test.bench", "^BenchmarkSessions$", "-bench-server", name))
	urls := server.Await(`serving (\S+) (\S+)\n`)
	s := &subject{name: name, usageURL: urls[2], sessions: make([]benchSession, benchSessions)}

	groups, parties := make([]string, benchSessions), make([][]legacy, benchSessions)
	forEachSession(b, func(i int) (err error) {
		if name == "bare" {
			groups[i], parties[i] = strconv.Itoa(i), []legacy{{url: urls[1]}, {url: urls[1]}}
		} else {
			groups[i], parties[i], err = legacyGroup(2, 2, urls[1])
		}
		return err
	})
	before := s.residentBytes(b)
	forEachSession(b, func(i int) error { return s.open(b, &s.sessions[i], groups[i], parties[i]) })
	s.idleBytes = (s.residentBytes(b) - before) / (2 * benchSessions)
	return s
}

func forEachSession(b *testing.B, step func(i int) error) {
	var all errgroup.Group
	all.SetLimit(16)
	for i := range benchSessions {
		all.Go(func() error { return step(i) })
	}
	must(b, all.Wait())
}

// open starts a session and takes it through its first round.
func (s *subject) open(b *testing.B, session *benchSession, group string, parties []legacy) (err error) {
	ctx := context.Background()
	for i, party := range parties {
		if session.conns[i], err = party.dial(ctx, group, "sign"); err != nil {
			return err
		}
		b.Cleanup(func() { _ = session.conns[i].CloseNow() })
		session.sent[i] = make(chan time.Time, 8)
	}
	for _, conn := range session.conns {
		if _, _, err = conn.Read(ctx); err == nil { // START
			err = conn.Write(ctx, websocket.MessageText, benchFrame(1000))
		}
		if err != nil {
			return err
		}
	}
	for i, conn := range session.conns {
		if _, _, err := conn.Read(ctx); err != nil {
			return err
		}
		go s.receive(conn, session.sent[i])
	}
	return nil
}

var benchFrames sync.Map

// benchFrame is in round 1, so no gate holds it: that wait is the peer's doing.
func benchFrame(size int) []byte {
	frame, ok := benchFrames.Load(size)
	if !ok {
		frame = fmt.Appendf(nil, `{"group_id":"%064d","from_id":"%066d","to_id":"0","content":"%s","round":1,"timestamp":"%s"}`,
			0, 0, randomHex(size/2), "2026-01-01T00:00:00.000Z")
		benchFrames.Store(size, frame)
	}
	return frame.([]byte)
}

func (s *subject) send(b *testing.B, i, size int) {
	session, frame := &s.sessions[i%benchSessions], benchFrame(size)
	session.turn = 1 - session.turn
	s.inFlight.Add(1)
	session.sent[1-session.turn] <- time.Now()
	must(b, session.conns[session.turn].Write(context.Background(), websocket.MessageText, frame))
}

var benchBuffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// readInto hands the next frame to use, in a buffer that is then reused.
func readInto(conn *websocket.Conn, use func([]byte)) error {
	_, r, err := conn.Reader(context.Background())
	if err != nil {
		return err
	}
	buf := benchBuffers.Get().(*bytes.Buffer)
	defer benchBuffers.Put(buf)
	buf.Reset()
	if _, err = buf.ReadFrom(r); err == nil {
		use(buf.Bytes())
	}
	return err
}

func (s *subject) receive(conn *websocket.Conn, sent <-chan time.Time) {
	record := func([]byte) {
		took := time.Since(<-sent)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.latencies = append(s.latencies, took)
		s.inFlight.Done()
	}
	for readInto(conn, record) == nil {
		continue
	}
}

func (s *subject) percentile(p int) float64 {
	slices.Sort(s.latencies)
	return float64(s.latencies[len(s.latencies)*p/100].Microseconds())
}

func (s *subject) residentBytes(b *testing.B) float64   { return s.usage(b, "memory") }
func (s *subject) cpuMicroseconds(b *testing.B) float64 { return s.usage(b, "cpu") }

func (s *subject) usage(b *testing.B, resource string) float64 {
	answer, err := legacy{url: s.usageURL}.expect("/"+resource, nil)
	must(b, err)
	return answer["used"].(float64)
}

// serveForever is the child process.
func serveForever(t testing.TB) {
	listen := func(handler http.Handler) string {
		server, err := serve.Listen(serve.Config{Address: "127.0.0.1:0"})
		must(t, err)
		go server.Serve(t.Context(), handler) //nolint:errcheck // the process is killed
		return server.URL()
	}
	usage := http.NewServeMux()
	usage.HandleFunc("/memory", reportMemory)
	usage.HandleFunc("/cpu", reportCPU)
	if *benchServer == "relay" {
		fmt.Println("serving", relaytest.Start(t), listen(usage))
	} else {
		fmt.Println("serving", listen(bareForwarder()), listen(usage))
	}
	select {}
}

// reportMemory gives the resident set after a collection or, away from Linux,
// what the runtime holds. The kernel's socket buffers are in neither.
func reportMemory(w http.ResponseWriter, _ *http.Request) {
	debug.FreeOSMemory()
	debug.FreeOSMemory() // a second time, to empty the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	resident := int(stats.Sys - stats.HeapReleased)
	if statm, err := os.ReadFile("/proc/self/statm"); err == nil {
		pages, _ := strconv.Atoi(strings.Fields(string(statm))[1])
		resident = pages * os.Getpagesize()
	}
	serve.WriteJSON(w, http.StatusOK, object{"used": resident})
}

func reportCPU(w http.ResponseWriter, _ *http.Request) {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only for a bad argument
	serve.WriteJSON(w, http.StatusOK, object{"used": (usage.Utime.Nano() + usage.Stime.Nano()) / 1000})
}

// bareForwarder joins the two sockets of a path. Each reader writes straight to
// the other socket: no parsing, queue, limit, heartbeat or allocation.
func bareForwarder() http.HandlerFunc {
	var waiting sync.Map
	pump := func(from, to *websocket.Conn) {
		write := func(frame []byte) { _ = to.Write(context.Background(), websocket.MessageText, frame) }
		write([]byte("START"))
		for readInto(from, write) == nil {
			continue
		}
	}
	return func(w http.ResponseWriter, r *http.Request) {
		conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true})
		if err != nil {
			return
		}
		conn.SetReadLimit(-1)
		if peer, ok := waiting.LoadOrStore(r.URL.Path, conn); ok {
			go pump(conn, peer.(*websocket.Conn))
			go pump(peer.(*websocket.Conn), conn)
		}
	}
}
