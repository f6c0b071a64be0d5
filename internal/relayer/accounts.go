package relayer

import (
	"context"
	"crypto/rand"
	"errors"

	"github.com/manyhands-mpc/manyhands/internal/mpc/cosign"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
	"github.com/manyhands-mpc/manyhands/internal/relayer/authz"
	"github.com/manyhands-mpc/manyhands/internal/relayer/store"
)

// enrol registers a passkey, on evidence that the passkey itself has made.
func (r *Relayer) enrol(ctx context.Context, _ exchange, request *api.EnrolRequest) (api.Result, error) {
	switch {
	case r.config.Chain != nil:
		return api.Result{}, api.Errorf(api.NotImplemented, "this relayer takes passkeys from the chain: register there")
	case request.Account == "" || len(request.PublicKey) == 0 || !request.Present():
		return api.Result{}, api.Errorf(api.InvalidBody, "nearAccountId, credentialPublicKeyB64u, vrf_data and webauthn_authentication are required")
	case request.Token == "" && !r.config.OpenEnrolment:
		return api.Result{}, api.Errorf(api.Unauthorized, "enrolmentToken is required: the operator makes one with manyhands relayer invite")
	}
	passkey := &store.Passkey{
		Owner:     store.Owner{Account: request.Account, RPID: api.FoldRPID(request.VRF.RPID), Credential: request.Assertion.RawID},
		PublicKey: request.PublicKey, VRFKey: api.Bytes(request.VRF.PublicKey),
	}
	approval, err := r.verifier.Verify(ctx, request.Evidence, authz.Only(passkey))
	if err != nil {
		return api.Result{}, err
	}
	if err := approval.Intends(api.EnrolIntent(request.Account, request.VRF.RPID, request.PublicKey)); err != nil {
		return api.Result{}, err
	}
	err = r.config.Store.Enrol(ctx, passkey, request.Token)
	if errors.Is(err, store.ErrInvitation) || errors.Is(err, store.ErrClaimed) || errors.Is(err, store.ErrEnrolled) {
		return api.Result{}, api.Errorf(api.Unauthorized, "%v", err)
	} else if err != nil {
		return api.Result{}, err
	}
	r.config.Log.Info("passkey enrolled", "account", passkey.Account, "passkey", passkey.Credential.String())
	return api.OK, nil
}

func (r *Relayer) keygen(ctx context.Context, _ exchange, request *api.KeygenRequest) (*api.KeygenResponse, error) {
	key, err := r.verifier.Keygen(ctx, request, r.config.Store.Passkey)
	if err != nil {
		return nil, err
	}
	defer key.Wipe()
	key.ClientID, key.RelayerID, key.Epoch = r.config.ClientID, r.config.RelayerID, r.config.Epoch

	var proof []byte
	if r.config.NewShares() == store.Distributed {
		proof, err = r.fleet.Keygen(ctx, request, key)
	} else if err = r.newShare(ctx, key); err == nil {
		proof, err = cosign.Prove(rand.Reader, key.Secret, cosign.RelayerStatement(string(key.Account), key.Client))
	}
	if err != nil {
		return nil, err
	}
	key.Passkey = nil // the coordinator has the registry
	if err := r.config.Store.AddKey(ctx, key); err != nil {
		return nil, err
	}
	id := key.ID()
	r.config.Log.Info("key made", "account", key.Account, "key", id, "custody", key.Custody, "epoch", key.Epoch)
	return &api.KeygenResponse{
		Result: api.OK, KeyID: id, PublicKey: id, RelayerShare: key.Relayer.Bytes(), RelayerProof: proof,
		ClientID: key.ClientID, RelayerID: key.RelayerID, Participants: key.Participants(),
	}, nil
}

func (r *Relayer) revoke(ctx context.Context, _ exchange, request *api.RevokeRequest) (api.Result, error) {
	approval, err := r.verifier.Verify(ctx, request.Evidence, r.config.Store.Passkey)
	if err != nil {
		return api.Result{}, err
	}
	key, err := r.record(ctx, request.KeyID)
	if err != nil {
		return api.Result{}, err
	}
	defer key.Wipe()
	if err := approval.Revocation(key); err != nil {
		return api.Result{}, err
	}
	if err := r.config.Store.SetRevoked(ctx, request.KeyID, true); err != nil {
		return api.Result{}, err
	}
	r.config.Log.Info("key revoked", "account", key.Account, "key", request.KeyID)
	if key.Custody == store.Distributed && r.fleet.Signs(key) {
		r.fleet.Revoke(context.WithoutCancel(ctx), request)
	}
	return api.OK, nil
}
