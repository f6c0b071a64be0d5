package relayer_test

import (
	"fmt"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/relayer/client"
	"github.com/manyhands-mpc/manyhands/internal/relayer/fleet"
	"github.com/manyhands-mpc/manyhands/internal/relayer/local"
	rt "github.com/manyhands-mpc/manyhands/internal/relayer/relayertest"
	"github.com/manyhands-mpc/manyhands/internal/testenv"
	"github.com/manyhands-mpc/manyhands/internal/testenv/benchv"
)

const (
	clients = 8
	warmUp  = 300
)

// BenchmarkSigning measures authorize, init and finalize under a session, with
// derived shares, against the package's own server and against ours. Every
// server is a process of its own, and one client drives them all and verifies
// each signature. Give it -benchtime=3000x.
func BenchmarkSigning(b *testing.B) {
	b.Run("tatchi", func(b *testing.B) {
		server := testenv.StartCommand(b, node(b, "server.mjs"))
		u := rt.NewUser(b, server.Await(`listening on (\S+)\n`)[1])
		made := rt.Must(u.RequestKey(b.Context())) // it has no proof of possession to check
		u.Key = client.Key{ID: made.KeyID, ClientID: made.ClientID, RelayerID: made.RelayerID}
		measure(b, u, server)
	})
	for _, shape := range []local.Shape{{}, {Mode: fleet.Dealer, Threshold: 2, Cosigners: 3}, {Mode: fleet.DKG, Threshold: 2, Cosigners: 3}} {
		b.Run("manyhands-"+shape.String(), func(b *testing.B) {
			coordinator, cosigners := deploy(b, shape, make([]byte, 32), "--rate-limit", "0")
			u := rt.NewUser(b, coordinator.AwaitURL("relayer"))
			rt.Check(b, u.Enrol(b.Context(), ""))
			u.NewKey()
			measure(b, u, append([]*testenv.Process{coordinator}, cosigners...)...)
		})
	}
}

// measure takes the server that clients call first.
func measure(b *testing.B, u *rt.User, servers ...*testenv.Process) {
	u.HTTP.Transport = &http.Transport{MaxIdleConnsPerHost: clients}
	defer u.HTTP.CloseIdleConnections()
	const uses = 100 // the default cap
	var nonce atomic.Uint64
	sign := func(n int) {
		tokens := make([]string, n/uses+1)
		for i := range tokens {
			tokens[i] = u.Session(uses)
		}
		var next atomic.Int64
		var wg sync.WaitGroup
		for range clients {
			wg.Go(func() {
				for i := next.Add(1) - 1; i < int64(n); i = next.Add(1) - 1 {
					if err := u.Try(u.Transfer(nonce.Add(1)), tokens[i/uses]); err != nil {
						b.Error(err)
						return
					}
				}
			})
		}
		wg.Wait()
	}

	sign(warmUp)
	before, firstBefore := cpuTime(servers), cpuTime(servers[:1])
	b.ResetTimer()
	sign(b.N)
	b.StopTimer()
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "signatures/s")
	if each := (cpuTime(servers) - before) / time.Duration(b.N); each > 0 {
		b.ReportMetric(float64(each.Microseconds()), "server-cpu-µs/op")
		b.ReportMetric(float64(each)/float64(benchv.V()), "server-V/op")
		// This one bounds a fleet whose cosigners have machines of their own.
		b.ReportMetric(float64((cpuTime(servers[:1])-firstBefore).Microseconds())/float64(b.N), "coordinator-cpu-µs/op")
	}
}

// cpuTime is what the processes have used so far, or zero where there is no /proc.
func cpuTime(processes []*testenv.Process) (total time.Duration) {
	const tick, userField, systemField = 10 * time.Millisecond, 13, 14
	for _, p := range processes {
		stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.PID()))
		if err != nil {
			return 0
		}
		fields := strings.Fields(string(stat))
		total += time.Duration(rt.Must(strconv.Atoi(fields[userField]))+rt.Must(strconv.Atoi(fields[systemField]))) * tick
	}
	return total
}
