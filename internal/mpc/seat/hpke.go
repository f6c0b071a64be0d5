package seat

import (
	"crypto/ecdh"
	"crypto/hpke"
	"errors"
	"fmt"
	"io"

	"github.com/oasisprotocol/curve25519-voi/primitives/x25519"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
)

var (
	kem  = hpke.DHKEM(ecdh.X25519())
	kdf  = hpke.HKDFSHA256()
	aead = hpke.ChaCha20Poly1305()
)

// Seal encrypts plaintext to the seat. It does not authenticate the sender.
func (p Public) Seal(info, plaintext []byte) ([]byte, error) {
	recipient, err := kem.NewPublicKey(p.encryptionKey())
	if err != nil {
		return nil, fmt.Errorf("seat: %w", err)
	}
	ciphertext, err := hpke.Seal(recipient, kdf, aead, info, plaintext)
	if err != nil {
		return nil, fmt.Errorf("seat: encrypting: %w", err)
	}
	return ciphertext, nil
}

// Open decrypts what [Public.Seal] encrypted under the same info.
func (k *Key) Open(info, ciphertext []byte) ([]byte, error) {
	private, err := k.decryptionKey()
	if err != nil {
		return nil, err
	}
	plaintext, err := hpke.Open(private, kdf, aead, info, ciphertext)
	if err != nil {
		return nil, fmt.Errorf("seat: decrypting: %w", err)
	}
	return plaintext, nil
}

// EncapsulationSize is the length of what [Public.Offer] gives to be sent.
const EncapsulationSize = 32

const (
	exportLabel = "manyhands seat/v1/secret"
	secretSize  = 32
)

// Offer makes a secret that only the seat can learn, by passing encapsulation to
// [Key.Accept]. It is HPKE's secret export (RFC 9180, Section 5.3). Keys for
// both directions can be derived from it, at half the cost of two calls to Seal.
// It does not authenticate the sender.
func (p Public) Offer(rand io.Reader, info []byte) (encapsulation, secret []byte, err error) {
	var ephemeral, public [32]byte
	defer clear(ephemeral[:])
	if err := mpc.ReadRandom(rand, ephemeral[:]); err != nil {
		return nil, nil, err
	}
	x25519.ScalarBaseMult(&public, &ephemeral)
	// Sender and recipient differ only in how they reach the Diffie-Hellman value.
	// Taking the recipient's path lets us bring the ephemeral key: hpke.NewSender
	// makes its own, ignoring rand and without a fixed-base table.
	private, err := p.asRecipient(func([]byte) ([]byte, error) {
		return x25519.X25519(ephemeral[:], p.encryptionKey())
	})
	if err != nil {
		return nil, nil, err
	}
	secret, err = export(private, info, public[:])
	return public[:], secret, err
}

// Accept returns the secret of a [Public.Offer] with the same info.
func (k *Key) Accept(info, encapsulation []byte) (secret []byte, err error) {
	private, err := k.decryptionKey()
	if err != nil {
		return nil, err
	}
	return export(private, info, encapsulation)
}

func export(private hpke.PrivateKey, info, encapsulation []byte) ([]byte, error) {
	context, err := hpke.NewRecipient(encapsulation, private, kdf, hpke.ExportOnly(), info)
	if err != nil {
		return nil, fmt.Errorf("seat: agreeing on a secret: %w", err)
	}
	return context.Export(exportLabel, secretSize)
}

// decryptionKey lends the seat's X25519 key to HPKE. An ecdh.PrivateKey would
// compute the public key again, and hold a copy that Wipe cannot reach.
func (k *Key) decryptionKey() (hpke.PrivateKey, error) {
	if k.Wiped() {
		return nil, errors.New("seat: the key has been wiped")
	}
	return k.public.asRecipient(func(encapsulation []byte) ([]byte, error) {
		return x25519.X25519(k.secret[32:], encapsulation)
	})
}

// asRecipient returns the seat's side of HPKE, given a function from an
// encapsulation to its Diffie-Hellman value with the seat.
func (p Public) asRecipient(dh func(encapsulation []byte) ([]byte, error)) (hpke.PrivateKey, error) {
	public, err := ecdh.X25519().NewPublicKey(p.encryptionKey())
	if err != nil {
		return nil, fmt.Errorf("seat: %w", err)
	}
	return hpke.NewDHKEMPrivateKey(exchanger{public, dh})
}

// exchanger implements [ecdh.KeyExchanger].
type exchanger struct {
	public *ecdh.PublicKey
	dh     func([]byte) ([]byte, error)
}

func (e exchanger) Curve() ecdh.Curve                         { return ecdh.X25519() }
func (e exchanger) PublicKey() *ecdh.PublicKey                { return e.public }
func (e exchanger) ECDH(peer *ecdh.PublicKey) ([]byte, error) { return e.dh(peer.Bytes()) }
