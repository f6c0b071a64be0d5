package client

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"slices"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
	"github.com/manyhands-mpc/manyhands/internal/mpc/cosign"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/frost"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
)

// maxAttempts bounds how often one signature is started.
const maxAttempts = 4

// A Signed is a transaction, delegate action or message, and its signature.
type Signed struct {
	Item      api.Signable
	Signature near.Signature
}

// Sign signs everything in a signingPayload: under a session if there is a
// token, and otherwise with one approval for the whole payload.
//
// When cosigners fail it starts again, with fresh nonces on both sides. Under a
// session each attempt costs a use.
func (c *Client) Sign(ctx context.Context, key Key, purpose api.Purpose, payload []byte, token string) ([]Signed, error) {
	parsed, err := api.ParsePayload(purpose, payload)
	if err != nil {
		return nil, err
	}
	request := api.AuthorizeRequest{KeyID: key.ID, ClientShare: c.public, Purpose: purpose, Payload: payload}
	if token == "" {
		if request.Evidence, err = c.Approve(ctx, parsed.Intent(), nil); err != nil {
			return nil, err
		}
	}
	signed := make([]Signed, len(parsed.Items))
	for i, item := range parsed.Items {
		digest := item.Digest()
		signed[i].Item, request.Digest = item, digest[:]
		for attempt := 1; ; attempt++ {
			if signed[i].Signature, err = c.SignOnce(ctx, key, &request, token); err == nil {
				break
			}
			if attempt == maxAttempts || !worthRepeating(err) {
				return nil, err
			}
		}
	}
	return signed, nil
}

func worthRepeating(err error) bool {
	return slices.Contains([]api.Code{api.CosignerFault, api.StaleTranscript, api.CosignersUnavailable}, api.Public(err).Code)
}

// SignOnce makes the three requests of one signature.
func (c *Client) SignOnce(ctx context.Context, key Key, request *api.AuthorizeRequest, token string) (near.Signature, error) {
	var authorized api.AuthorizeResponse
	if err := c.Post(ctx, api.PathAuthorize, token, request, &authorized); err != nil {
		return near.Signature{}, err
	}
	attempt, err := c.Begin(ctx, key, authorized.MPCSessionID, request.Digest)
	if err != nil {
		return near.Signature{}, err
	}
	return c.Finish(ctx, attempt)
}

// An Attempt is a signature between its two rounds. It holds no secret: the
// client's nonce is already spent.
type Attempt struct {
	Request api.FinalizeRequest

	key     Key
	digest  []byte
	session *frost.Session
	own     curve.Scalar
}

// Begin runs the first round, and computes the client's signature share.
func (c *Client) Begin(ctx context.Context, key Key, mpcSessionID string, digest []byte) (*Attempt, error) {
	nonce, own, err := frost.Ed25519.Commit(rand.Reader, key.ClientID, c.secret)
	if err != nil {
		return nil, err
	}
	defer nonce.Wipe()
	var answer api.InitResponse
	request := api.InitRequest{MPCSessionID: mpcSessionID, KeyID: key.ID, Account: c.Account, Digest: digest, Commitment: api.ToCommitment(own)}
	if err := c.Post(ctx, api.PathSignInit, "", request, &answer); err != nil {
		return nil, err
	}
	relayer, err := answer.Commitments[key.RelayerID].Parse(key.RelayerID)
	if err != nil {
		return nil, errors.New("the relayer's commitments are invalid")
	}
	group, err := cosign.Curve.LoadPoint(key.ID[:]) // Keygen computed it
	if err != nil {
		return nil, err
	}

	a := &Attempt{key: key, digest: digest}
	if a.session, err = frost.Ed25519.NewSession(group, digest, []frost.Commitment{own, relayer}); err != nil {
		return nil, err
	}
	if a.own, err = a.session.Sign(nonce, c.secret); err != nil {
		return nil, err
	}
	a.Request = api.FinalizeRequest{SigningSessionID: answer.SigningSessionID, ClientShare: a.own.Bytes()}
	return a, nil
}

// Finish runs the second round, and returns the signature if it verifies.
func (c *Client) Finish(ctx context.Context, a *Attempt) (near.Signature, error) {
	var answer api.FinalizeResponse
	if err := c.Post(ctx, api.PathSignFinalize, "", a.Request, &answer); err != nil {
		return near.Signature{}, err
	}
	if z, err := cosign.Curve.ParseScalar(answer.Shares[a.key.RelayerID]); err == nil {
		signature := append(a.session.GroupCommitment().Bytes(), a.own.Add(z).Bytes()...)
		if ed25519.Verify(a.key.ID[:], a.digest, signature) {
			return near.Signature(signature), nil
		}
	}
	return near.Signature{}, errors.New("the relayer's signature share is wrong")
}
