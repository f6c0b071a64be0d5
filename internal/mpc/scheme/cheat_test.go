package scheme_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"filippo.io/edwards25519"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/hd"
	"github.com/manyhands-mpc/manyhands/internal/mpc/mpctest"
	"github.com/manyhands-mpc/manyhands/internal/mpc/scheme"
)

// frostHeader is the length of the version and the view in a FROST broadcast.
const frostHeader = 1 + 32

func firstThree() scheme.Signing {
	return scheme.Signing{Context: []byte("job"), Signers: []mpc.Index{1, 2, 3}, Message: []byte("pay")}
}

func wantDisagreement(t *testing.T, err error, signers ...mpc.Index) {
	t.Helper()
	mpctest.WantFault(t, err)
	if d, ok := errors.AsType[*scheme.Disagreement](err); !ok || !slices.Equal(d.Signers, signers) {
		t.Fatalf("got %v, want a disagreement with %v", err, signers)
	}
}

func TestBadCommitmentNamesItsSender(t *testing.T) {
	rand, s := mpctest.Rand(t.Name()), firstThree()
	shares := generate(t, rand, scheme.Ed25519, 3, 3)
	orderFour := mpctest.Must(new(edwards25519.Point).SetBytes(make([]byte, 32)))
	for name, spoil := range map[string]func(point []byte) []byte{
		"identity":      func([]byte) []byte { return edwards25519.NewIdentityPoint().Bytes() },
		"small order":   func([]byte) []byte { return orderFour.Bytes() },
		"off the curve": func([]byte) []byte { return append([]byte{2}, make([]byte, 31)...) },
		"short":         func(b []byte) []byte { return b[1:] },
		"long":          func(b []byte) []byte { return append(bytes.Clone(b), 0) },
		"mixed order": func(b []byte) []byte {
			P := mpctest.Must(new(edwards25519.Point).SetBytes(b))
			return P.Add(P, orderFour).Bytes()
		},
	} {
		for _, at := range []int{frostHeader, frostHeader + 32} {
			t.Run(fmt.Sprint(name, at), func(t *testing.T) {
				var seen []mpc.Message
				run := mpctest.Run(newSigners(t, rand, shares, s), func(_ int, _ mpc.Index, inbox []mpc.Message) []mpc.Message {
					b := inbox[1].Body
					inbox[1].Body, seen = slices.Concat(b[:at], spoil(b[at:at+32]), b[at+32:]), inbox
					return inbox
				})
				mpctest.WantFault(t, run.Errors[1], 2)
				if len(run.Rounds[1]) > 0 {
					t.Error("someone signed")
				}
				_, err := shares[0].Key().Aggregate(s, [][]mpc.Message{seen, nil})
				mpctest.WantFault(t, err, 2)
			})
		}
	}
}

func TestBadPartialSignatureNamesItsSender(t *testing.T) {
	eachSchnorrScheme(t, func(t *testing.T, name scheme.Name) {
		rand, s := mpctest.Rand(t.Name()), firstThree()
		derivations := []scheme.Derivation{{}}
		if name == scheme.BIP340 { // among four children, internal keys of both parities
			for i := range uint32(4) {
				derivations = append(derivations, scheme.Derivation{Path: hd.Path{i}, Taproot: true})
			}
		}
		shares := generate(t, rand, name, 3, 3)
		for _, s.Derivation = range derivations {
			rounds := mpctest.Run(newSigners(t, rand, shares, s), nil).Broadcasts()
			header := rounds[1][1].Body[:frostHeader]
			for _, z := range [][]byte{rounds[1][0].Body[frostHeader:], make([]byte, 32), bytes.Repeat([]byte{0xff}, 32), nil} {
				rounds[1][1].Body = slices.Concat(header, z)
				sig, err := shares[0].Key().Aggregate(s, rounds)
				if mpctest.WantFault(t, err, 2); sig.Bytes != nil {
					t.Fatal("an invalid signature was released")
				}
			}
		}
	})
}

func TestMisledSignerIsNotBlamed(t *testing.T) {
	rand, s := mpctest.Rand(t.Name()), firstThree()
	stale := generate(t, rand, scheme.BIP340, 3, 4)
	shares := reshare(t, rand, stale, []mpc.Index{1, 2, 3, 4}, 3, 4)
	for name, mislead := range map[string]func(*scheme.Signing){
		"message": func(s *scheme.Signing) { s.Message = []byte("steal") },
		"context": func(s *scheme.Signing) { s.Context = nil },
		"signers": func(s *scheme.Signing) { s.Signers = []mpc.Index{1, 2, 4} },
		"path":    func(s *scheme.Signing) { s.Derivation.Path = hd.Path{0} },
		"taproot": func(s *scheme.Signing) { s.Derivation.Taproot = true },
		"epoch":   nil,
	} {
		t.Run(name, func(t *testing.T) {
			parties, other, share := newSigners(t, rand, shares, s), s, stale[1]
			if mislead != nil {
				mislead(&other)
				share = shares[1]
			}
			parties[2] = mpctest.Must(share.NewSigner(rand, other))
			run := mpctest.Run(parties, nil)
			wantDisagreement(t, run.Errors[1], 2)
			mpctest.WantFault(t, run.Errors[2])
		})
	}

	// Signer 3 shows signer 1 another commitment than it shows the rest.
	otherFace, _, _ := mpctest.Must(shares[2].NewSigner(rand, s)).Step(nil)
	run := mpctest.Run(newSigners(t, rand, shares, s), func(_ int, to mpc.Index, inbox []mpc.Message) []mpc.Message {
		if to == 1 {
			inbox[2] = otherFace[0]
		}
		return inbox
	})
	_, err := shares[0].Key().Aggregate(s, run.Broadcasts())
	wantDisagreement(t, err, 1)
}

func TestDamagedRoundsBlameNobody(t *testing.T) {
	rand, s := mpctest.Rand(t.Name()), firstThree()
	shares := generate(t, rand, scheme.Ed25519, 3, 3)
	a := mpctest.Run(newSigners(t, rand, shares, s), nil).Broadcasts()
	b := mpctest.Run(newSigners(t, rand, shares, s), nil).Broadcasts()
	for _, rounds := range [][][]mpc.Message{
		nil, a[:1], {a[0], nil}, {a[0][1:], a[1]}, {a[1], a[0]}, {a[0], a[0]}, {a[0], b[1]}, {a[0], slices.Concat(a[1], b[1])},
	} {
		_, err := shares[0].Key().Aggregate(s, rounds)
		mpctest.WantFault(t, err)
	}
	// The commitments of another run of the same job leave out the signer's own.
	run := mpctest.Run(newSigners(t, rand, shares, s), func(int, mpc.Index, []mpc.Message) []mpc.Message { return a[0] })
	mpctest.WantFault(t, run.Errors[1])
}

func TestSignerSignsOnce(t *testing.T) {
	rand, s := mpctest.Rand(t.Name()), firstThree()
	shares := generate(t, rand, scheme.Ed25519, 3, 3)
	parties := newSigners(t, rand, shares, s)
	shares[0].Wipe() // its signer is under way, and must not mind
	run := mpctest.Run(parties, nil)
	mpctest.Must(shares[0].Key().Aggregate(s, run.Broadcasts()))

	wiped := mpctest.Must(shares[1].NewSigner(rand, s))
	wiped.Wipe()
	for _, party := range []mpc.Party{parties[1], wiped} {
		if out, _, err := party.Step(run.Rounds[0]); err == nil || out != nil {
			t.Error("a signer ran again")
		}
	}
	if _, err := shares[0].NewSigner(rand, s); err == nil {
		t.Error("a wiped share signs")
	}
	if got := fmt.Sprintf("%#v %v", shares[1], wiped); got != "scheme.Share(redacted) scheme.signer(redacted)" {
		t.Errorf("prints %s", got)
	}
}

func TestBadRequestsNameTheirCause(t *testing.T) {
	rand := mpctest.Rand(t.Name())
	ed, bip := generate(t, rand, scheme.Ed25519, 2, 3)[0], generate(t, rand, scheme.BIP340, 2, 3)[0]
	with := func(d scheme.Derivation) scheme.Signing {
		return scheme.Signing{Signers: []mpc.Index{1, 2}, Derivation: d}
	}
	for cause, c := range map[string]struct {
		share   *scheme.Share
		signing scheme.Signing
	}{
		"exactly 2 signers": {ed, scheme.Signing{Signers: []mpc.Index{1, 2, 3}}},
		"not 1 after 1":     {ed, scheme.Signing{Signers: []mpc.Index{1, 1}}},
		"not 1 after 2":     {ed, scheme.Signing{Signers: []mpc.Index{2, 1}}},
		"no seat 0":         {ed, scheme.Signing{Signers: []mpc.Index{0, 1}}},
		"no seat 4":         {ed, scheme.Signing{Signers: []mpc.Index{1, 4}}},
		"not among":         {ed, scheme.Signing{Signers: []mpc.Index{2, 3}}},
		"no child keys":     {ed, with(scheme.Derivation{Path: hd.Path{0}})},
		"needs a bip340":    {ed, with(scheme.Derivation{Taproot: true})},
		"hardened":          {bip, with(scheme.Derivation{Path: hd.Path{1 << 31}})},
		"needs the taproot": {bip, with(scheme.Derivation{MerkleRoot: make([]byte, 32)})},
		"32 bytes, not 31":  {bip, with(scheme.Derivation{Taproot: true, MerkleRoot: make([]byte, 31)})},
	} {
		if _, err := c.share.NewSigner(rand, c.signing); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
	if _, err := scheme.Parse("Ed25519"); err == nil || !strings.Contains(err.Error(), `"ed25519"`) {
		t.Errorf("got %v, want the list of schemes", err)
	}
}

func FuzzAggregate(f *testing.F) {
	rand, s := mpctest.Rand("fuzz"), scheme.Signing{Signers: []mpc.Index{1, 2}}
	shares := generate(f, rand, scheme.Ed25519, 2, 2)
	key, honest := shares[0].Key(), mpctest.Run(newSigners(f, rand, shares, s), nil).Broadcasts()
	f.Add(honest[0][1].Body, honest[1][1].Body)
	f.Add(honest[0][1].Body, []byte{})
	f.Fuzz(func(t *testing.T, commitment, partial []byte) {
		sig, err := key.Aggregate(s, [][]mpc.Message{
			{honest[0][0], {From: 2, Body: commitment}}, {honest[1][0], {From: 2, Body: partial}},
		})
		if fault, ok := errors.AsType[*mpc.Fault](err); ok {
			mpctest.WantFault(t, fault, 2)
		} else if err == nil && !scheme.Ed25519.Verify(key.PublicKey(), nil, sig.Bytes) {
			t.Error("an invalid signature was released")
		}
	})
}

// A transport that retries must learn whom to leave out. If not, it would drop
// the honest signer that gave up, and keep the one that said nothing.
func TestASignerWithoutOneBroadcastIsReported(t *testing.T) {
	rand, s := mpctest.Rand(t.Name()), firstThree()
	shares := generate(t, rand, scheme.Ed25519, 3, 3)
	rounds := mpctest.Run(newSigners(t, rand, shares, s), nil).Broadcasts()
	_, silent := shares[0].Key().Aggregate(s, [][]mpc.Message{rounds[0], rounds[1][:2]})
	_, twice := shares[0].Key().Aggregate(s, [][]mpc.Message{rounds[0], slices.Concat(rounds[1], rounds[1][2:])})
	run := mpctest.Run(newSigners(t, rand, shares, s), func(_ int, _ mpc.Index, in []mpc.Message) []mpc.Message { return in[:2] })
	for _, err := range []error{silent, twice, run.Errors[1]} {
		if mpctest.WantFault(t, err); !slices.Equal(mpc.SendersOf(err), []mpc.Index{3}) {
			t.Errorf("%q reports the senders %v", err, mpc.SendersOf(err))
		}
	}
}
