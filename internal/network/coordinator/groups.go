package coordinator

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/scheme"
	"github.com/manyhands-mpc/manyhands/internal/network/api"
)

// A group is the part of a sharing that never changes, decoded for signing, with
// a memory of which seats have let it down.
type group struct {
	sharing string
	key     *scheme.Key
	user    api.UserSeats
	nodes   []string // in seat order; empty at the owner's seats
	strikes []atomic.Int64

	// devices have joined one job, and are members of it whichever nodes are.
	// Only that job's own copy of the group has them.
	devices []member
}

// servers returns how many seats are nodes'.
func (g *group) servers() int { return len(g.nodes) - g.user.Count() }

// needed returns how many nodes it takes, beside the devices, to reach the threshold.
func (g *group) needed() int { return max(0, g.key.Threshold()-len(g.devices)) }

// checkDevices finds that so many of the owner's shares can reach the threshold.
func (g *group) checkDevices(n int) error {
	if t := g.key.Threshold(); g.servers()+n < t {
		return api.Errorf(api.UserSharesNeeded,
			"the key needs %d shares and the servers hold %d, so at least %d of the user's must take part", t, g.servers(), t-g.servers())
	}
	return nil
}

func (c *Coordinator) group(ctx context.Context, sharingID string) (*group, error) {
	if g, ok := c.groups.Get(sharingID); ok {
		return g, nil
	}
	sharing, err := c.Store.Sharing(ctx, sharingID)
	if err != nil {
		return nil, err
	}
	key, err := scheme.LoadKey(sharing.Public)
	if err != nil {
		return nil, err
	}
	n := len(sharing.Seats)
	g := &group{sharing: sharingID, key: key, user: sharing.User, nodes: make([]string, n), strikes: make([]atomic.Int64, n)}
	copy(g.nodes[:g.servers()], sharing.Nodes())
	c.groups.Add(sharingID, g)
	return g, nil
}

// strike counts a failure against the seats in it. Nobody can tell an accuser
// from a liar, so both sides sink, and over a few requests the choice of signers
// settles on seats that work together.
func (g *group) strike(f *failure) {
	for _, seat := range slices.Concat(f.faulty, f.accused) {
		if seat >= 1 && int(seat) <= len(g.strikes) {
			g.strikes[seat-1].Add(1)
		}
	}
}

// enough passes on nodes that are as many as are needed.
func (g *group) enough(members []member) ([]member, error) {
	if err := g.checkDevices(len(g.devices)); err != nil {
		return nil, err
	}
	if len(members) < g.needed() {
		return nil, api.Errorf(api.InsufficientNodes, "%d of the key's %d nodes are available, and %d are needed",
			len(members), g.servers(), g.needed())
	}
	return members, nil
}

// best returns, in seat order, the devices and those of the nodes that are most
// likely to finish soon.
func (g *group) best(members []member) []member {
	type standing struct{ suspect, strikes, load int64 }
	standings := map[mpc.Index]standing{}
	for _, m := range members {
		s := standing{strikes: g.strikes[m.seat-1].Load(), load: m.node.load.Load()}
		if m.node.suspect() {
			s.suspect = 1
		}
		standings[m.seat] = s
	}
	members = slices.Clone(members)
	slices.SortStableFunc(members, func(x, y member) int {
		a, b := standings[x.seat], standings[y.seat]
		return cmp.Or(cmp.Compare(a.suspect, b.suspect), cmp.Compare(a.strikes, b.strikes), cmp.Compare(a.load, b.load))
	})
	members = append(members[:g.needed()], g.devices...)
	sortBySeat(members)
	return members
}

// avoiding returns the members without those that failed, or with the least
// guilty of them if that would leave too few.
func (g *group) avoiding(members []member, f *failure) []member {
	for _, excluded := range [][]mpc.Index{f.involved(), slices.Concat(f.silent, f.accused), f.accused, f.faulty} {
		if rest := without(members, excluded); len(excluded) > 0 && len(rest) >= g.needed() {
			return rest
		}
	}
	return members
}
