package keycmd

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"math/big"
	"slices"

	"github.com/manyhands-mpc/manyhands/client"
)

// signatureSize is that of every scheme.
const signatureSize = 64

// publicKeyInfo is a SubjectPublicKeyInfo (RFC 5280, Section 4.1), which
// crypto/x509 cannot write for secp256k1.
type publicKeyInfo struct {
	Algorithm pkix.AlgorithmIdentifier
	Key       asn1.BitString
}

// algorithms are from RFC 8410 and RFC 5480. BIP-340 keys have no identifier.
var algorithms = map[client.Scheme]pkix.AlgorithmIdentifier{
	client.Ed25519: {Algorithm: asn1.ObjectIdentifier{1, 3, 101, 112}},
	client.ECDSA: {
		Algorithm:  asn1.ObjectIdentifier{1, 2, 840, 10045, 2, 1},
		Parameters: asn1.RawValue{FullBytes: []byte{6, 5, 0x2b, 0x81, 4, 0, 10}}, // secp256k1, 1.3.132.0.10
	},
}

func encodePEM(scheme client.Scheme, key []byte) (string, error) {
	algorithm, ok := algorithms[scheme]
	if !ok {
		return "", errors.New("no standard gives a bip340 key a PEM form")
	}
	der, err := asn1.Marshal(publicKeyInfo{algorithm, asn1.BitString{Bytes: key, BitLength: 8 * len(key)}})
	return string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})), err
}

func decodePEM(block *pem.Block) (client.Scheme, []byte, error) {
	var info publicKeyInfo
	if _, err := asn1.Unmarshal(block.Bytes, &info); err == nil {
		for scheme, want := range algorithms {
			if want.Algorithm.Equal(info.Algorithm.Algorithm) && bytes.Equal(want.Parameters.FullBytes, info.Algorithm.Parameters.FullBytes) {
				return scheme, compress(info.Key.Bytes), nil
			}
		}
	}
	return "", nil, errors.New("the PEM is not an Ed25519 or secp256k1 public key")
}

// compress shortens an uncompressed SEC 1 point, and leaves anything else alone.
func compress(key []byte) []byte {
	if len(key) != 65 || key[0] != 4 {
		return key
	}
	return slices.Concat([]byte{2 | key[64]&1}, key[1:33])
}

func publicKeySize(scheme client.Scheme) int {
	if scheme == client.ECDSA {
		return 33
	}
	return ed25519.PublicKeySize
}

type derSignature struct{ R, S *big.Int }

// decodeDER returns r ‖ s, or nil if der is no ECDSA signature.
func decodeDER(der []byte) []byte {
	var s derSignature
	rest, err := asn1.Unmarshal(der, &s)
	if err != nil || len(rest) > 0 || s.R.Sign() <= 0 || s.S.Sign() <= 0 || s.R.BitLen() > 256 || s.S.BitLen() > 256 {
		return nil
	}
	return slices.Concat(s.R.FillBytes(make([]byte, 32)), s.S.FillBytes(make([]byte, 32)))
}
