package audit

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/transparency-dev/merkle/compact"
	"github.com/transparency-dev/merkle/proof"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/pki"
)

// A Proof shows, to someone who does not have the log, that a checkpoint covers one entry
// (RFC 6962 §2.1.1) or extends an earlier checkpoint (§2.1.2).
type Proof struct {
	Version    int         `json:"version"`
	Checkpoint *Checkpoint `json:"checkpoint"`
	Entry      string      `json:"entry,omitzero"` // the entry's line, or else:
	Earlier    *Checkpoint `json:"earlier,omitzero"`
	Path       []api.Bytes `json:"path"`
}

// ProveInclusion proves that the checkpoint covers the entry with the given number.
func ProveInclusion(entries Entries, seq int64, checkpoint *Checkpoint) (*Proof, error) {
	if seq < 1 || seq > checkpoint.Size {
		return nil, fmt.Errorf("the checkpoint covers entries 1 to %d, not %d", checkpoint.Size, seq)
	}
	nodes, err := proof.Inclusion(uint64(seq-1), uint64(checkpoint.Size))
	if err != nil {
		return nil, err
	}
	p := &Proof{Version: formatVersion, Checkpoint: checkpoint}
	if err := p.collect(entries, nodes, seq); err != nil {
		return nil, err
	}
	return p, nil
}

// ProveConsistency proves that the later checkpoint's log starts with the earlier one's.
func ProveConsistency(entries Entries, earlier, later *Checkpoint) (*Proof, error) {
	if earlier.Size < 1 || earlier.Size > later.Size {
		return nil, fmt.Errorf("a checkpoint of %d entries cannot extend one of %d", later.Size, earlier.Size)
	}
	nodes, err := proof.Consistency(uint64(earlier.Size), uint64(later.Size))
	if err != nil {
		return nil, err
	}
	p := &Proof{Version: formatVersion, Checkpoint: later, Earlier: earlier}
	if err := p.collect(entries, nodes, 0); err != nil {
		return nil, err
	}
	if err := p.extends(); err != nil {
		return nil, errors.New("this log is not the one in the earlier checkpoint")
	}
	return p, nil
}

// collect hashes the log once, keeping only the nodes of the path and the entry numbered seq.
func (p *Proof) collect(entries Entries, nodes proof.Nodes, seq int64) error {
	hashes := make([][]byte, len(nodes.IDs))
	keep := func(id compact.NodeID, hash []byte) {
		if i := slices.Index(nodes.IDs, id); i >= 0 {
			hashes[i] = hash
		}
	}
	tree := newTree()
	for line, err := range entries {
		if err != nil {
			return err
		}
		if err := tree.Append(hasher.HashLeaf(line), keep); err != nil {
			return err
		}
		if tree.End() == uint64(seq) {
			p.Entry = string(line)
		}
		if tree.End() == uint64(p.Checkpoint.Size) {
			break
		}
	}
	if tree.End() != uint64(p.Checkpoint.Size) {
		return fmt.Errorf("the log has %d entries, and the checkpoint covers %d", tree.End(), p.Checkpoint.Size)
	}
	if root, err := tree.GetRootHash(nil); err != nil || !bytes.Equal(root, p.Checkpoint.RootHash) {
		return errors.New("this log is not the one in the checkpoint")
	}
	path, err := nodes.Rehash(hashes, hasher.HashChildren)
	for _, hash := range path {
		p.Path = append(p.Path, hash)
	}
	return err
}

// Verify checks the proof and the signatures of its checkpoints.
func (p *Proof) Verify(trust *pki.Trust) error {
	if p.Version != formatVersion || p.Checkpoint == nil || (p.Entry == "") == (p.Earlier == nil) {
		return errors.New("not a proof of version 1 with a checkpoint and either an entry or an earlier checkpoint")
	}
	if err := p.Checkpoint.Verify(trust); err != nil {
		return err
	}
	if p.Earlier != nil {
		if err := p.Earlier.Verify(trust); err != nil {
			return err
		}
		return p.extends()
	}
	r, err := parseEntry([]byte(p.Entry))
	if err != nil {
		return err
	}
	return p.covers(r.Seq, hasher.HashLeaf([]byte(p.Entry)))
}

// covers checks the path from an entry's hash to the checkpoint's root.
func (p *Proof) covers(seq int64, hash []byte) error {
	path, err := p.path()
	if err != nil {
		return err
	}
	if proof.VerifyInclusion(hasher, uint64(seq-1), uint64(p.Checkpoint.Size), hash, path, p.Checkpoint.RootHash) != nil {
		return errors.New("the proof does not show that the checkpoint covers the entry")
	}
	return nil
}

// extends checks the path from the earlier checkpoint's root to the later one's.
func (p *Proof) extends() error {
	path, err := p.path()
	if err != nil {
		return err
	}
	from, to := p.Earlier, p.Checkpoint
	// Every log extends the empty one, so such a proof would show nothing.
	if from.Size < 1 ||
		proof.VerifyConsistency(hasher, uint64(from.Size), uint64(to.Size), path, from.RootHash, to.RootHash) != nil {
		return errors.New("the proof does not show that the checkpoint extends the earlier one")
	}
	return nil
}

func (p *Proof) path() (path [][]byte, err error) {
	for _, hash := range p.Path {
		if len(hash) != hasher.Size() {
			return nil, errors.New("the path holds something that is not a SHA-256 hash")
		}
		path = append(path, hash)
	}
	return path, nil
}
