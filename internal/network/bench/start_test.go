package bench

import (
	"fmt"
	"testing"

	"github.com/google/uuid"

	"github.com/manyhands-mpc/manyhands/internal/network/cluster"
	"github.com/manyhands-mpc/manyhands/internal/network/identity"
	nt "github.com/manyhands-mpc/manyhands/internal/network/networktest"
	"github.com/manyhands-mpc/manyhands/internal/network/vault"
	"github.com/manyhands-mpc/manyhands/internal/testenv"
)

// BenchmarkNodeStart times a node from its start to its admission, and reads its
// peak memory once it has looked through its shares. They are copies of one real
// record, sealed under other key ids.
func BenchmarkNodeStart(b *testing.B) {
	n := nt.Start(b, cluster.Config{Nodes: 3})
	key := n.NewUser().Create(`{"threshold_t":2,"threshold_n":3}`)
	n.Down(1)
	dir := n.NodeDir(1)
	id := must(identity.Open(dir, identity.Options{}))
	record := must(must(vault.Open(dir, id.ID, id.DataKey())).Load(key.KeyID))

	stored := 1
	for _, shares := range []int{1, 10_000, 100_000} {
		for ; stored < shares; stored++ {
			plant(dir, id, uuid.NewString(), record)
		}
		b.Run(fmt.Sprint("shares=", shares), func(b *testing.B) {
			for b.Loop() {
				p := testenv.Start(b, testenv.Binary(b), "node", "--dir", dir, "--coordinator", n.Server.LinkAddress())
				p.Await("msg=online")
				b.StopTimer()
				p.Await(fmt.Sprintf(`msg="shares checked" shares=%d\b`, shares))
				b.ReportMetric(peakMB(b, p), "peak-MB")
				p.Stop()
				b.StartTimer()
			}
		})
	}
}
