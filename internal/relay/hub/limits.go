package hub

import (
	"time"

	"golang.org/x/time/rate"
)

// Limits bound what clients can ask of a hub. Start from [DefaultLimits].
type Limits struct {
	// Connection applies to each socket, and Group to all of a group's
	// sessions together, on whichever instances their sockets are.
	Connection, Group Allowance
	// Queued is how many bytes may wait in the whole instance, counting frames
	// that have only partly arrived.
	Queued int64
	// Connections is how many sockets the instance keeps open, and PerAddress
	// how many of them may come from one address.
	Connections, PerAddress int
	// SessionsPerGroup is how many sessions a group may have at once.
	SessionsPerGroup int

	// Idle ends a session in which nothing happens; Lifetime ends any session.
	Idle, Lifetime time.Duration
	// Heartbeat is the time between pings, to clients and between instances.
	Heartbeat time.Duration
	// Silence is how long a client, or another instance, may leave them unanswered.
	Silence time.Duration
	// Takeover is how soon after an instance dies others may host its groups.
	Takeover time.Duration
}

// An Allowance bounds a flow of frames. The rates may be used up to
// [burstSeconds] ahead, since protocols send in bursts.
type Allowance struct {
	FramesPerSecond, BytesPerSecond int
	// Queued is how many bytes may wait for delivery, held frames included.
	Queued int64
}

const burstSeconds = 4

// DefaultLimits leave room for threshold ECDSA among [wire.MaxParties] parties.
func DefaultLimits() Limits {
	return Limits{
		Connection:       Allowance{FramesPerSecond: 200, BytesPerSecond: 4 << 20, Queued: 8 << 20},
		Group:            Allowance{FramesPerSecond: 1600, BytesPerSecond: 32 << 20, Queued: 64 << 20},
		Queued:           1 << 30,
		Connections:      16384,
		PerAddress:       4096,
		SessionsPerGroup: 8,
		Idle:             5 * time.Minute,
		Lifetime:         20 * time.Minute,
		Heartbeat:        10 * time.Second,
		Silence:          time.Minute,
		Takeover:         6 * time.Second,
	}
}

// A meter applies the rates of an [Allowance].
type meter struct {
	frames, bytes *rate.Limiter
}

func newMeter(a Allowance) meter {
	return meter{
		frames: rate.NewLimiter(rate.Limit(a.FramesPerSecond), a.FramesPerSecond*burstSeconds),
		bytes:  rate.NewLimiter(rate.Limit(a.BytesPerSecond), a.BytesPerSecond*burstSeconds),
	}
}

func (m meter) allow(now time.Time, size int) bool {
	return m.frames.AllowN(now, 1) && m.bytes.AllowN(now, size)
}
