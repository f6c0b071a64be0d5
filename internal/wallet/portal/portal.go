// Package portal is the server that a wallet's user talks to. Call [New], and
// serve the result.
//
// It checks passkeys, stores what the browser has encrypted, serves the pages,
// and passes the signing protocols on to the signer. It never sees a key, a
// share or a PRF output.
package portal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/manyhands-mpc/manyhands/internal/platform/database"
	"github.com/manyhands-mpc/manyhands/internal/platform/ephemeral"
	"github.com/manyhands-mpc/manyhands/internal/platform/serve"
	"github.com/manyhands-mpc/manyhands/internal/wallet/api"
	"github.com/manyhands-mpc/manyhands/internal/wallet/backup"
	"github.com/manyhands-mpc/manyhands/internal/wallet/endpoint"
	"github.com/manyhands-mpc/manyhands/internal/wallet/pages"
)

// Config describes a portal.
type Config struct {
	DB       *database.DB // with [Schema]
	Sessions ephemeral.Service

	// Origin is the one address at which passkeys work, such as "https://wallet.example.com".
	Origin string
	// RPID is the domain that passkeys belong to. It defaults to Origin's host.
	RPID string
	// AcceptNewRPID lets the portal start although no passkey belongs to RPID.
	AcceptNewRPID bool

	// SignerURL and AuthSecret, if given, replace what the admin panel has set.
	SignerURL, AuthSecret string
	SuperadminToken       string
	// Whitelist is the part of the IP allow-list that the admin panel cannot change.
	Whitelist  []string
	BackupKeys backup.Keys

	// RequestsPerSecond and RegistrationsPerMinute limit each client. Zero is no limit.
	RequestsPerSecond, RegistrationsPerMinute int
	Proxies                                   []netip.Prefix

	Log     *slog.Logger
	Metrics prometheus.Registerer // may be nil
}

// ErrNewRPID means that starting would shut out every passkey.
var ErrNewRPID = errors.New("no existing passkey would open its wallet")

// A Portal is an [http.Handler].
type Portal struct {
	http.Handler
	config   Config
	webauthn *webauthn.WebAuthn
	client   *http.Client // for the signer

	requests, registrations, ed25519Keygens *serve.Limiter
}

// New checks config against the database, and returns the portal.
func New(ctx context.Context, config Config) (*Portal, error) {
	if err := config.Normalize(); err != nil {
		return nil, err
	}
	relyingParty, err := webauthn.New(&webauthn.Config{
		RPID: config.RPID, RPDisplayName: config.RPID, RPOrigins: []string{config.Origin},
		AuthenticatorSelection: protocol.AuthenticatorSelection{UserVerification: protocol.VerificationRequired},
	})
	if err != nil {
		return nil, fmt.Errorf("passkeys cannot be used at %s: %w", config.Origin, err)
	}
	const keygensPerRegistration = 4 // two keys, of two requests each
	perMinute := func(n int) *serve.Limiter { return serve.NewLimiter(float64(n)/60, n) }
	p := &Portal{
		config: config, webauthn: relyingParty, client: newSignerClient(),
		requests:       serve.NewLimiter(float64(config.RequestsPerSecond), 5*config.RequestsPerSecond),
		registrations:  perMinute(config.RegistrationsPerMinute),
		ed25519Keygens: perMinute(config.RegistrationsPerMinute * keygensPerRegistration),
	}
	if err := p.checkRPID(ctx, config.DB); err != nil && (!config.AcceptNewRPID || !errors.Is(err, ErrNewRPID)) {
		return nil, err
	}
	p.Handler = p.routes()
	return p, nil
}

// Normalize checks the settings that a person wrote, and gives them their usual form.
func (c *Config) Normalize() (err error) {
	origin, err := url.Parse(strings.ToLower(strings.TrimRight(strings.TrimSpace(c.Origin), "/")))
	if err != nil || origin.Host == "" || origin.String() != origin.Scheme+"://"+origin.Host {
		return errors.New("the origin is a scheme and a host with no path, such as https://wallet.example.com")
	}
	host := origin.Hostname()
	if isIP(host) {
		return errors.New("passkeys need a domain name or localhost in the origin, not an IP address")
	}
	if origin.Scheme != "https" && (origin.Scheme != "http" || !isLocal(host)) {
		return errors.New("passkeys need an https origin, except at localhost")
	}
	if origin.Scheme == "https" { // Browsers leave the default port out.
		origin.Host = strings.TrimSuffix(origin.Host, ":443")
	}
	c.Origin, c.RPID = origin.String(), cmp.Or(strings.ToLower(c.RPID), host)
	if !strings.HasSuffix("."+host, "."+c.RPID) {
		return fmt.Errorf("the RP ID must be %s or a domain above it", host)
	}
	if c.Whitelist, err = cleanWhitelist(c.Whitelist); err != nil {
		return err
	}
	if (c.SignerURL == "") != (c.AuthSecret == "") {
		return errors.New("give both MPC_SIGNER_URL and MPC_AUTH_SECRET, or set both in the admin panel")
	}
	if c.SignerURL != "" {
		if c.SignerURL, err = cleanSigner(c.SignerURL, c.AuthSecret); err != nil {
			return err
		}
	}
	return endpoint.CheckSecret("the superadmin token", c.SuperadminToken)
}

func isIP(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil
}

func isLocal(host string) bool {
	address, _ := netip.ParseAddr(host)
	return address.IsLoopback() || strings.HasSuffix("."+host, ".localhost")
}

// checkRPID returns [ErrNewRPID] if there are passkeys, and all belong elsewhere.
func (p *Portal) checkRPID(ctx context.Context, q database.Querier) error {
	nearest, err := selectRows[passkeyRow](ctx, q, "ORDER BY rp_id = $1 DESC LIMIT 1", p.config.RPID)
	if err == nil && len(nearest) > 0 && nearest[0].RPID != p.config.RPID {
		return fmt.Errorf("%w: they belong to the RP ID %q, and the portal's is %q", ErrNewRPID, nearest[0].RPID, p.config.RPID)
	}
	return err
}

func (p *Portal) routes() http.Handler {
	mux := endpoint.NewMux("portal", p.config.Log, p.config.Metrics)
	for pattern, f := range map[string]endpoint.Func{
		"POST " + api.RegisterBegin:   p.limit(p.registrations, p.registerBegin),
		"POST " + api.RegisterFinish:  p.forOwner(p.registerFinish),
		"POST " + api.LoginBegin:      p.loginBegin,
		"POST " + api.LoginFinish:     p.loginFinish,
		"POST " + api.Recover:         p.recover,
		"POST " + api.PasskeyBegin:    p.forOwner(p.passkeyBegin),
		"POST " + api.PasskeyFinish:   p.forOwner(p.passkeyFinish),
		"POST " + api.PasskeyRemove:   p.forOwner(p.passkeyRemove),
		"POST " + api.RecoveryReplace: p.forOwner(p.recoveryReplace),
		"POST " + api.Migrate:         p.forOwner(p.migrate),

		"POST " + api.MPCPrefix + api.DKGInit:     p.limit(p.registrations, p.relayKeygen),
		"POST " + api.MPCPrefix + api.DKGComplete: p.relayKeygen,
		"POST " + api.MPCPrefix + api.Keygen:      p.limit(p.ed25519Keygens, p.relayKeygen),
		"POST " + api.MPCPrefix + api.SignInit:    p.relaySigning,
		"POST " + api.MPCPrefix + api.SignRound2:  p.relaySigning,

		"POST " + api.MPCPrefix + api.Status: p.forAdmin(p.keyStatus),
		"GET /api/superadmin/status":         p.forAdmin(p.status),
		"GET /api/superadmin/config":         p.forAdmin(p.getConfig),
		"PUT /api/superadmin/config":         p.forAdmin(p.putConfig),
		"GET /api/superadmin/backup":         p.forAdmin(p.backup),
		"POST /api/superadmin/restore":       p.forAdmin(p.restore),
		"GET /api/superadmin/mpc-whitelist":  p.forAdmin(p.getWhitelist),
		"PUT /api/superadmin/mpc-whitelist":  p.forAdmin(p.forWhitelisted(p.putWhitelist)),
		"GET /api/superadmin/backup-mpc":     p.forAdmin(p.forWhitelisted(p.backupSigner)),
		"POST /api/superadmin/restore-mpc":   p.forAdmin(p.forWhitelisted(p.restoreSigner)),

		"/api/": endpoint.NotFound,
	} {
		mux.Route(pattern, p.limit(p.requests, f))
	}
	mux.Handle("/", p.atOrigin(pages.Embedded()))
	serve.Health(mux.ServeMux, p.ready)
	return mux
}

func (p *Portal) ready(ctx context.Context) error {
	if p.config.DB.Ping(ctx) != nil {
		return errors.New("the database does not answer")
	}
	return p.config.Sessions.Ping(ctx)
}

// atOrigin sends a visitor at 127.0.0.1 to localhost, where passkeys work.
func (p *Portal) atOrigin(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if p.config.RPID == "localhost" && r.URL.Path == "/" && isIP((&url.URL{Host: r.Host}).Hostname()) {
			http.Redirect(w, r, p.config.Origin, http.StatusFound)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// limit counts requests by client. Only the general limit is shared among routes.
func (p *Portal) limit(limiter *serve.Limiter, f endpoint.Func) endpoint.Func {
	return func(r *endpoint.Request) (any, error) {
		key := serve.ClientKey(r.Request, p.config.Proxies)
		if limiter != p.requests {
			key += r.Pattern
		}
		if ok, wait := limiter.Allow(key); !ok {
			serve.SetRetryAfter(r.Writer, wait)
			return nil, api.Errorf(api.RateLimited, "too many requests from this address; wait a little and try again")
		}
		return f(r)
	}
}
