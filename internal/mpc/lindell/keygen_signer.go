package lindell

import (
	"bytes"
	"errors"
	"io"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/paillier"
)

// A SignerKeygen is the signer's state between the client's two requests.
type SignerKeygen struct {
	mpc.Redacted
	imported       bool
	start, session binding
	commitment     []byte
	x2             curve.Scalar
	paillier       *paillier.PrivateKey // nil once the run is over
}

// NewSignerKeygen answers the client's first request, for a new key or an
// import. It costs hundreds of exponentiations, so callers should limit its rate.
//
// Every key gets a Paillier key of its own. Were one shared, a client could
// spend keys of its own to learn, a bit for each, the cKey of someone else.
func NewSignerKeygen(rand io.Reader, context []byte, in *KeygenInit) (*SignerKeygen, *KeygenReply, error) {
	k, reply := new(SignerKeygen), new(KeygenReply)
	err := k.chooseShare(rand, context, in, reply)
	if err == nil {
		err = k.encryptShare(rand, reply)
	}
	if err != nil {
		k.Wipe()
		return nil, nil, err
	}
	return k, reply, nil
}

// chooseShare validates the request and sets x2.
func (k *SignerKeygen) chooseShare(rand io.Reader, context []byte, in *KeygenInit, reply *KeygenReply) (err error) {
	if err := checkSize("commitmentHex", in.Commitment, hashSize); err != nil {
		return err
	}
	k.commitment, k.imported = bytes.Clone(in.Commitment), len(in.Import) > 0
	if k.start, err = keygenStart(context, in.Import); err != nil {
		return err
	}
	if !k.imported {
		k.x2, err = group.RandomScalar(rand)
		return err
	}

	peer, err := parsePoint("importHex", in.Import)
	if err != nil {
		return err
	}
	exchange, err := group.RandomScalar(rand)
	if err != nil {
		return err
	}
	defer exchange.Wipe()
	k.x2 = importedShare(k.start, k.commitment, exchange, peer)
	reply.Import = curve.BaseMul(exchange).Bytes()
	return nil
}

// encryptShare makes the Paillier key, cKey and the signer's three proofs.
func (k *SignerKeygen) encryptShare(rand io.Reader, reply *KeygenReply) (err error) {
	if k.paillier, err = paillier.GenerateKey(rand); err != nil {
		return err
	}
	x2 := k.x2.Bytes()
	defer clear(x2)
	cKey, nonce, err := k.paillier.Encrypt(rand, x2)
	if err != nil {
		return err
	}
	defer clear(nonce)

	Q2, public := curve.BaseMul(k.x2), k.paillier.Public()
	reply.Q2, reply.Modulus, reply.CKey = Q2.Bytes(), public.Bytes(), cKey.Bytes()
	k.session = keygenSession(k.start, k.commitment, reply)
	if reply.Proof, err = k.session.as("signer point").prove(rand, k.x2); err != nil {
		return err
	}
	reply.ModulusProof = k.paillier.ProveModulus(k.session.as("signer modulus"))
	reply.CKeyProof, err = cKeyStatement{k.session, public, cKey, Q2}.prove(rand, k.paillier, x2, nonce)
	return err
}

// Finish verifies the client's second request and returns the signer's share.
func (k *SignerKeygen) Finish(in *KeygenComplete) (*SignerShare, error) {
	if k.paillier == nil {
		return nil, ErrSpent
	}
	defer k.Wipe()

	Q1, err := parsePoint("Q1Hex", in.Q1)
	if err != nil {
		return nil, err
	}
	Q, committed := Q1.Mul(k.x2), Q1
	if k.imported {
		committed = Q
	}
	// The client must prove that it knows x1 before any check involves x2·Q1.
	// Otherwise the refusals below would answer Diffie-Hellman questions.
	if err := k.session.as("client share").verify("shareProofHex", Q1, in.ShareProof); err != nil {
		return nil, err
	}
	if err := k.start.open(k.commitment, opening{committed, in.Proof, in.Salt}); err != nil {
		return nil, err
	}
	if !bytes.Equal(in.PublicKey, Q.Bytes()) {
		return nil, invalid("publicKeyHex", errors.New("is not the product of the two shares"))
	}

	own := &SignerShare{share: newShare(k.session, k.imported, k.x2, Q1, k.paillier.Public()), paillier: k.paillier}
	k.paillier = nil // the share owns it now
	return own, nil
}

// Wipe erases the state's secrets and ends its run.
func (k *SignerKeygen) Wipe() {
	if k.paillier != nil {
		k.paillier.Wipe()
	}
	*k = SignerKeygen{}
}
