// Package link is the connection between a node and a coordinator: signed JSON
// frames (FPSF-MPC-001 §9.3) on a WebSocket under mutual TLS.
//
// The coordinator sends each [Command] and the node answers with one [Reply].
// Nodes never talk to each other: what one seat says to another travels as a
// [Message] inside the coordinator's own frames, which hide who sent it.
package link

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"
	voi "github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
)

// MaxFrameSize bounds a frame. The largest holds a whole request, or one round
// of ECDSA messages for a group of the greatest size.
const MaxFrameSize = 8 << 20

// A Payload is the content of a frame.
type Payload interface{ Type() Type }

// A Sender signs frames under a certified identity.
type Sender struct {
	ID  string
	Key crypto.Signer
}

// A Frame is signed and ready to send, on any number of links.
type Frame struct {
	Received
	data []byte
}

// fields are the members of a frame that its signature covers.
type fields struct {
	ID        string         `json:"msg_id"`
	Type      Type           `json:"msg_type"`
	Payload   jsontext.Value `json:"payload"`
	Sender    string         `json:"sender_node_id"`
	Timestamp api.Time       `json:"timestamp"`
}

// A frame is sent in canonical form, where "sig" stands just before the last
// member. Cutting it out leaves the bytes that were signed, so a receiver
// verifies first and parses nothing else.
const (
	sigMember       = `,"sig":"`
	timestampMember = `,"timestamp":`
)

// Unsigned encodes p for a device, which takes no frames.
func Unsigned(p Payload) (Received, error) {
	payload, err := api.Canonical(p)
	if err != nil {
		return Received{}, fmt.Errorf("encoding %s: %w", p.Type(), err)
	}
	return Received{Type: p.Type(), Payload: payload}, nil
}

// Sign makes the frame that carries p.
func (s Sender) Sign(p Payload) (Frame, error) {
	content, err := Unsigned(p)
	if err != nil {
		return Frame{}, err
	}
	payload := content.Payload
	// Ids and types hold nothing that JSON escapes.
	id := uuid.NewString()
	head := slices.Concat(
		[]byte(`{"msg_id":"`+id+`","msg_type":"`+string(p.Type())+`","payload":`),
		payload,
		[]byte(`,"sender_node_id":"`+s.ID+`"`))
	tail := []byte(timestampMember + `"` + api.At(time.Now()).String() + `"}`)
	sig, err := s.Key.Sign(rand.Reader, slices.Concat(head, tail), crypto.Hash(0))
	if err != nil {
		return Frame{}, fmt.Errorf("signing %s: %w", p.Type(), err)
	}
	data := slices.Concat(head, []byte(sigMember+api.Bytes(sig).String()+`"`), tail)
	if len(data) > MaxFrameSize {
		return Frame{}, fmt.Errorf("%s needs %d bytes, and a frame holds %d", p.Type(), len(data), MaxFrameSize)
	}
	return Frame{Received{ID: id, Type: p.Type(), Payload: payload}, data}, nil
}

// Received is the content of a frame.
type Received struct {
	ID      string
	Type    Type
	Payload jsontext.Value
}

// ErrMalformed is the error of [Received.Decode].
var ErrMalformed = errors.New("malformed payload")

// Decode reads the frame's payload. Unknown members are passed over, so that
// servers can be upgraded one at a time.
func (r Received) Decode(into any) error {
	if json.Unmarshal(r.Payload, into) != nil {
		// The decoder's own error may quote the payload, and so a user's request.
		return fmt.Errorf("%w in a frame of type %.32q", ErrMalformed, r.Type)
	}
	return nil
}

// A verifier checks the frames of one peer.
type verifier struct {
	id  string
	key *voi.ExpandedPublicKey
}

// likeStandardLibrary accepts exactly the signatures that crypto/ed25519 does.
var likeStandardLibrary = &voi.Options{Verify: voi.VerifyOptionsStdLib}

func newVerifier(id string, key ed25519.PublicKey) (verifier, error) {
	expanded, err := voi.NewExpandedPublicKey(voi.PublicKey(key))
	return verifier{id: id, key: expanded}, err
}

var errUnsigned = errors.New("the frame is not canonical JSON signed by the peer")

func (v verifier) open(data []byte) (Received, error) {
	head, rest, found := cutLast(data, []byte(sigMember))
	sigText, tail, closed := bytes.Cut(rest, []byte(`"`))
	var sig api.Bytes
	if !found || !closed || !bytes.HasPrefix(tail, []byte(timestampMember)) || sig.UnmarshalText(sigText) != nil {
		return Received{}, errUnsigned
	}
	signed := slices.Concat(head, tail)
	if !voi.VerifyExpandedWithOptions(v.key, signed, sig, likeStandardLibrary) {
		return Received{}, errUnsigned
	}
	var f fields
	if json.Unmarshal(signed, &f) != nil || !api.IsID(f.ID) {
		return Received{}, errors.New("the frame is malformed")
	}
	if f.Sender != v.id {
		return Received{}, errors.New("the frame's sender is not the holder of the link's certificate")
	}
	return Received{ID: f.ID, Type: f.Type, Payload: f.Payload}, nil
}

func cutLast(s, separator []byte) (before, after []byte, found bool) {
	i := bytes.LastIndex(s, separator)
	if i < 0 {
		return s, nil, false
	}
	return s[:i], s[i+len(separator):], true
}
