package coordinator

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
)

// A NodeState is how a node stands with this coordinator (§12.1). A node that
// is reconnecting looks offline from here.
type NodeState string

const (
	Connecting NodeState = "CONNECTING" // linked, and catching up on what it missed
	Online     NodeState = "ONLINE"
	Degraded   NodeState = "DEGRADED"
	Offline    NodeState = "OFFLINE"
	Revoked    NodeState = "REVOKED"
)

// The heartbeats that a node may miss (§9.4).
const (
	missedUntilDegraded = 3
	missedUntilOffline  = 5
)

// A node is the registry's entry for one node. It outlasts the node's links.
type node struct {
	id     string
	uplink atomic.Pointer[uplink] // nil while there is no link
	health atomic.Pointer[link.Health]

	signSlots, keygenSlots *semaphore.Weighted
	// deviceSlots are for jobs of any kind that a user's device can hold up.
	deviceSlots *semaphore.Weighted
	load        atomic.Int64 // jobs running or waiting for a slot

	completed, failed, failedInARow atomic.Int64
	// silentAt is when the node last let a round time out, in Unix nanoseconds.
	silentAt atomic.Int64
}

// suspect reports whether the node went silent lately. Heartbeats take half a
// minute to show that, which is longer than a signature may take.
func (n *node) suspect() bool {
	return time.Since(time.Unix(0, n.silentAt.Load())) < missedUntilDegraded*link.DefaultHeartbeat
}

type registry struct {
	mu    sync.RWMutex
	nodes map[string]*node
}

// enter returns the entry for a node, making it if need be.
func (r *registry) enter(id string, settings Settings) *node {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.nodes[id] == nil {
		if r.nodes == nil {
			r.nodes = map[string]*node{}
		}
		r.nodes[id] = &node{
			id:          id,
			signSlots:   semaphore.NewWeighted(int64(settings.MaxSignJobs)),
			keygenSlots: semaphore.NewWeighted(int64(settings.MaxKeygenJobs)),
			deviceSlots: semaphore.NewWeighted(int64(settings.MaxSignJobs)),
		}
	}
	return r.nodes[id]
}

// uplink returns a node's link, or nil.
func (r *registry) uplink(id string) *uplink {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if n := r.nodes[id]; n != nil {
		return n.uplink.Load()
	}
	return nil
}

func (r *registry) all() []*node {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.Collect(maps.Values(r.nodes))
}

// online returns the links of the nodes that may be given work.
func (r *registry) online() (uplinks []*uplink) {
	for _, n := range r.all() {
		if s := n.uplink.Load(); s != nil && s.state() == Online {
			uplinks = append(uplinks, s)
		}
	}
	return uplinks
}

var errNoCapacity = api.Errorf(api.RateLimited, "the nodes are busy with earlier requests; try again shortly")

// reserve waits for a slot on each member's node, behind the jobs that asked
// earlier. It gives up in time for the job to fail within its TTL, which is the
// deadline of ctx.
func reserve(ctx context.Context, members []member, slots func(*node) *semaphore.Weighted) (release func(), err error) {
	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(-time.Until(deadline)/4))
		defer cancel()
	}
	var nodes []*node
	for _, m := range members {
		if m.node != nil {
			m.node.load.Add(1)
			nodes = append(nodes, m.node)
		} else {
			slots = deviceSlots
		}
	}
	// Taking slots in one order keeps two jobs from waiting for each other.
	slices.SortFunc(nodes, func(a, b *node) int { return cmp.Compare(a.id, b.id) })
	taken := 0
	release = func() {
		for i, n := range nodes {
			if i < taken {
				slots(n).Release(1)
			}
			if s := n.uplink.Load(); n.load.Add(-1) == 0 && s != nil {
				s.closeIfLeaving()
			}
		}
	}
	for ; taken < len(nodes); taken++ {
		if err := slots(nodes[taken]).Acquire(ctx, 1); err != nil {
			release()
			if errors.Is(err, context.DeadlineExceeded) {
				err = errNoCapacity
			}
			return nil, err
		}
	}
	return release, nil
}

func signSlots(n *node) *semaphore.Weighted   { return n.signSlots }
func keygenSlots(n *node) *semaphore.Weighted { return n.keygenSlots }
func deviceSlots(n *node) *semaphore.Weighted { return n.deviceSlots }

// State returns how a node stands with this coordinator.
func (c *Coordinator) State(id string) NodeState {
	if s := c.registry.uplink(id); s != nil {
		return s.state()
	}
	return Offline
}

// NodeStatus is what is known of one node (§22.2). The counts are this
// coordinator's, since it started.
type NodeStatus struct {
	ID                  string       `json:"node_id"`
	Operator            string       `json:"operator,omitzero"`
	Delegate            bool         `json:"delegate,omitzero"` // known while it is linked
	State               NodeState    `json:"state"`
	LastSeen            api.Time     `json:"last_seen"`
	RunningJobs         int64        `json:"running_jobs"`
	JobsCompleted       int64        `json:"total_jobs_completed"`
	JobsFailed          int64        `json:"total_jobs_failed"`
	ConsecutiveFailures int64        `json:"consecutive_failures"`
	Health              *link.Health `json:"health,omitzero"` // its latest report
}

// Nodes describes every node that has ever connected to the network, by id.
func (c *Coordinator) Nodes(ctx context.Context) ([]NodeStatus, error) {
	known, err := c.Store.Nodes(ctx)
	if err != nil {
		return nil, err
	}
	statuses := make([]NodeStatus, len(known))
	for i, stored := range known {
		n := c.registry.enter(stored.ID, c.Settings)
		statuses[i] = NodeStatus{
			ID:                  n.id,
			Operator:            stored.Operator,
			State:               c.State(n.id),
			LastSeen:            api.At(stored.LastSeen),
			RunningJobs:         n.load.Load(),
			JobsCompleted:       n.completed.Load(),
			JobsFailed:          n.failed.Load(),
			ConsecutiveFailures: n.failedInARow.Load(),
			Health:              n.health.Load(),
		}
		if s := n.uplink.Load(); s != nil {
			statuses[i].LastSeen, statuses[i].Delegate = api.At(s.lastHeard()), s.isDelegate()
		}
		if !stored.RevokedAt.IsZero() {
			statuses[i].State = Revoked
		}
	}
	return statuses, nil
}
