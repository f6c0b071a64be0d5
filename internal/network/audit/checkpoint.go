package audit

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/identity"
	"github.com/manyhands-mpc/manyhands/internal/network/pki"
)

// An entry starts with '{', so no signature on one can pass for a signature on this.
const checkpointLabel = "manyhands/audit/v1/checkpoint\x00"

// A Checkpoint is a coordinator's signed statement of the log's size and its Merkle tree hash
// (RFC 6962 §2.1). It verifies against the CA certificate alone.
type Checkpoint struct {
	Version   int          `json:"version"`
	Size      int64        `json:"size"`
	RootHash  api.Bytes    `json:"root_hash"`
	Time      time.Time    `json:"timestamp"`
	Signer    Announcement `json:"signer"`
	Signature api.Bytes    `json:"coordinator_sig"`
}

// NewCheckpoint signs the log that a report describes. It takes a report so that a coordinator
// vouches only for a log that was verified.
func NewCheckpoint(id *identity.Identity, report *Report) (*Checkpoint, error) {
	signer, key, err := announce(id)
	if err != nil {
		return nil, err
	}
	c := &Checkpoint{
		Version:  formatVersion,
		Size:     report.Entries,
		RootHash: report.RootHash,
		Time:     time.Now().UTC().Truncate(time.Millisecond),
		Signer:   signer,
	}
	c.Signature = ed25519.Sign(key, c.signed())
	return c, nil
}

// String names the checkpoint by what two holders should compare.
func (c *Checkpoint) String() string {
	return fmt.Sprintf("the checkpoint of %d entries with root %s", c.Size, c.RootHash)
}

func (c *Checkpoint) signed() []byte {
	message := binary.BigEndian.AppendUint64([]byte(checkpointLabel), uint64(c.Size))
	message = binary.BigEndian.AppendUint64(message, uint64(c.Time.UnixMilli()))
	return append(message, c.RootHash...)
}

// Verify checks that a coordinator of the network signed the checkpoint.
func (c *Checkpoint) Verify(trust *pki.Trust) error {
	if c.Version != formatVersion {
		return fmt.Errorf("the checkpoint has version %d, and this manyhands reads version %d", c.Version, formatVersion)
	}
	if c.Size < 1 || len(c.RootHash) != sha256.Size {
		return errors.New("the checkpoint has no valid size or root_hash")
	}
	if _, err := c.Signer.verify(trust, c.Time); err != nil {
		return fmt.Errorf("the checkpoint's signer: %w", err)
	}
	if !ed25519.Verify(ed25519.PublicKey(c.Signer.AuditKey), c.signed(), c.Signature) {
		return errors.New("the checkpoint's signature does not verify")
	}
	return nil
}
