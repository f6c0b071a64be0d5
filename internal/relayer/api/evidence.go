package api

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
	"github.com/manyhands-mpc/manyhands/internal/mpc"
)

// Evidence shows that a passkey approved an intent at about the time of a
// block. The wallet hashes both into the input of a VRF, and the passkey signs
// the output as its WebAuthn challenge.
type Evidence struct {
	VRF       *VRFData   `json:"vrf_data,omitzero"`
	Assertion *Assertion `json:"webauthn_authentication,omitzero"`
}

// Present reports whether both halves of the evidence are there.
func (e Evidence) Present() bool { return e.VRF != nil && e.Assertion != nil }

// VRFData is the statement that the passkey approves, and the proof of its
// challenge.
type VRFData struct {
	Input        Octets         `json:"vrf_input_data"`
	Output       Octets         `json:"vrf_output"`
	Proof        Octets         `json:"vrf_proof"`
	PublicKey    Octets         `json:"public_key"`
	Account      near.AccountID `json:"user_id"`
	RPID         string         `json:"rp_id"`
	BlockHeight  uint64         `json:"block_height"`
	BlockHash    Octets         `json:"block_hash"`
	IntentDigest Octets         `json:"intent_digest_32"`
	PolicyDigest Octets         `json:"session_policy_digest_32,omitzero"`
}

// Statement returns what Input must be.
func (v *VRFData) Statement() []byte {
	sum := sha256.Sum256(slices.Concat(
		[]byte("web3_authn_challenge_v4"),
		[]byte(v.Account),
		[]byte(FoldRPID(v.RPID)),
		binary.LittleEndian.AppendUint64(nil, v.BlockHeight),
		v.BlockHash,
		v.IntentDigest,
		v.PolicyDigest,
	))
	return sum[:]
}

// FoldRPID returns a relying party's id with its ASCII letters in lower case.
func FoldRPID(id string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			r += 'a' - 'A'
		}
		return r
	}, id)
}

// An Assertion is the result of navigator.credentials.get. It has no field for
// extension results, so PRF outputs that a careless wallet sends go no further.
type Assertion struct {
	ID         Bytes             `json:"id"`
	RawID      Bytes             `json:"rawId"`
	Type       string            `json:"type"`
	Attachment *string           `json:"authenticatorAttachment"`
	Response   AssertionResponse `json:"response"`
}

// An AssertionResponse is the signed part of an [Assertion].
type AssertionResponse struct {
	ClientData        Bytes   `json:"clientDataJSON"`
	AuthenticatorData Bytes   `json:"authenticatorData"`
	Signature         Bytes   `json:"signature"`
	UserHandle        *string `json:"userHandle"`
}

// EnrolIntent is the intent digest of an [EnrolRequest].
func EnrolIntent(account near.AccountID, rpID string, publicKey Bytes) []byte {
	return canonicalDigest(object{
		"kind": "threshold_ed25519_enrol", "nearAccountId": account, "rpId": rpID,
		"credentialPublicKeyB64u": publicKey,
	})
}

// KeygenIntent is the intent digest of a [KeygenRequest].
func KeygenIntent(account near.AccountID, rpID string, clientShare Bytes) []byte {
	return canonicalDigest(object{
		"kind": "threshold_ed25519_keygen", "nearAccountId": account, "rpId": rpID,
		"clientVerifyingShareB64u": clientShare,
	})
}

// RevokeIntent is the intent digest of a [RevokeRequest].
func RevokeIntent(account near.AccountID, rpID string, key near.PublicKey) []byte {
	return canonicalDigest(object{
		"kind": "threshold_ed25519_revoke", "nearAccountId": account, "rpId": rpID, "relayerKeyId": key,
	})
}

// PolicyVersion is the only version of [Policy].
const PolicyVersion = "threshold_session_v1"

// A Policy is what the user allows a session: so many signatures with one key,
// for so long.
type Policy struct {
	Version      string         `json:"version"`
	Account      near.AccountID `json:"nearAccountId"`
	RPID         string         `json:"rpId"`
	KeyID        near.PublicKey `json:"relayerKeyId"`
	SessionID    string         `json:"sessionId"`
	Participants []mpc.Index    `json:"participantIds,omitzero"`
	TTLMillis    int64          `json:"ttlMs"`
	Uses         int64          `json:"remainingUses"`
}

// Digest returns the policy digest that the evidence must carry.
func (p *Policy) Digest() []byte {
	fields := object{
		"version": p.Version, "nearAccountId": p.Account, "rpId": p.RPID, "relayerKeyId": p.KeyID,
		"sessionId": p.SessionID, "ttlMs": p.TTLMillis, "remainingUses": p.Uses,
	}
	if len(p.Participants) > 0 {
		fields["participantIds"] = slices.Compact(slices.Sorted(slices.Values(p.Participants)))
	}
	return canonicalDigest(fields)
}
