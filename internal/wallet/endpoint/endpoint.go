// Package endpoint turns the functions of the portal and the signer into HTTP
// routes that answer in the wallet's envelope. Begin with [NewMux].
package endpoint

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/manyhands-mpc/manyhands/internal/platform/ephemeral"
	"github.com/manyhands-mpc/manyhands/internal/platform/serve"
	"github.com/manyhands-mpc/manyhands/internal/wallet/api"
)

// busyWait is the Retry-After of a server that sheds load.
const busyWait = 5 * time.Second

var statuses = map[api.Code]int{
	api.InvalidRequest:    http.StatusBadRequest,
	api.Unauthorized:      http.StatusUnauthorized,
	api.Forbidden:         http.StatusForbidden,
	api.NotFound:          http.StatusNotFound,
	api.Conflict:          http.StatusConflict,
	api.SessionExpired:    http.StatusGone,
	api.TooLarge:          http.StatusRequestEntityTooLarge,
	api.KeyLocked:         http.StatusLocked,
	api.RateLimited:       http.StatusTooManyRequests,
	api.SignerUnavailable: http.StatusBadGateway,
	api.NotConfigured:     http.StatusServiceUnavailable,
	api.Unavailable:       http.StatusServiceUnavailable,
}

// A Func answers one request. The client sees its error only if that is an [api.Error].
type Func func(*Request) (data any, err error)

// Bare is an answer that goes out with no envelope.
type Bare struct{ Value any }

// A Mux routes requests, and counts them by route and outcome.
type Mux struct {
	*http.ServeMux
	log      *slog.Logger
	requests *prometheus.CounterVec
}

// NewMux returns the routes of the named server. Metrics may be nil.
func NewMux(name string, log *slog.Logger, metrics prometheus.Registerer) *Mux {
	requests := prometheus.NewCounterVec(prometheus.CounterOpts{
		Namespace: "manyhands", Subsystem: name, Name: "requests_total", Help: "Requests, by route and outcome.",
	}, []string{"route", "code"})
	if metrics != nil {
		metrics.MustRegister(requests)
	}
	return &Mux{http.NewServeMux(), log, requests}
}

// Route serves a pattern of [http.ServeMux] with f.
func (m *Mux) Route(pattern string, f Func) {
	m.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		data, err := f(&Request{Request: r, Writer: w})
		code := api.Code("OK")
		if bare, ok := data.(Bare); ok && err == nil {
			serve.WriteJSON(w, http.StatusOK, bare.Value)
		} else if err == nil {
			serve.WriteJSON(w, http.StatusOK, api.Envelope[any]{Success: true, Data: data})
		} else {
			code = m.fail(w, r, err)
		}
		m.requests.WithLabelValues(pattern, string(code)).Inc()
	})
}

func (m *Mux) fail(w http.ResponseWriter, r *http.Request, err error) api.Code {
	failure := m.explain(r, err)
	// A rate limit has set its own wait.
	if (failure.Code == api.RateLimited || failure.Code == api.Unavailable) && w.Header().Get("Retry-After") == "" {
		serve.SetRetryAfter(w, busyWait)
	}
	status := cmp.Or(statuses[failure.Code], http.StatusInternalServerError)
	serve.WriteJSON(w, status, api.Envelope[any]{Code: failure.Code, Error: failure.Message})
	return failure.Code
}

// explain returns what the client may know of err, and logs what it may not.
func (m *Mux) explain(r *http.Request, err error) *api.Error {
	if failure, ok := errors.AsType[*api.Error](err); ok && statuses[failure.Code] != 0 {
		return failure
	}
	level, failure := slog.LevelError, &api.Error{Code: api.Internal, Message: "the server failed; its log says why"}
	switch {
	case errors.Is(err, context.Canceled): // Anyone can hang up, and it should alarm nobody.
		level, failure = slog.LevelDebug, &api.Error{Code: api.InvalidRequest, Message: "the request was abandoned"}
	case errors.Is(err, ephemeral.ErrUnavailable):
		level, failure = slog.LevelWarn, &api.Error{Code: api.Unavailable, Message: "the session store is full or does not answer; try again"}
	}
	m.log.Log(r.Context(), level, "request failed", "route", r.Pattern, "error", err)
	return failure
}

// NotFound is the [Func] of an unknown route.
func NotFound(*Request) (any, error) {
	return nil, api.Errorf(api.NotFound, "there is no such route, or not with this method")
}
