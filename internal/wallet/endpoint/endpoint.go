// Package endpoint turns the functions of the portal and the signer into HTTP
// routes that answer in the wallet's envelope. Begin with [NewMux].
package endpoint

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/manyhands-mpc/manyhands/internal/platform/ephemeral"
	"github.com/manyhands-mpc/manyhands/internal/platform/serve"
	"github.com/manyhands-mpc/manyhands/internal/wallet/api"
)

const (
	uploadTime = 4 * time.Minute
	busyWait   = 5 * time.Second
)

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
	// A server that sheds load cannot tell for how long. A rate limit has set its own wait.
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

// A Request is an HTTP request whose body can be read more than once.
type Request struct {
	*http.Request
	Writer http.ResponseWriter // for headers only
	body   []byte
}

// Bytes returns the body, if it has at most limit bytes.
func (r *Request) Bytes(limit int64) (_ []byte, err error) {
	if r.body == nil {
		if limit > api.MaxRequest { // A backup needs longer to arrive than the server allows others.
			_ = http.NewResponseController(r.Writer).SetReadDeadline(time.Now().Add(uploadTime))
		}
		if r.body, err = serve.ReadBody(r.Writer, r.Request, limit); err != nil {
			return nil, refusal(err)
		}
	}
	return r.body, nil
}

// Decode reads the body as JSON.
func (r *Request) Decode(v any) error {
	body, err := r.Bytes(api.MaxRequest)
	if err != nil {
		return err
	}
	r.Body = io.NopCloser(bytes.NewReader(body))
	if err := serve.ReadJSON(r.Writer, r.Request, api.MaxRequest, v); err != nil {
		return refusal(err)
	}
	return nil
}

func refusal(err error) error {
	if errors.Is(err, serve.ErrTooLarge) {
		return api.Errorf(api.TooLarge, "%v", err)
	}
	return api.Errorf(api.InvalidRequest, "%v", err)
}

// SignedBy checks the owner's signature of the request. See [api.OwnerKey.Sign].
func (r *Request) SignedBy(owner api.Owner, token string) error {
	body, err := r.Bytes(api.MaxRequest)
	if err != nil {
		return err
	}
	return owner.Verify(r.Header.Get(api.HeaderOwner), r.URL.Path, token, body)
}

// Presents reports, in constant time, whether a header holds secret. An empty
// secret matches nothing.
func (r *Request) Presents(header, secret string) bool {
	got, want := sha256.Sum256([]byte(r.Header.Get(header))), sha256.Sum256([]byte(secret))
	return secret != "" && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

// CheckSecret refuses a secret that is short, or that a header cannot carry.
func CheckSecret(name, secret string) error {
	const shortest, longest = 16, 512
	unfit := func(r rune) bool { return r <= ' ' || r > '~' }
	if len(secret) < shortest || len(secret) > longest || strings.ContainsFunc(secret, unfit) {
		return api.Errorf(api.InvalidRequest, "%s must be %d to %d ASCII characters, with no spaces", name, shortest, longest)
	}
	return nil
}
