package relayer

import (
	"context"
	"errors"
	"mime"
	"net/http"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/platform/ephemeral"
	"github.com/manyhands-mpc/manyhands/internal/platform/serve"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
)

func (r *Relayer) publicRoutes() {
	r.route(api.PathRPC, signingRate, public(r, api.MaxBody, r.rpc))
	r.route(api.PathEnrol, ceremonyRate, public(r, api.MaxBody, r.enrol))
	r.route(api.PathKeygen, ceremonyRate, public(r, api.MaxBody, r.keygen))
	r.route(api.PathRevoke, ceremonyRate, public(r, api.MaxBody, r.revoke))
	r.route(api.PathSession, ceremonyRate, public(r, api.MaxBody, r.openSession))
	r.route(api.PathAuthorize, signingRate, r.fewLarge(public(r, api.MaxAuthorizeBody, r.authorize)))
	r.route(api.PathSignInit, signingRate, public(r, api.MaxBody, r.signInit))
	r.route(api.PathSignFinalize, signingRate, public(r, api.MaxBody, r.signFinalize))
	r.mux.HandleFunc("GET "+api.PathHealth, func(w http.ResponseWriter, _ *http.Request) {
		serve.WriteJSON(w, http.StatusOK, object{"ok": true, "configured": true})
	})
}

func (r *Relayer) internalRoute(path string, h http.HandlerFunc) { r.route(path, internalRate, h) }

func (r *Relayer) commonRoutes() {
	serve.HealthWith(r.mux, r.ready, walletHealth)
	r.mux.HandleFunc("/", func(w http.ResponseWriter, req *http.Request) {
		r.fail(w, req, api.Errorf(api.NotFound, "a %s has no such route for %.10s", r.config.Role, req.Method))
	})
}

// ServeHTTP answers CORS, and turns away pages of other sites, whose requests
// would carry the user's cookie.
func (r *Relayer) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	h, origin := w.Header(), req.Header.Get("Origin")
	h.Set("Vary", "Origin")
	switch {
	case origin == "":
	case r.config.Site.AllowsOrigin(origin):
		h.Set("Access-Control-Allow-Origin", origin)
		h.Set("Access-Control-Allow-Credentials", "true")
	case req.Method == http.MethodPost:
		r.fail(w, req, api.Errorf(api.Unauthorized, "the origin %.300q is not allowed", origin))
		return
	}
	if req.Method == http.MethodOptions {
		h.Set("Access-Control-Allow-Methods", "GET,POST,OPTIONS")
		h.Set("Access-Control-Allow-Headers", "Content-Type,Authorization")
		h.Set("Access-Control-Max-Age", "600")
		w.WriteHeader(http.StatusNoContent)
		return
	}
	r.mux.ServeHTTP(w, req)
}

// An exchange is the HTTP side of a request, for the routes that deal in tokens.
type exchange struct {
	w   http.ResponseWriter
	req *http.Request
}

// public turns a function from request to response into a handler.
func public[Request, Response any](r *Relayer, limit int64, f func(context.Context, exchange, *Request) (Response, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, req *http.Request) {
		if kind, _, _ := mime.ParseMediaType(req.Header.Get("Content-Type")); kind != "application/json" {
			r.fail(w, req, api.Errorf(api.InvalidBody, "Content-Type must be application/json"))
			return
		}
		var request Request
		if err := serve.ReadJSON(w, req, limit, &request); err != nil {
			r.fail(w, req, api.Errorf(api.InvalidBody, "%v", err))
			return
		}
		response, err := f(req.Context(), exchange{w, req}, &request)
		if err != nil {
			r.fail(w, req, err)
			return
		}
		r.observe(req, nil)
		serve.WriteJSON(w, http.StatusOK, response)
	}
}

func (r *Relayer) fail(w http.ResponseWriter, req *http.Request, err error) {
	if errors.Is(err, ephemeral.ErrUnavailable) {
		err = api.Errorf(api.StorageUnavailable, "the session store is full or does not answer; try again").Because(err)
	}
	r.observe(req, err)
	e := api.Public(err)
	status := e.Code.Status()
	if shed := status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable; shed && w.Header().Get("Retry-After") == "" {
		serve.SetRetryAfter(w, time.Second)
	}
	serve.WriteJSON(w, status, e)
}

type object = map[string]any
