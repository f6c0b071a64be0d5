package fleet

import (
	"crypto/rand"
	"errors"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/cosign"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/frost"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
)

// A commitment is what a signer keeps between the rounds of one signature.
type commitment struct {
	request   cosign.Request
	threshold int
	secret    curve.Scalar
	nonce     *frost.Nonce
	own       frost.Commitment
}

func (c *commitment) Wipe() {
	c.secret.Wipe()
	c.nonce.Wipe()
}

// commit draws signer i's nonce, and keeps it with a copy of the secret.
func commit(open *pending[*commitment], r cosign.Request, threshold int, i mpc.Index, secret curve.Scalar) (frost.Commitment, error) {
	nonce, own, err := frost.Ed25519.Commit(rand.Reader, i, secret)
	if err != nil {
		return own, err
	}
	kept := &commitment{request: r, threshold: threshold, secret: secret, nonce: nonce, own: own}
	return own, open.put(string(r.Session), string(r.Group.Bytes()), kept)
}

func (c *commitment) sign(signers []frost.Commitment, clientShare curve.Scalar) (z curve.Scalar, err error) {
	round, err := c.request.Bind(signers)
	if err == nil {
		z, err = round.Sign(c.nonce, c.own, c.secret, clientShare)
	}
	switch {
	case errors.Is(err, cosign.ErrClientShare):
		return z, errClientShare()
	case err != nil:
		return z, api.Errorf(api.StaleTranscript, "%v", err)
	}
	return z, nil
}

func errClientShare() error {
	return api.Errorf(api.InvalidSignatureShare, "clientSignatureShareB64u does not verify")
}

// Solo signs with shares that this process holds whole. The zero value is ready.
type Solo struct{ open pending[*commitment] }

// Commit is the first round.
func (s *Solo) Commit(r cosign.Request, secret curve.Scalar) (frost.Commitment, error) {
	return commit(&s.open, r, 1, r.RelayerID, secret)
}

// Finish is the second round. It returns a nil share if the session is not one
// of its own, and otherwise ends the session whatever happens. It signs only if
// maySign, which is given the key, returns nil.
func (s *Solo) Finish(session string, clientShare curve.Scalar, maySign func(near.PublicKey) error) (relayerID mpc.Index, share api.Bytes, err error) {
	c, ok := s.open.take(session)
	if !ok {
		return 0, nil, nil
	}
	defer c.Wipe()
	if err := maySign(near.PublicKey(c.request.Group.Bytes())); err != nil {
		return 0, nil, err
	}
	z, err := c.sign([]frost.Commitment{c.own}, clientShare)
	if err != nil {
		return 0, nil, err
	}
	return c.request.RelayerID, z.Bytes(), nil
}
