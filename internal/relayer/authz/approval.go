package authz

import (
	"bytes"
	"context"
	"crypto/rand"
	"slices"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
	"github.com/manyhands-mpc/manyhands/internal/relayer/store"
)

// An Approval is evidence that has been verified.
type Approval struct {
	Account    near.AccountID
	RPID       string
	Credential []byte
	// Passkey is nil if a chain did the checking.
	Passkey *store.Passkey
	// Expires is when the evidence stops being accepted.
	Expires time.Time

	evidence api.Evidence
	verifier *Verifier
}

// Owner returns who gave the approval.
func (a *Approval) Owner() store.Owner {
	return store.Owner{Account: a.Account, RPID: a.RPID, Credential: a.Credential}
}

// Intends checks that the approval is of this intent.
func (a *Approval) Intends(intent []byte) error {
	if !a.evidence.VRF.IntentDigest.Is(intent) {
		return api.Errorf(api.IntentDigestMismatch, "the request does not match vrf_data.intent_digest_32")
	}
	return nil
}

// Revocation checks that the approval is for revoking key. Any passkey of the
// account may give it, since the key's own may be the one that was lost.
func (a *Approval) Revocation(key *store.Key) error {
	if a.Account != key.Account {
		return api.Errorf(api.Unauthorized, "the key belongs to another account")
	}
	return a.Intends(api.RevokeIntent(a.Account, a.evidence.VRF.RPID, key.ID()))
}

// Signature checks that the approval is for this signature, and records it.
//
// An intent leaves out nonces, so many digests match it. Each place in a batch
// is therefore good for one digest, which may be signed again after a failure.
func (a *Approval) Signature(ctx context.Context, key *store.Key, s Signing) error {
	if err := a.owns(key); err != nil {
		return err
	}
	payload, place, err := s.Match(key)
	if err != nil {
		return err
	}
	if err := a.Intends(payload.Intent()); err != nil {
		return err
	}
	budget := a.budget("signature", place)
	return a.spend(ctx, budget, s.item(key), 1, refused("the evidence has been used for another signature"))
}

// Session checks that the approval is of this policy, and the policy for key.
func (a *Approval) Session(key *store.Key, p *api.Policy) error {
	if err := a.owns(key); err != nil {
		return err
	}
	if p.KeyID != key.ID() || p.Account != a.Account || api.FoldRPID(p.RPID) != a.RPID {
		return api.Errorf(api.Unauthorized, "sessionPolicy names another key, account or rpId")
	}
	hasBoth := slices.Contains(p.Participants, key.ClientID) && slices.Contains(p.Participants, key.RelayerID)
	if len(p.Participants) > 0 && !hasBoth {
		return api.Errorf(api.Unauthorized, "sessionPolicy.participantIds must include %d and %d", key.ClientID, key.RelayerID)
	}
	if !a.evidence.VRF.PolicyDigest.Is(p.Digest()) {
		return api.Errorf(api.SessionPolicyDigestMismatch, "sessionPolicy does not match vrf_data.session_policy_digest_32")
	}
	return nil
}

// SessionSignature is [Approval.Session] and [Signing.Match] together, for a
// party that keeps no sessions. It allows so many distinct digests.
func (a *Approval) SessionSignature(ctx context.Context, key *store.Key, p *api.Policy, uses int64, s Signing) error {
	if err := a.Session(key, p); err != nil {
		return err
	}
	if _, _, err := s.Match(key); err != nil {
		return err
	}
	return a.spend(ctx, a.budget("session use", 0), s.item(key), uses, api.Errorf(api.Unauthorized, api.SessionExhausted))
}

// Once succeeds the first time that the approval is put to the named use.
func (a *Approval) Once(ctx context.Context, use string) error {
	return a.spend(ctx, a.budget(use, 0), []byte(rand.Text()), 1, refused("the evidence has already been used"))
}

func (a *Approval) owns(key *store.Key) error {
	if a.Account != key.Account || a.RPID != key.RPID {
		return api.Errorf(api.Unauthorized, "the key belongs to another account or rpId")
	}
	if len(key.Credential) > 0 && !bytes.Equal(a.Credential, key.Credential) {
		return api.Errorf(api.Unauthorized, "the key was made with another passkey")
	}
	return nil
}

// budget names the approval by its VRF output. Unlike the proof and the
// passkey's signature, that has only one form.
func (a *Approval) budget(use string, place int) [32]byte {
	return codec.Hash("relayer/v1/budget", codec.Uint(a.verifier.Holder), a.evidence.VRF.Output, []byte(use), codec.Uint(place))
}

func (a *Approval) spend(ctx context.Context, budget [32]byte, item []byte, limit int64, exhausted error) error {
	ok, err := a.verifier.Store.Spend(ctx, budget, item, limit, a.Expires)
	if err == nil && !ok {
		return exhausted
	}
	return err
}
