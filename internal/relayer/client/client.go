// Package client is the wallet's side of the relayer's protocol.
//
// Make a [Client] from a [Passkey], call [Client.Enrol] and [Client.Keygen] once,
// and then [Client.Sign]. It trusts nothing that the relayer says: it demands a
// proof of possession, recomputes the group key, and verifies every signature.
package client

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/cosign"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
	"github.com/manyhands-mpc/manyhands/internal/relayer/vrf"
)

// A Client acts for one account. It is safe for concurrent use.
type Client struct {
	URL     string
	HTTP    *http.Client
	Account near.AccountID
	Passkey *Passkey

	vrf    *vrf.Key
	secret curve.Scalar
	public api.Bytes
}

// New derives the account's secrets from the passkey. Call [Client.Wipe] when done.
func New(url string, account near.AccountID, passkey *Passkey) *Client {
	c := &Client{URL: strings.TrimRight(url, "/"), HTTP: &http.Client{Timeout: 2 * time.Minute}, Account: account, Passkey: passkey}
	c.vrf, c.secret = deriveSecrets(account, passkey.prf("chacha20-salt:"+string(account)), passkey.prf("ed25519-salt:"+string(account)))
	c.public = curve.BaseMul(c.secret).Bytes()
	return c
}

// Wipe erases the derived secrets.
func (c *Client) Wipe() {
	c.vrf.Wipe()
	c.secret.Wipe()
}

// VerifyingShare returns the public half of the client's share.
func (c *Client) VerifyingShare() api.Bytes { return c.public }

// Post calls a route, with a session token unless that is empty. A refusal is an [api.Error].
func (c *Client) Post(ctx context.Context, path, token string, request, response any) error {
	body, err := json.Marshal(request)
	if err != nil {
		return err
	}
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, c.URL+path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	r.Header.Set("Content-Type", "application/json")
	if token != "" {
		r.Header.Set("Authorization", "Bearer "+token)
	}
	answer, err := c.HTTP.Do(r)
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	if body, err = io.ReadAll(io.LimitReader(answer.Body, api.MaxBody)); err != nil {
		return err
	}
	var refusal api.Error
	switch {
	case answer.StatusCode == http.StatusOK && json.Unmarshal(body, response) == nil:
		return nil
	case json.Unmarshal(body, &refusal) == nil && refusal.Code != "":
		return &refusal
	}
	return fmt.Errorf("%s did not answer as a relayer does (HTTP %d)", path, answer.StatusCode)
}

// Approve has the passkey approve an intent and, unless it is nil, a session policy.
func (c *Client) Approve(ctx context.Context, intent []byte, policy *api.Policy) (api.Evidence, error) {
	var answer struct {
		Result api.Block `json:"result"`
	}
	request := map[string]any{"jsonrpc": "2.0", "id": 1, "method": "block", "params": map[string]string{"finality": "final"}}
	if err := c.Post(ctx, api.PathRPC, "", request, &answer); err != nil {
		return api.Evidence{}, err
	}
	return c.ApproveAt(answer.Result.Header, intent, policy)
}

// ApproveAt is [Client.Approve] with a block that the caller has.
func (c *Client) ApproveAt(block api.BlockHeader, intent []byte, policy *api.Policy) (api.Evidence, error) {
	data := &api.VRFData{
		PublicKey: c.vrf.Public(), Account: c.Account, RPID: c.Passkey.RPID,
		BlockHeight: block.Height, BlockHash: block.Hash[:], IntentDigest: intent,
	}
	if policy != nil {
		data.PolicyDigest = policy.Digest()
	}
	input := data.Statement()
	output, proof := c.vrf.Prove(input)
	data.Input, data.Output, data.Proof = input, output, proof
	assertion, err := c.Passkey.Assert(output[:32])
	return api.Evidence{VRF: data, Assertion: assertion}, err
}

// Enrol registers the passkey. The token may be empty if enrolment is open.
func (c *Client) Enrol(ctx context.Context, token string) (err error) {
	request := api.EnrolRequest{Account: c.Account, PublicKey: c.Passkey.PublicKey(), Token: token}
	if request.Evidence, err = c.Approve(ctx, api.EnrolIntent(c.Account, c.Passkey.RPID, request.PublicKey), nil); err != nil {
		return err
	}
	return c.Post(ctx, api.PathEnrol, "", request, &api.Result{})
}

// A Key is what a client keeps of a key. None of it is secret.
type Key struct {
	ID        near.PublicKey `json:"key"`
	ClientID  mpc.Index      `json:"client_id"`
	RelayerID mpc.Index      `json:"relayer_id"`
}

// Keygen asks for a key, and accepts it only if the relayer cannot sign alone.
func (c *Client) Keygen(ctx context.Context) (Key, error) {
	made, err := c.RequestKey(ctx)
	if err != nil {
		return Key{}, err
	}
	own := curve.BaseMul(c.secret)
	relayer, err := cosign.Curve.ParsePoint(made.RelayerShare)
	if err != nil || !cosign.Proven(relayer, cosign.RelayerStatement(string(c.Account), own), made.RelayerProof) {
		return Key{}, errors.New("the relayer did not prove that it holds its share")
	}
	key, err := cosign.NewKey(made.ClientID, made.RelayerID, own, relayer)
	if err != nil || near.PublicKey(key.Group.Bytes()) != made.KeyID {
		return Key{}, errors.New("the relayer's key does not follow from the two shares")
	}
	return Key{ID: made.KeyID, ClientID: made.ClientID, RelayerID: made.RelayerID}, nil
}

// RequestKey is the request of [Client.Keygen], without the checks of its answer.
func (c *Client) RequestKey(ctx context.Context) (made api.KeygenResponse, err error) {
	request := api.KeygenRequest{Account: c.Account, ClientShare: c.public}
	statement := cosign.ClientStatement(string(c.Account), curve.BaseMul(c.secret))
	if request.ClientProof, err = cosign.Prove(rand.Reader, c.secret, statement); err != nil {
		return made, err
	}
	if request.Evidence, err = c.Approve(ctx, api.KeygenIntent(c.Account, c.Passkey.RPID, c.public), nil); err != nil {
		return made, err
	}
	err = c.Post(ctx, api.PathKeygen, "", request, &made)
	return made, err
}

// Revoke ends one of the account's keys.
func (c *Client) Revoke(ctx context.Context, key near.PublicKey) (err error) {
	request := api.RevokeRequest{KeyID: key}
	if request.Evidence, err = c.Approve(ctx, api.RevokeIntent(c.Account, c.Passkey.RPID, key), nil); err != nil {
		return err
	}
	return c.Post(ctx, api.PathRevoke, "", request, &api.Result{})
}

// SessionRequest has the passkey approve a session.
func (c *Client) SessionRequest(ctx context.Context, key Key, lifetime time.Duration, uses int64) (*api.SessionRequest, error) {
	request := &api.SessionRequest{KeyID: key.ID, ClientShare: c.public, Policy: api.Policy{
		Version: api.PolicyVersion, Account: c.Account, RPID: c.Passkey.RPID, KeyID: key.ID,
		SessionID: rand.Text(), TTLMillis: lifetime.Milliseconds(), Uses: uses,
	}}
	// The intent is the policy's digest again, so the evidence approves no payload.
	var err error
	request.Evidence, err = c.Approve(ctx, request.Policy.Digest(), &request.Policy)
	return request, err
}

// OpenSession trades one approval for a token that is good for several signatures.
func (c *Client) OpenSession(ctx context.Context, key Key, lifetime time.Duration, uses int64) (session api.SessionResponse, err error) {
	request, err := c.SessionRequest(ctx, key, lifetime, uses)
	if err == nil {
		err = c.Post(ctx, api.PathSession, "", request, &session)
	}
	return session, err
}
