package device

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/seat"
	"github.com/manyhands-mpc/manyhands/internal/relay/wire"
)

// holdings are the shares that a device says it has: for each key hash, the
// confirmations, if it has them.
type holdings map[[32]byte][]byte

const holdingsVersion = 1

func (f *keyFile) holdings() []byte {
	w := codec.NewWriter(holdingsVersion)
	w.Uint8(uint8(len(f.shares)))
	for _, held := range f.shares {
		hash := held.Key().Hash()
		w.Fixed(hash[:])
		w.Bytes(held.confirmations)
	}
	return w.Finish()
}

func parseHoldings(b []byte) (holdings, error) {
	h := holdings{}
	r := codec.NewReader(holdingsVersion, b)
	for range r.Uint8() {
		hash := [32]byte(r.Fixed(32))
		h[hash] = r.Bytes(wire.MaxParties * seat.SignatureSize)
	}
	return h, r.Finish()
}

// reconcile finds the share that the session is to use. A device that missed the
// end of a keygen or a rotation catches up here, on the confirmations that a
// peer collected.
func (s *session) reconcile(ctx context.Context, f *keyFile) (*heldShare, error) {
	lists, err := s.broadcast(ctx, f.holdings())
	if err != nil {
		return nil, err
	}
	all := make([]holdings, len(lists))
	for i, list := range lists {
		if all[i], err = parseHoldings(list); err != nil {
			return nil, fmt.Errorf("%s sent a malformed list of shares: %w", s.labels[i], err)
		}
		if len(all[i]) == 0 {
			return nil, s.conclude(ctx, fmt.Errorf("%s has no key named %s", s.labels[i], f.name))
		}
	}
	for i, h := range all {
		if err := f.catchUp(h); err != nil {
			return nil, fmt.Errorf("taking up the confirmations that %s has: %w", s.labels[i], err)
		}
	}

	// All confirmed shares are of one epoch. Should there be two, the lower hash wins.
	var chosen *heldShare
	var lowest [32]byte
	for _, held := range f.shares {
		hash := held.Key().Hash()
		missing := slices.ContainsFunc(all, func(h holdings) bool { _, ok := h[hash]; return !ok })
		if held.confirmed() && !missing && (chosen == nil || bytes.Compare(hash[:], lowest[:]) < 0) {
			chosen, lowest = held, hash
		}
	}
	switch {
	case chosen != nil:
		return chosen, nil
	case f.current() == nil:
		err = fmt.Errorf("no device here saw the making of key %s finish: bring in the others, or make a key of another name", f.name)
	default:
		err = fmt.Errorf("the devices hold shares of %s that do not belong together: was one restored from before a rotation?", f.name)
	}
	return nil, s.conclude(ctx, err)
}

func (f *keyFile) catchUp(peer holdings) error {
	for {
		i := slices.IndexFunc(f.shares, func(held *heldShare) bool {
			return !held.confirmed() && len(peer[held.Key().Hash()]) > 0
		})
		if i < 0 {
			return nil
		}
		held := f.shares[i]
		if err := f.confirm(held, peer[held.Key().Hash()]); err != nil {
			return err
		}
	}
}
