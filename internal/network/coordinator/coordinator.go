// Package coordinator keeps the registry of nodes and runs their jobs
// (FPSF-MPC-001 §11 to §17). It sees no share and can forge no request; what it
// is trusted with is getting the work done.
//
// Make one with [New], serve it as the handler of a mutual-TLS listener for the
// nodes, and call [Coordinator.Run]. A gateway then passes each request that it
// has verified to [Coordinator.Serve]. Several may be active on one database.
package coordinator

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/identity"
	"github.com/manyhands-mpc/manyhands/internal/network/link"
	"github.com/manyhands-mpc/manyhands/internal/network/pki"
	"github.com/manyhands-mpc/manyhands/internal/network/store"
)

// Config describes a coordinator. Identity, Store and Log are required.
type Config struct {
	Identity *identity.Identity
	Store    *store.Store
	Log      *slog.Logger
	Settings

	// Observe, if set, is told of every job that ends, with its error.
	Observe func(kind link.Kind, took time.Duration, err error)
}

// Settings are an operator's choices. Zero means the default.
type Settings struct {
	// MaxSignJobs and MaxKeygenJobs cap the jobs that this coordinator runs on
	// one node at once (§12.2). They count apart, so that making keys cannot
	// starve signing.
	MaxSignJobs, MaxKeygenJobs int
	// KeyQuota caps the live keys of one account. There is none by default.
	KeyQuota int
	// ReadyNodes is how many nodes must be online for the coordinator to be ready.
	ReadyNodes int
	// RefreshEvery is the age at which a key's shares are refreshed unasked.
	// They are not by default.
	RefreshEvery time.Duration
	// KeepAccounts is how long an account without keys is remembered (§20.3).
	KeepAccounts time.Duration

	// CollectWithin is how long an owner has to collect delegates' shares.
	CollectWithin time.Duration

	Heartbeat    time.Duration // between a node's pings (§9.4)
	SignTTL      time.Duration // of a request to sign, waiting included (§11.2)
	KeygenTTL    time.Duration // of a request that makes a sharing
	RoundTimeout time.Duration // for a node to answer, before a first attempt is given up
	Sweep        time.Duration // between looks for work that is overdue
	Recheck      time.Duration // between checks of a connected node's certificate (§10.2)
}

// DefaultSettings are in force where [Settings] are zero.
var DefaultSettings = Settings{
	MaxSignJobs:   32,
	MaxKeygenJobs: 4,
	ReadyNodes:    api.DefaultThreshold,
	KeepAccounts:  90 * 24 * time.Hour,
	CollectWithin: api.CollectionWindow,
	Heartbeat:     link.DefaultHeartbeat,
	SignTTL:       link.SignTTL,
	KeygenTTL:     link.KeygenTTL,
	RoundTimeout:  3 * time.Second,
	Sweep:         2 * time.Second,
	Recheck:       pki.RecheckInterval,
}

func (s Settings) orDefaults() Settings {
	d := DefaultSettings
	s.MaxSignJobs = cmp.Or(s.MaxSignJobs, d.MaxSignJobs)
	s.MaxKeygenJobs = cmp.Or(s.MaxKeygenJobs, d.MaxKeygenJobs)
	s.ReadyNodes = cmp.Or(s.ReadyNodes, d.ReadyNodes)
	s.KeepAccounts = cmp.Or(s.KeepAccounts, d.KeepAccounts)
	s.CollectWithin = cmp.Or(s.CollectWithin, d.CollectWithin)
	s.Heartbeat = cmp.Or(s.Heartbeat, d.Heartbeat)
	s.SignTTL = cmp.Or(s.SignTTL, d.SignTTL)
	s.KeygenTTL = cmp.Or(s.KeygenTTL, d.KeygenTTL)
	s.RoundTimeout = cmp.Or(s.RoundTimeout, d.RoundTimeout)
	s.Sweep = cmp.Or(s.Sweep, d.Sweep)
	s.Recheck = cmp.Or(s.Recheck, d.Recheck)
	return s
}

// A Coordinator is safe for concurrent use.
type Coordinator struct {
	Config
	sender   link.Sender
	vrfKey   ed25519.PrivateKey
	registry registry
	groups   *lru.Cache[string, *group]
	verifier *api.Verifier // for what devices send, which no gateway has checked
	sessions lobby
	bells    bells

	// A stop waits for the requests that hold serving, then ends stopping, and
	// then waits for work.
	serving  sync.RWMutex
	stopping context.Context
	stop     context.CancelFunc
	workMu   sync.Mutex
	work     sync.WaitGroup
}

// New returns a coordinator that no node has yet connected to.
func New(config Config) (*Coordinator, error) {
	keys, err := config.Identity.CoordinatorKeys()
	if err != nil {
		return nil, err
	}
	const cachedGroups = 4096
	groups, err := lru.New[string, *group](cachedGroups)
	if err != nil {
		return nil, err
	}
	config.Settings = config.orDefaults()
	c := &Coordinator{
		Config:   config,
		sender:   link.Sender{ID: config.Identity.ID, Key: config.Identity.Signer},
		vrfKey:   keys.VRF,
		groups:   groups,
		verifier: api.NewVerifier(api.Audience(config.Identity.Trust.CA())),
	}
	c.stopping, c.stop = context.WithCancel(context.Background())
	return c, nil
}

// Serve carries out a request that a gateway has verified, and returns the reply.
// Every error is an [*api.Error].
func (c *Coordinator) Serve(ctx context.Context, r *api.Request) (any, error) {
	c.serving.RLock()
	defer c.serving.RUnlock()
	if c.stopping.Err() != nil {
		return nil, errStopping
	}
	reply, err := c.dispatch(ctx, r)
	if err != nil {
		return nil, c.public(ctx, r, err)
	}
	return reply, nil
}

var errStopping = &api.Error{Code: api.CoordinatorUnavailable, Message: "the coordinator is stopping; try again"}

// public returns what the caller may be told of an error.
func (c *Coordinator) public(ctx context.Context, r *api.Request, err error) *api.Error {
	if refusal, ok := errors.AsType[*api.Error](err); ok {
		return refusal
	}
	if c.stopping.Err() != nil {
		return errStopping
	}
	if ctx.Err() == nil {
		c.Log.Error("a request failed", "action", r.Action, "error", err)
	}
	return &api.Error{Code: api.CoordinatorUnavailable, Message: "the coordinator could not use its database; try again"}
}

func (c *Coordinator) dispatch(ctx context.Context, r *api.Request) (any, error) {
	if r.Action == api.Sign {
		// Whoever has a key to sign with has an account.
		reply, err := c.sign(ctx, r)
		if api.CodeOf(err) == api.KeyNotFound {
			err = cmp.Or(c.Store.EnsureAccount(ctx, r.Account), err)
		}
		return reply, err
	}
	if err := c.Store.EnsureAccount(ctx, r.Account); err != nil {
		return nil, err
	}
	switch r.Action {
	case api.CreateKey:
		return c.create(ctx, r)
	case api.ListKeys:
		return c.list(ctx, r)
	case api.GetKey:
		return c.get(ctx, r)
	case api.DestroyKey:
		return c.destroy(ctx, r)
	case api.RefreshKey:
		return c.refreshOnRequest(ctx, r)
	case api.ReshareKey:
		return c.reshare(ctx, r)
	case api.RevokeSubKey:
		return c.revoke(ctx, r)
	case api.CreateSession:
		return c.createSession(ctx, r)
	case api.GetSession:
		return c.sessionStatus(ctx, r)
	case api.GetUserShare:
		return c.userShare(ctx, r)
	case api.JoinSession:
		return c.join(ctx, r)
	default:
		return nil, api.Errorf(api.NotFound, "this coordinator does not serve %s", r.Action)
	}
}

// Ready says why the coordinator cannot do its job, if it cannot.
func (c *Coordinator) Ready(ctx context.Context) error {
	if c.Store.Ping(ctx) != nil {
		return errors.New("the database does not answer")
	}
	nodes := slices.DeleteFunc(c.registry.online(), (*uplink).isDelegate)
	if online := len(nodes); online < c.ReadyNodes {
		return fmt.Errorf("%d nodes are online, and %d are needed", online, c.ReadyNodes)
	}
	return nil
}

// hold keeps [Coordinator.Run] from returning until done is called. It fails
// once the coordinator is stopping.
func (c *Coordinator) hold() (done func(), ok bool) {
	c.workMu.Lock()
	defer c.workMu.Unlock()
	if c.stopping.Err() != nil {
		return nil, false
	}
	c.work.Add(1)
	return c.work.Done, true
}

// background runs work that no request waits for. All of it is on record in the
// database, so what a stop cuts short is taken up again later.
func (c *Coordinator) background(what string, work func(context.Context) error) {
	done, ok := c.hold()
	if !ok {
		return
	}
	go func() {
		defer done()
		c.warn(c.stopping, what, work(c.stopping))
	}()
}

// warn logs the failure of work that was not simply called off.
func (c *Coordinator) warn(ctx context.Context, what string, err error) {
	if err != nil && ctx.Err() == nil {
		c.Log.Warn(what+" failed", "error", err)
	}
}

// observe times a job. Defer its result with the address of the job's error.
func (c *Coordinator) observe(kind link.Kind) func(*error) {
	start := time.Now()
	return func(err *error) {
		if c.Observe != nil {
			c.Observe(kind, time.Since(start), *err)
		}
	}
}

// lasting returns a context for a write that must happen though its request has
// ended or run out of time.
func lasting(ctx context.Context) (context.Context, context.CancelFunc) {
	const patience = 5 * time.Second
	return context.WithTimeout(context.WithoutCancel(ctx), patience)
}
