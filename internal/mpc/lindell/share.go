package lindell

import (
	"errors"
	"sync"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/paillier"
)

// A stored share is the version, the role, and the fields of [share] in order.
// The client's goes on with cKey; the signer's has N's primes in place of N.
const (
	shareVersion = 1

	roleClient = 1
	roleSigner = 2
)

// A share is what the two parties' shares have in common.
type share struct {
	mpc.Redacted
	imported bool
	id       binding      // the session that made the key
	public   curve.Point  // secret·peer
	peer     curve.Point  // the other party's secret times G
	secret   curve.Scalar // zero once wiped
	modulus  *paillier.PublicKey
}

func newShare(id binding, imported bool, secret curve.Scalar, peer curve.Point, modulus *paillier.PublicKey) share {
	return share{imported: imported, id: id, public: peer.Mul(secret), peer: peer, secret: secret, modulus: modulus}
}

// PublicKey returns the joint public key, compressed to 33 bytes.
func (s *share) PublicKey() []byte { return s.public.Bytes() }

// Imported reports whether the key once existed whole: see [NewClientImport].
func (s *share) Imported() bool { return s.imported }

func (s *share) write(role uint8) *codec.Writer {
	w := codec.NewWriter(shareVersion)
	w.Uint8(role)
	w.Bool(s.imported)
	w.Fixed(s.id[:])
	w.Point(s.public)
	w.Point(s.peer)
	w.Scalar(s.secret)
	return w
}

func readShare(r *codec.Reader, role uint8) share {
	if r.Uint8() != role {
		r.Fail(errors.New("it is not this party's share"))
	}
	s := share{
		imported: r.Bool(),
		id:       binding(r.Fixed(hashSize)),
		public:   r.Point(group),
		peer:     r.Point(group),
		secret:   r.Scalar(group),
	}
	if !s.peer.Mul(s.secret).Equal(s.public) {
		r.Fail(errors.New("its parts do not belong together"))
	}
	return s
}

// A ClientShare is x1, with the signer's share encrypted under the signer's
// Paillier key. It is safe for concurrent use, apart from Wipe.
type ClientShare struct {
	share
	cKey paillier.Ciphertext
}

// ParseClientShare reads the output of [ClientShare.Bytes], which must have been
// kept under authenticated encryption: the signer's proofs are not stored, and
// signing with an altered cKey locks the key.
func ParseClientShare(b []byte) (*ClientShare, error) {
	r := codec.NewReader(shareVersion, b)
	s := &ClientShare{share: readShare(r, roleClient)}
	modulus, cKey := r.Fixed(paillier.ModulusSize), r.Fixed(paillier.CiphertextSize)
	err := r.Finish()
	if err == nil {
		s.modulus, err = paillier.ParsePublicKey(modulus)
	}
	if err == nil {
		s.cKey, err = s.modulus.ParseCiphertext(cKey)
	}
	if err != nil {
		s.Wipe()
		return nil, invalid("client share", err)
	}
	return s, nil
}

// Bytes returns the share in its stored form, which is secret. It returns nil
// after Wipe.
func (s *ClientShare) Bytes() []byte {
	if s.secret.IsZero() {
		return nil
	}
	w := s.write(roleClient)
	w.Fixed(s.modulus.Bytes())
	w.Fixed(s.cKey.Bytes())
	return w.Finish()
}

// Wipe erases the share. A signing that has begun holds a copy, and can go on.
func (s *ClientShare) Wipe() { s.secret.Wipe() }

// A SignerShare is x2 and the Paillier private key. Either is as secret as the
// other, since the client holds x2 encrypted. It is safe for concurrent use.
type SignerShare struct {
	share
	mu       sync.Mutex // guards the secrets and locked, and is held while decrypting
	paillier *paillier.PrivateKey
	locked   bool
}

// ParseSignerShare reads the output of [SignerShare.Bytes]. That does not say
// whether the key is locked: the caller keeps the lock beside it.
func ParseSignerShare(b []byte) (*SignerShare, error) {
	r := codec.NewReader(shareVersion, b)
	s := &SignerShare{share: readShare(r, roleSigner)}
	primes := r.Fixed(paillier.PrivateKeySize)
	err := r.Finish()
	if err == nil {
		s.paillier, err = paillier.ParsePrivateKey(primes)
	}
	if err != nil {
		s.secret.Wipe()
		return nil, invalid("signer share", err)
	}
	s.modulus = s.paillier.Public()
	return s, nil
}

// Bytes returns the share in its stored form, which is secret. It returns nil
// after Wipe.
func (s *SignerShare) Bytes() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.secret.IsZero() {
		return nil
	}
	primes := s.paillier.Bytes()
	defer clear(primes)
	w := s.write(roleSigner)
	w.Fixed(primes)
	return w.Finish()
}

// Wipe erases the share, and so ends every signing that has begun with it.
func (s *SignerShare) Wipe() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.secret.Wipe()
	s.paillier.Wipe()
}

// usable says why the share may not sign, if so. The caller holds s.mu.
func (s *SignerShare) usable() error {
	switch {
	case s.locked:
		return ErrLockKey
	case s.secret.IsZero():
		return ErrSpent
	}
	return nil
}
