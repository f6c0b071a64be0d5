package lindell

import "github.com/manyhands-mpc/manyhands/internal/mpc/codec"

// KeygenInit is the client's first request in key generation.
type KeygenInit struct {
	// Commitment hides Q1, or in an import the public key.
	Commitment codec.Hex `json:"commitmentHex"`
	// Import is the client's Diffie-Hellman point, and marks an import.
	Import codec.Hex `json:"importHex,omitempty"`
}

// KeygenReply answers a [KeygenInit]. It is about 215 kB of JSON.
type KeygenReply struct {
	Q2           codec.Hex `json:"Q2Hex"`
	Proof        codec.Hex `json:"proofHex"` // of knowledge of x2
	Modulus      codec.Hex `json:"paillierPk"`
	ModulusProof codec.Hex `json:"modulusProofHex"`
	CKey         codec.Hex `json:"cKeyHex"` // the encryption of x2
	CKeyProof    codec.Hex `json:"cKeyProofHex"`
	// Import is the signer's Diffie-Hellman point, in an import only.
	Import codec.Hex `json:"importHex,omitempty"`
}

// KeygenComplete is the client's second request in key generation.
type KeygenComplete struct {
	Q1        codec.Hex `json:"Q1Hex"`
	Proof     codec.Hex `json:"proofHex"` // of knowledge, for the committed point
	Salt      codec.Hex `json:"saltHex"`
	PublicKey codec.Hex `json:"publicKeyHex"`
	// ShareProof proves knowledge of x1 over the whole run.
	ShareProof codec.Hex `json:"shareProofHex"`
}

// SignInit is the client's first request in signing.
type SignInit struct {
	Digest     codec.Hex `json:"messageHex"`
	Commitment codec.Hex `json:"commitmentHex"` // hides R1
}

// SignReply answers a [SignInit].
type SignReply struct {
	R2    codec.Hex `json:"serverR2Hex"`
	Proof codec.Hex `json:"proofHex"` // of knowledge of k2
}

// SignPartial is the client's second request in signing.
type SignPartial struct {
	R1         codec.Hex `json:"clientR1Hex"`
	Proof      codec.Hex `json:"proofHex"` // of knowledge of k1
	Salt       codec.Hex `json:"saltHex"`
	Ciphertext codec.Hex `json:"ciphertext"`
	// ShareProof proves knowledge of x1 over the whole run and the ciphertext.
	ShareProof codec.Hex `json:"shareProofHex"`
}

// A Signature is an ordinary ECDSA signature, with s in the lower half.
type Signature struct {
	R codec.Hex `json:"r"`
	S codec.Hex `json:"s"`
	// V is the recovery ID, from 0 to 3.
	V byte `json:"v"`
}
