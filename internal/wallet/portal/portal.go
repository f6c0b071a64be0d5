// Package portal is the server that a wallet's user talks to. Call [New], and
// serve the result.
//
// It checks passkeys, stores what the browser has encrypted, serves the pages,
// and passes the signing protocols on to the signer. It never sees a key, a
// share or a PRF output.
package portal

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/manyhands-mpc/manyhands/internal/platform/database"
	"github.com/manyhands-mpc/manyhands/internal/platform/serve"
)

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

// checkRPID returns [ErrNewRPID] if there are passkeys, and all belong elsewhere.
func (p *Portal) checkRPID(ctx context.Context, q database.Querier) error {
	nearest, err := selectRows[passkeyRow](ctx, q, "ORDER BY rp_id = $1 DESC LIMIT 1", p.config.RPID)
	if err == nil && len(nearest) > 0 && nearest[0].RPID != p.config.RPID {
		return fmt.Errorf("%w: they belong to the RP ID %q, and the portal's is %q", ErrNewRPID, nearest[0].RPID, p.config.RPID)
	}
	return err
}
