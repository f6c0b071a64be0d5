package relayer

import (
	"net/http"

	"github.com/manyhands-mpc/manyhands/internal/platform/serve"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
)

// Each client has a rate limit on each route, a multiple of [Config.RateLimit].
const (
	signingRate  = 1.0
	ceremonyRate = 0.1 // routes that need a person's approval each time
	largeRate    = 0.1 // bodies past api.MaxBody, on top of the route's limit
	internalRate = 100 // a coordinator speaks for all its clients

	burstSeconds = 4
)

// route adds a POST route under its rate limits.
func (r *Relayer) route(path string, rate float64, h http.HandlerFunc) {
	limiter := func(rate float64) *serve.Limiter {
		perSecond := r.config.RateLimit * rate
		return serve.NewLimiter(perSecond, max(1, int(perSecond*burstSeconds)))
	}
	all, large := limiter(rate), limiter(rate*largeRate)
	r.mux.HandleFunc("POST "+path, func(w http.ResponseWriter, req *http.Request) {
		client := serve.ClientKey(req, r.config.Proxies)
		ok, wait := all.Allow(client)
		if ok && mayBeLarge(req) {
			ok, wait = large.Allow(client)
		}
		if !ok {
			serve.SetRetryAfter(w, wait)
			r.fail(w, req, api.Errorf(api.RateLimited, "too many requests"))
			return
		}
		h(w, req)
	})
}

func mayBeLarge(req *http.Request) bool {
	return req.ContentLength < 0 || req.ContentLength > api.MaxBody
}

// fewLarge bounds the memory that strangers can take, however many addresses they
// have: a body is read before it is authenticated. Small requests are never shed
// for the sake of large ones.
func (r *Relayer) fewLarge(h http.HandlerFunc) http.HandlerFunc {
	held := make(chan struct{}, r.config.LargeRequests)
	return func(w http.ResponseWriter, req *http.Request) {
		if mayBeLarge(req) {
			select {
			case held <- struct{}{}:
				defer func() { <-held }()
			default:
				r.fail(w, req, api.Errorf(api.RateLimited, "the relayer is reading all the large requests that it can; try again shortly"))
				return
			}
		}
		h(w, req)
	}
}
