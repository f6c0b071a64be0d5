package holder

import (
	"bytes"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/scheme"
	"github.com/manyhands-mpc/manyhands/internal/network/api"
)

// A Summary is the public part of a record.
type Summary struct {
	api.Policy
	Shares []ShareSummary // oldest first
}

// A ShareSummary is the public part of one share.
type ShareSummary struct {
	Sharing string
	Seat    mpc.Index
	Active  bool
	Key     *scheme.Key
	api.UserSeats
}

// Inspect describes a record that a [Store] holds, or is to be given. It finds
// each share to be the one that its key expects at that seat.
func Inspect(encoded []byte) (Summary, error) {
	r := &record{raw: bytes.Clone(encoded)}
	defer r.wipe()
	if err := r.decode(); err != nil {
		return Summary{}, err
	}
	summary := Summary{Policy: r.Policy}
	for _, held := range r.Holdings {
		share, err := held.open()
		if err == nil {
			err = share.Check()
		}
		if err != nil {
			return Summary{}, err
		}
		summary.Shares = append(summary.Shares, ShareSummary{held.Sharing, share.Index(), held.Active, share.Key(), held.UserSeats})
	}
	return summary, nil
}
