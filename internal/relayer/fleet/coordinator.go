package fleet

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/cosign"
	"github.com/manyhands-mpc/manyhands/internal/mpc/seat"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
)

// CoordinatorConfig is what [NewCoordinator] needs.
type CoordinatorConfig struct {
	Roster   *Roster
	Identity *seat.Key
	// Timeout bounds each call to a cosigner. After a twentieth of it, a spare
	// is asked for its commitment too.
	Timeout time.Duration
	Log     *slog.Logger
	Metrics prometheus.Registerer
	Now     func() time.Time
}

// A Coordinator drives the cosigners. It needs nothing between the rounds of a
// signature but a [Transcript], which any coordinator of the fleet can finish.
type Coordinator struct {
	CoordinatorConfig
	caller  caller
	peers   []*peer // in the order of the roster
	metrics peerMetrics
	// rounds saves working out again, from its transcript, a round that began here.
	rounds *lru.Cache[string, *cosign.Round]
}

const rememberedRounds = 1024

// NewCoordinator returns a coordinator. Run [Coordinator.Watch] beside it.
func NewCoordinator(config CoordinatorConfig) *Coordinator {
	c := &Coordinator{CoordinatorConfig: config, caller: newCaller(config.Identity, config.Now), metrics: newPeerMetrics(config.Metrics)}
	c.rounds, _ = lru.New[string, *cosign.Round](rememberedRounds) // fails only for a size below 1
	for _, m := range config.Roster.Members {
		c.peers = append(c.peers, &peer{Member: m})
	}
	return c
}

// Routes passes the route of [FetchStatus] to handle.
func (c *Coordinator) Routes(handle func(path string, h http.HandlerFunc), observe func(*http.Request, error)) {
	e := endpoint{own: c.Identity, sender: c.Identity.Public(), now: c.Now, observe: observe}
	handle(pathStatus, route(e, func(ctx context.Context, _ *empty) (Status, error) {
		c.Probe(ctx)
		return c.Status(), nil
	}))
}

// FetchStatus asks the coordinator at url, which has this identity, how its fleet is.
func FetchStatus(ctx context.Context, url string, identity *seat.Key) (status Status, err error) {
	if f := newCaller(identity, time.Now).call(ctx, identity.Public(), url, pathStatus, empty{}, &status); f != nil {
		return status, errors.New(f.reason)
	}
	return status, nil
}

func (c *Coordinator) peer(id mpc.Index) *peer {
	if i := slices.IndexFunc(c.peers, func(p *peer) bool { return p.ID == id }); i >= 0 {
		return c.peers[i]
	}
	return nil
}

// callAt calls one process of a cosigner.
func (c *Coordinator) callAt(ctx context.Context, p *peer, url, path string, request, answer any) *failure {
	ctx, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	return c.caller.call(ctx, p.Identity, url, path, request, answer)
}

// call tries a cosigner's URLs in turn, and returns the one that answered. Later
// rounds must use that one, because only its process has the secrets.
func (c *Coordinator) call(ctx context.Context, p *peer, path string, request, answer any) (url string, f *failure) {
	for _, url = range p.URLs {
		if f = c.callAt(ctx, p, url, path, request, answer); f == nil || f.code != api.CosignersUnavailable {
			break
		}
	}
	return url, f
}

// all runs one round with every one of the peers at once. If any of them fails,
// so does the round.
func (c *Coordinator) all(ctx context.Context, peers []*peer, round func(i int, p *peer) *failure) error {
	failures := make([]*failure, len(peers))
	var wg sync.WaitGroup
	for i, p := range peers {
		wg.Go(func() {
			if failures[i] = round(i, p); failures[i] != nil && ctx.Err() == nil {
				c.report(p, failures[i])
			}
		})
	}
	wg.Wait()
	return summarize(failures)
}

// blame reports the culprits of a fault, and returns the client's error.
func (c *Coordinator) blame(err error) error {
	fault, ok := errors.AsType[*mpc.Fault](err)
	if !ok {
		return err
	}
	f := fail(api.CosignerFault, "%s", fault.Reason)
	for _, id := range fault.Culprits {
		c.report(c.peer(id), f)
	}
	return summarize([]*failure{f})
}

// outcomes are what a client is told, gravest first. They name no cosigner.
var outcomes = []api.Error{
	{Code: api.CosignerFault, Message: "a cosigner misbehaved and has been set aside; start again"},
	{Code: api.CosignerRefused, Message: "the cosigners did not accept this request"},
	{Code: api.CosignerAuthFailed, Message: "the relayer and its cosigners do not accept each other's keys"},
	{Code: api.StaleTranscript, Message: "a cosigner has lost this session; start again"},
	{Code: api.RateLimited, Message: "the cosigners are too busy with this key or this relayer; try again later"},
	{Code: api.CosignersUnavailable, Message: "too few cosigners answered; start again"},
	{Code: api.Internal, Message: "internal error"},
}

func summarize(failures []*failure) error {
	for _, outcome := range outcomes {
		if i := slices.IndexFunc(failures, func(f *failure) bool { return f != nil && f.code == outcome.Code }); i >= 0 {
			return outcome.Because(failures[i])
		}
	}
	return nil
}
