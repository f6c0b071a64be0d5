package portal

import (
	"strings"

	"github.com/manyhands-mpc/manyhands/internal/wallet/api"
	"github.com/manyhands-mpc/manyhands/internal/wallet/endpoint"
)

func (p *Portal) relayKeygen(r *endpoint.Request) (any, error)  { return p.relay(r, true) }
func (p *Portal) relaySigning(r *endpoint.Request) (any, error) { return p.relay(r, false) }

// relay passes a protocol's message on unchanged, since its owner has signed it
// for the signer.
func (p *Portal) relay(r *endpoint.Request, keygen bool) (any, error) {
	s, err := p.session(r)
	if err != nil {
		return nil, err
	}
	// A registration needs no passkey to begin, so it may make keys but not use them.
	if !keygen || s.Registration == nil {
		if _, err := s.wallet(r.Context(), p.config.DB); err != nil {
			return nil, err
		}
	}
	var ref api.Ref
	if err := r.Decode(&ref); err != nil {
		return nil, err
	}
	if ref.MPCKeyID.Owner() != s.Owner {
		return nil, api.Errorf(api.Forbidden, "mpcKeyId must name a key of this wallet")
	}
	settings, err := p.settings(r.Context(), p.config.DB)
	if err != nil {
		return nil, err
	}
	if keygen && !settings.mpcEnabled {
		return nil, api.Errorf(api.Forbidden, "MPC is turned off for new keys on this portal")
	}
	body, err := r.Bytes(api.MaxRequest)
	if err != nil {
		return nil, err
	}
	answer, err := p.callSigner(r.Context(), settings, signerCall{
		route: strings.TrimPrefix(r.URL.Path, api.MPCPrefix), body: body,
		header: api.HeaderOwner, value: r.Header.Get(api.HeaderOwner),
		timeout: protocolTimeout, limit: maxAnswer,
	})
	return endpoint.Bare{Value: answer}, err
}
