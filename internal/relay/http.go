package relay

import (
	"errors"
	"net/http"
	"strings"

	"github.com/manyhands-mpc/manyhands/internal/platform/serve"
	"github.com/manyhands-mpc/manyhands/internal/relay/hub"
	"github.com/manyhands-mpc/manyhands/internal/relay/registry"
	"github.com/manyhands-mpc/manyhands/internal/relay/wire"
)

const maxBody = 4 << 10

// A handler writes its answer, or returns an error having written nothing.
type handler func(http.ResponseWriter, *http.Request) error

// A partyHandler is a handler that is told whose token the request carries.
type partyHandler func(http.ResponseWriter, *http.Request, wire.Party) error

func (r *Relay) routes() http.Handler {
	mux := http.NewServeMux()
	serve.Health(mux, r.ready)
	for pattern, h := range map[string]handler{
		"GET /health":                r.health,
		"POST /party/challenge":      r.limit(r.signups, r.challenge),
		"POST /party/register":       r.limit(r.signups, r.register),
		"GET /party/info":            r.authenticate(r.partyInfo),
		"POST /group/create":         r.limit(r.signups, r.authenticate(r.createGroup)),
		"POST /group/join":           r.authenticate(r.joinGroup),
		"POST /group/info":           r.authenticate(r.groupInfo),
		"GET /ws/{group}/{protocol}": r.authenticate(r.connect),
		"/":                          func(http.ResponseWriter, *http.Request) error { return errNoRoute },
	} {
		mux.Handle(pattern, r.report(r.limit(r.requests, h)))
	}
	return allowAnyOrigin(mux)
}

// allowAnyOrigin lets web apps call from their own origins. No route relies on
// cookies, or on anything else that a browser sends unasked.
func allowAnyOrigin(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		w.Header().Set("Access-Control-Allow-Origin", "*")
		if req.Method != http.MethodOptions {
			next.ServeHTTP(w, req)
			return
		}
		w.Header().Set("Access-Control-Allow-Methods", "GET, POST")
		w.Header().Set("Access-Control-Allow-Headers", "Authorization, Content-Type")
		w.Header().Set("Access-Control-Max-Age", "7200")
		w.WriteHeader(http.StatusNoContent)
	})
}

func (r *Relay) limit(limiter *serve.Limiter, next handler) handler {
	return func(w http.ResponseWriter, req *http.Request) error {
		if ok, wait := limiter.Allow(serve.ClientKey(req, r.cfg.Proxies)); !ok {
			serve.SetRetryAfter(w, wait)
			return errRate
		}
		return next(w, req)
	}
}

func (r *Relay) authenticate(next partyHandler) handler {
	return func(w http.ResponseWriter, req *http.Request) error {
		token, ok := serve.BearerToken(req)
		if !ok && isUpgrade(req) { // browsers cannot set a header on a WebSocket
			token = req.URL.Query().Get("token")
		}
		party, err := r.registry.Authenticate(req.Context(), token)
		if err != nil {
			return err
		}
		if r.cfg.RequireProof && !party.Proven {
			return errUnproven
		}
		return next(w, req, party)
	}
}

func isUpgrade(req *http.Request) bool {
	return strings.EqualFold(req.Header.Get("Upgrade"), "websocket")
}

var (
	errNoRoute    = errors.New("there is no such route, or it takes another method")
	errRate       = errors.New("too many requests from this address")
	errUnproven   = errors.New("this relay admits only parties that sign a challenge from POST /party/challenge")
	errProof      = errors.New("the challenge is unknown, used or expired, or the signature is wrong")
	errNotMember  = errors.New("this party is not a member of the group")
	errNotUpgrade = errors.New("this route takes only WebSocket connections")
)

// statuses lists every error whose text a client may see.
var statuses = map[error]int{
	errNoRoute:              http.StatusNotFound,
	errRate:                 http.StatusTooManyRequests,
	errUnproven:             http.StatusForbidden,
	errProof:                http.StatusUnauthorized,
	errNotMember:            http.StatusForbidden,
	errNotUpgrade:           http.StatusUpgradeRequired,
	serve.ErrTooLarge:       http.StatusRequestEntityTooLarge,
	registry.ErrToken:       http.StatusUnauthorized,
	registry.ErrRegistered:  http.StatusConflict,
	registry.ErrNoGroup:     http.StatusNotFound,
	registry.ErrGroupExists: http.StatusConflict,
	registry.ErrGroupFull:   http.StatusConflict,
	registry.ErrGroupFailed: http.StatusGone,
	hub.ErrDuplicate:        http.StatusConflict,
	hub.ErrRunning:          http.StatusConflict,
	hub.ErrTooManySessions:  http.StatusTooManyRequests,
	hub.ErrAddressFull:      http.StatusTooManyRequests,
	hub.ErrFull:             http.StatusServiceUnavailable,
	hub.ErrUnavailable:      http.StatusServiceUnavailable,
}

// A badRequest is an error in what the client sent.
type badRequest struct{ error }

func (b badRequest) Unwrap() error { return b.error }

func (r *Relay) report(h handler) http.HandlerFunc {
	return func(w http.ResponseWriter, req *http.Request) {
		err := h(w, req)
		if err == nil {
			return
		}
		status := statusOf(err)
		if status == 0 {
			// The pattern is logged, since the URL holds a group id and a token.
			if req.Context().Err() == nil {
				r.cfg.Log.Error("a request failed", "route", req.Pattern, "error", err)
			}
			status, err = http.StatusServiceUnavailable, errors.New("the relay's storage is unavailable; try again")
		}
		serve.WriteJSON(w, status, wire.Problem{Error: err.Error()})
	}
}

func statusOf(err error) int {
	for known, status := range statuses {
		if errors.Is(err, known) {
			return status
		}
	}
	if errors.As(err, new(badRequest)) {
		return http.StatusBadRequest
	}
	return 0
}
