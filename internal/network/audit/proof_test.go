package audit

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/testenv"
)

type treeVector struct {
	Name                         string
	LeafIdx, TreeSize            uint64
	Size1, Size2                 uint64
	LeafHash, Root, Root1, Root2 []byte
	Proof                        [][]byte
	WantErr                      bool
}

func (v treeVector) path() (path []api.Bytes) {
	for _, hash := range v.Proof {
		path = append(path, hash)
	}
	return path
}

func TestRFC6962(t *testing.T) {
	read := func(name string, into any) {
		check(json.Unmarshal(testenv.Vectors(t, "rfc6962/"+name), into, json.MatchCaseInsensitiveNames(true)))
	}
	var leaves []string
	var inclusion, consistency []treeVector
	read("leaves.json", &leaves)
	read("inclusion.json", &inclusion)
	read("consistency.json", &consistency)
	entries := func(yield func([]byte, error) bool) {
		for _, leaf := range leaves {
			if !yield(hex.DecodeString(leaf)) {
				return
			}
		}
	}

	generated := 0
	judge := func(v treeVector, verdict error, prove func() (*Proof, error)) {
		if (verdict != nil) != v.WantErr {
			t.Errorf("%s: got %v, want an error: %t", v.Name, verdict, v.WantErr)
		}
		if strings.HasSuffix(v.Name, "/happy-path") {
			generated++
			if p, err := prove(); err != nil || fmt.Sprint(p.Path) != fmt.Sprint(v.path()) {
				t.Errorf("%s: made %v, %v", v.Name, p, err)
			}
		}
	}
	for _, v := range inclusion {
		seq, checkpoint := int64(v.LeafIdx+1), &Checkpoint{Size: int64(v.TreeSize), RootHash: v.Root}
		p := &Proof{Checkpoint: checkpoint, Path: v.path()}
		judge(v, p.covers(seq, v.LeafHash), func() (*Proof, error) { return ProveInclusion(entries, seq, checkpoint) })
	}
	for _, v := range consistency {
		earlier := &Checkpoint{Size: int64(v.Size1), RootHash: v.Root1}
		later := &Checkpoint{Size: int64(v.Size2), RootHash: v.Root2}
		p := &Proof{Checkpoint: later, Earlier: earlier, Path: v.path()}
		judge(v, p.extends(), func() (*Proof, error) { return ProveConsistency(entries, earlier, later) })
	}
	if generated < 8 {
		t.Errorf("made only %d of the vectors' proofs", generated)
	}
	t.Logf("%d inclusion and %d consistency vectors, %d also made", len(inclusion), len(consistency), generated)
}

func TestProofs(t *testing.T) {
	n := newNetwork(t)
	w := n.start(n.coordinator())
	checkpoints := []*Checkpoint{w.checkpoint()}
	for range 6 {
		w.add(signedEvent)
		checkpoints = append(checkpoints, w.checkpoint())
	}
	verify := func(p *Proof, err error) error {
		var stored Proof
		check(json.Unmarshal(must(json.Marshal(must(p, err))), &stored))
		return stored.Verify(n.trust)
	}
	for i, later := range checkpoints {
		for _, earlier := range checkpoints[:i+1] {
			check(verify(ProveInclusion(n.entries(), earlier.Size, later)))
			check(verify(ProveConsistency(n.entries(), earlier, later)))
		}
	}

	for want, change := range map[string]func(*Proof){
		"does not show":          func(p *Proof) { p.Entry = string(n.lines[3]) },
		"SHA-256":                func(p *Proof) { p.Path[0] = nil },
		"not a proof":            func(p *Proof) { p.Checkpoint = nil },
		"signature does not":     func(p *Proof) { p.Checkpoint.Size++ },
		"checkpoint's signature": func(p *Proof) { p.Checkpoint.Time = p.Checkpoint.Time.Add(time.Second) },
		"checkpoint's signer":    func(p *Proof) { slices.Reverse(p.Checkpoint.Signer.Signature) },
	} {
		p := must(ProveInclusion(n.entries(), 3, w.checkpoint()))
		change(p)
		wantError(t, verify(p, nil), want)
	}

	// A coordinator that rewrites its log can tie the new one to none of its old checkpoints.
	n.lines = n.lines[:3]
	w.create(1)
	_, err := ProveConsistency(n.entries(), checkpoints[3], w.checkpoint())
	wantError(t, err, "not the one in the earlier checkpoint")
	_, err = ProveInclusion(n.entries(), 1, checkpoints[4])
	wantError(t, err, "not the one in the checkpoint")
	_, err = ProveInclusion(n.entries(), 1, checkpoints[6])
	wantError(t, err, "the log has 5 entries")
	forged := must(ProveConsistency(n.entries(), checkpoints[2], w.checkpoint()))
	forged.Earlier = checkpoints[3]
	wantError(t, forged.Verify(n.trust), "does not show")
}
