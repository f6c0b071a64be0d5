package link

import (
	"bytes"
	"crypto/ed25519"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
)

func pair(t testing.TB) (Sender, verifier) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	v, err := newVerifier("node-1", key.Public().(ed25519.PublicKey))
	if err != nil {
		t.Fatal(err)
	}
	return Sender{ID: "node-1", Key: key}, v
}

// The request inside has a "sig" and a "timestamp" of its own.
var sample = Assign{Kind: Sign, Request: &api.Signed{Envelope: []byte(`{"a":"<é>","sig":"x","timestamp":"y"}`), Sig: api.Bytes{1}}}

func TestFrameIsAsTheSpecificationSays(t *testing.T) {
	sender, v := pair(t)
	frame, err := sender.Sign(sample)
	if err != nil {
		t.Fatal(err)
	}
	var members map[string]jsontext.Value
	var sig api.Bytes
	if json.Unmarshal(frame.data, &members) != nil || len(members) != 6 || json.Unmarshal(members["sig"], &sig) != nil {
		t.Fatalf("got %s", frame.data)
	}
	delete(members, "sig")
	if others, _ := api.Canonical(members); !ed25519.Verify(sender.Key.Public().(ed25519.PublicKey), others, sig) {
		t.Error("sig is not over the canonical form of the other members")
	}
	received, err := v.open(bytes.Clone(frame.data))
	if err != nil {
		t.Fatal(err)
	}
	if command, err := received.Command(); err != nil || !bytes.Equal(command.(Assign).Request.Bytes(), sample.Request.Bytes()) {
		t.Errorf("the request did not travel byte for byte: %v", err)
	}

	for i := range frame.data {
		damaged := bytes.Clone(frame.data)
		damaged[i] ^= 1
		if _, err := v.open(damaged); err == nil {
			t.Errorf("a change of byte %d goes unnoticed", i)
		}
	}
	sender.ID = "node-2"
	frame, _ = sender.Sign(Ping{})
	if _, err := v.open(bytes.Clone(frame.data)); err == nil {
		t.Error("a node spoke under another's id")
	}
}

func FuzzOpen(f *testing.F) {
	sender, v := pair(f)
	frame, _ := sender.Sign(sample)
	f.Add(frame.data)
	f.Add([]byte(`,"sig":"","timestamp":`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if received, err := v.open(data); err == nil && received.Type != TypeAssign {
			t.Fatalf("a frame that was never signed opens: %s", data)
		}
	})
}
