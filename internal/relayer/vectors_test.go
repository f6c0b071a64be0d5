package relayer_test

import (
	"bytes"
	"encoding/hex"
	"testing"

	"github.com/manyhands-mpc/manyhands/internal/mpc/cosign"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/frost"
	"github.com/manyhands-mpc/manyhands/internal/relayer"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
	rt "github.com/manyhands-mpc/manyhands/internal/relayer/relayertest"
	"github.com/manyhands-mpc/manyhands/internal/relayer/store"
	"github.com/manyhands-mpc/manyhands/internal/relayer/vrf"
)

func TestDerivationVectors(t *testing.T) {
	for _, v := range rt.LoadVectors(t).Derivation {
		key := &store.Key{Owner: store.Owner{Account: v.NearAccountID, RPID: api.FoldRPID(v.RPID)}}
		key.Client = rt.Must(v.ClientVerifyingShareB64u.Point(""))
		share := relayer.DeriveShare(v.MasterSecretB64u, key)
		key.Key = rt.Must(cosign.NewKey(v.ClientParticipantID, v.RelayerParticipantID, key.Client, curve.BaseMul(share)))
		if !bytes.Equal(share.Bytes(), v.RelayerSigningShareB64u) || key.ID() != v.PublicKey {
			t.Errorf("%s: got the key %s, want %s", v.NearAccountID, key.ID(), v.PublicKey)
		}
	}
}

func TestDigestVectors(t *testing.T) {
	for i, v := range rt.LoadVectors(t).Digests {
		p := rt.Must(api.ParsePayload(v.Purpose, v.SigningPayload))
		if got := hex.EncodeToString(p.Intent()); got != v.IntentDigestHex {
			t.Errorf("%d: intent %s, want %s", i, got, v.IntentDigestHex)
		}
		for j, want := range v.SigningDigestsHex {
			if got := p.Items[j].Digest(); hex.EncodeToString(got[:]) != want {
				t.Errorf("%d: digest %d is %x, want %s", i, j, got, want)
			}
		}
	}
}

// A signature share is fixed by the commitments, so one that passes our checks
// is the one that we would have made.
func TestSigningVectors(t *testing.T) {
	vectors := rt.LoadVectors(t)
	for _, v := range vectors.Signing {
		d := vectors.Derivation[v.DerivationIndex]
		key := rt.Must(cosign.NewKey(d.ClientParticipantID, d.RelayerParticipantID,
			rt.Must(d.ClientVerifyingShareB64u.Point("")), rt.Must(d.RelayerVerifyingShareB64u.Point(""))))
		request := cosign.Request{Key: key, Message: v.SigningDigestB64u, Commitment: rt.Must(v.ClientCommitments.Parse(key.ClientID))}
		round := rt.Must(request.Bind([]frost.Commitment{rt.Must(v.RelayerCommitments.Parse(key.RelayerID))}))
		rt.Check(t, round.CheckClient(rt.Must(v.ClientSignatureShareB64u.Scalar(""))))
		_, err := round.Combine([]curve.Scalar{rt.Must(v.RelayerSignatureShareB64u.Scalar(""))}, []curve.Point{key.Relayer})
		rt.Check(t, err)

		f := cosign.Split(rt.Must(d.RelayerSigningShareB64u.Scalar("")), v.DealerSplit.Threshold)
		for id, want := range v.DealerSplit.SharesByID {
			if !bytes.Equal(f.At(id).Bytes(), want) {
				t.Errorf("the share dealt to cosigner %d is wrong", id)
			}
		}
	}
}

func TestVRFVectors(t *testing.T) {
	for _, v := range rt.LoadVectors(t).VRF {
		data := api.VRFData{
			Account: v.UserID, RPID: v.RPID, BlockHeight: v.BlockHeight, BlockHash: api.Octets(v.BlockHashB64u),
			IntentDigest: api.Octets(v.IntentDigestB64u), PolicyDigest: api.Octets(v.SessionPolicyDigestB64u),
		}
		output, err := vrf.Verify(v.PublicKeyB64u, data.Statement(), v.ProofB64u)
		if err != nil || !bytes.Equal(data.Statement(), v.InputB64u) || !bytes.Equal(output, v.OutputB64u) {
			t.Errorf("%s: wrong input or output (%v)", v.UserID, err)
		}
	}
}
