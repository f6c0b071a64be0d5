package lindell

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
)

// maskSize is the length of ρ. The signer decrypts a·x2 + b + ρ·q, where a and b
// are below q and the cKey proof bounds x2, so ρ has 136 bits more than the
// quotient by q that it must hide. The sum stays below 2^785, far short of N.
const maskSize = responseSize + 17

// order is q, the order of the group.
var order, _ = hex.DecodeString("fffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141")

// A ClientSigning is the client's state during one signature.
type ClientSigning struct {
	mpc.Redacted
	share    *ClientShare // a copy; nil once the secrets are gone
	start    binding
	m, k1    curve.Scalar
	opening  opening   // of R1
	expected *equation // set by Respond
}

// NewSigning starts to sign a digest of [DigestSize] bytes.
func (s *ClientShare) NewSigning(rand io.Reader, digest []byte) (*ClientSigning, *SignInit, error) {
	if s.secret.IsZero() {
		return nil, nil, ErrSpent
	}
	start, err := s.signStart(digest)
	if err != nil {
		return nil, nil, err
	}
	c := &ClientSigning{share: new(*s), start: start, m: group.ReduceScalar(digest)}
	if c.k1, err = start.as("client nonce").nonce(rand, s.secret); err == nil {
		c.opening, err = start.newOpening(rand, c.k1)
	}
	if err != nil {
		c.Wipe()
		return nil, nil, err
	}
	return c, &SignInit{Digest: bytes.Clone(digest), Commitment: start.commit(c.opening)}, nil
}

// Respond verifies the signer's nonce and returns the second request, which
// holds the encryption of (m + r·x1·x2)/k1.
func (c *ClientSigning) Respond(rand io.Reader, in *SignReply) (*SignPartial, error) {
	if c.share == nil {
		return nil, ErrSpent
	}
	defer c.Wipe()

	R2, err := parsePoint("serverR2Hex", in.R2)
	if err != nil {
		return nil, err
	}
	session := signSession(c.start, c.start.commit(c.opening), in.R2)
	if err := session.as("signer point").verify("proofHex", R2, in.Proof); err != nil {
		return nil, err
	}
	expected := &equation{Q: c.share.public, R: R2.Mul(c.k1), m: c.m}
	r, _ := expected.R.ECDSAScalar()
	ciphertext, err := c.encryptPartial(rand, r)
	if err != nil {
		return nil, err
	}
	shareProof, err := session.as("client share", ciphertext).prove(rand, c.share.secret)
	if err != nil {
		return nil, err
	}
	c.expected = expected
	return &SignPartial{
		R1:         c.opening.point.Bytes(),
		Proof:      c.opening.proof,
		Salt:       c.opening.salt,
		Ciphertext: ciphertext,
		ShareProof: shareProof,
	}, nil
}

func (c *ClientSigning) encryptPartial(rand io.Reader, r curve.Scalar) ([]byte, error) {
	mask, err := randomBytes(rand, maskSize)
	if err != nil {
		return nil, err
	}
	inverse := c.k1.Invert()
	scale, offset := inverse.Mul(r).Mul(c.share.secret).Bytes(), inverse.Mul(c.m).Bytes()
	defer func() {
		inverse.Wipe()
		clear(scale)
		clear(offset)
		clear(mask)
	}()
	ciphertext, err := c.share.modulus.Affine(rand, c.share.cKey, scale, offset, mask, order)
	if err != nil {
		return nil, err
	}
	return ciphertext.Bytes(), nil
}

// Verify checks that the signer's answer is the one signature that this run can
// have: valid for the digest, with this run's nonce, a low s and the right V.
func (c *ClientSigning) Verify(in *Signature) error {
	if c.expected == nil {
		return errors.New("lindell: Verify needs a successful Respond first")
	}
	s, err := group.ParseScalar(in.S)
	if err != nil {
		return invalid("signature", err)
	}
	if !c.expected.holds(s) {
		s = s.Neg()
	}
	want := c.expected.signature(s)
	if !c.expected.holds(s) || !bytes.Equal(in.R, want.R) || !bytes.Equal(in.S, want.S) || in.V != want.V {
		return invalid("signature", errors.New("the signer's answer does not verify"))
	}
	return nil
}

// Wipe erases the state's secrets. Verify needs none, and still works.
func (c *ClientSigning) Wipe() {
	if c.share != nil {
		c.share.Wipe()
	}
	*c = ClientSigning{expected: c.expected}
}
