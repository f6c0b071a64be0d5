package lindell

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"testing"
	"testing/iotest"

	"github.com/go-json-experiment/json"
)

func errorOf[T any](_ T, err error) error { return err }

func errorOf2[T, U any](_ T, _ U, err error) error { return err }

func TestStatesWorkOnce(t *testing.T) {
	r := generated()
	client, signer := r.shares()
	wantSpent := func(name string, err error) {
		t.Helper()
		if !errors.Is(err, ErrSpent) {
			t.Errorf("%s: got %v, want ErrSpent", name, err)
		}
	}

	clientKeygen, signerKeygen := r.resumeClient(), r.resumeSigner()
	wantInvalid(t, errorOf2(clientKeygen.Finish(rand.Reader, new(KeygenReply), nil)), "")
	wantSpent("client keygen after a refusal", errorOf2(clientKeygen.Finish(rand.Reader, r.reply, nil)))
	must(signerKeygen.Finish(r.complete))
	wantSpent("signer keygen", errorOf(signerKeygen.Finish(r.complete)))

	s := begin(rand.Reader, client, signer, testDigest)
	if s.client.Verify(new(Signature)) == nil {
		t.Error("Verify passes before Respond")
	}
	partial := must(s.client.Respond(rand.Reader, s.reply))
	wantSpent("Respond", errorOf(s.client.Respond(rand.Reader, s.reply)))
	spare := must(new(*s.signer).Check(partial))
	decryption := must(s.signer.Check(partial))
	wantSpent("Check", errorOf(s.signer.Check(partial)))
	must(decryption.Sign())
	wantSpent("Sign", errorOf(decryption.Sign()))

	s = begin(rand.Reader, client, signer, testDigest)
	wantInvalid(t, errorOf(s.signer.Check(new(SignPartial))), "")
	wantSpent("Check after a refusal", errorOf(s.signer.Check(partial)))

	client.Wipe()
	signer.Wipe()
	signer.Wipe()
	wantSpent("Sign with a wiped share", errorOf(spare.Sign()))
	wantSpent("wiped client share", errorOf2(client.NewSigning(rand.Reader, testDigest)))
	wantSpent("wiped signer share", errorOf2(signer.NewSigning(rand.Reader, s.init)))
	if client.Bytes() != nil || signer.Bytes() != nil {
		t.Error("a wiped share can still be stored")
	}
}

func TestSecretsPrintRedacted(t *testing.T) {
	r := generated()
	client, signer := r.shares()
	s := begin(rand.Reader, client, signer, testDigest)
	for _, v := range []any{client, *client, signer, r.client, r.signer, s.client, s.signer, new(Decryption)} {
		if got := fmt.Sprintf("%v %#v", v, v); got != "[redacted] [redacted]" {
			t.Errorf("%T prints its fields", v)
		}
	}
}

func TestFailedRandomnessIsAnError(t *testing.T) {
	r := generated()
	client, signer := r.shares()
	failure := errors.New("no entropy")
	for _, available := range []int64{0, 32, 63} {
		failing := func() io.Reader {
			return io.MultiReader(io.LimitReader(rand.Reader, available), iotest.ErrReader(failure))
		}
		s := begin(rand.Reader, client, signer, testDigest)
		for i, err := range []error{
			errorOf2(NewClientKeygen(failing(), nil)),
			errorOf2(NewClientImport(failing(), nil, importedKey)),
			errorOf2(NewSignerKeygen(failing(), nil, r.init)),
			errorOf2(client.NewSigning(failing(), testDigest)),
			errorOf2(signer.NewSigning(failing(), s.init)),
			errorOf(s.client.Respond(failing(), s.reply)),
		} {
			if !errors.Is(err, failure) || errors.Is(err, ErrInvalid) {
				t.Errorf("call %d with %d bytes: got %v", i, available, err)
			}
		}
	}
}

// A signer that is restored from a snapshot may draw the same bytes again.
func TestSignerNonceSurvivesRepeatedRandomness(t *testing.T) {
	client, signer := generated().shares()
	_, first := must2(client.NewSigning(rand.Reader, testDigest))
	_, second := must2(client.NewSigning(rand.Reader, testDigest))
	seen := map[string]bool{}
	for _, init := range []*SignInit{first, second, {hashOf("other"), first.Commitment}} {
		_, reply := must2(signer.NewSigning(seeded(7), init))
		seen[string(reply.R2)] = true
	}
	if len(seen) != 3 {
		t.Error("two sessions share a nonce")
	}
}

func TestParseSharesNoticesDamage(t *testing.T) {
	r := generated()
	wantInvalid(t, errorOf(ParseClientShare(r.signerShare)), "not this party's")
	wantInvalid(t, errorOf(ParseSignerShare(r.clientShare)), "not this party's")
	wantInvalid(t, errorOf(ParseClientShare(nil)), "cut short")
	wantInvalid(t, errorOf(ParseClientShare(append(bytes.Clone(r.clientShare), 0))), "trailing")
	const secretAt = 3 + hashSize + 2*33
	for at, want := range map[int]string{0: "version", 2: "neither 0 nor 1", secretAt + 9: "belong", secretAt + 99: "primes"} {
		b := bytes.Clone(r.signerShare)
		b[at] ^= 2
		wantInvalid(t, errorOf(ParseSignerShare(b)), want)
	}
}

func FuzzParseShares(f *testing.F) {
	f.Add(generated().clientShare)
	f.Add(generated().signerShare)
	f.Fuzz(func(t *testing.T, b []byte) {
		if s, err := ParseClientShare(b); err == nil && !bytes.Equal(s.Bytes(), b) {
			t.Error("a client share has two encodings")
		}
		if s, err := ParseSignerShare(b); err == nil && !bytes.Equal(s.Bytes(), b) {
			t.Error("a signer share has two encodings")
		}
	})
}

// receive decodes text and delivers it. Only the honest message may be accepted.
func receive[T any](t *testing.T, text []byte, honest *T, deliver func(*T) error) {
	message := new(T)
	if json.Unmarshal(text, message) != nil || bytes.Equal(must(json.Marshal(message)), must(json.Marshal(honest))) {
		return
	}
	wantInvalid(t, deliver(message), "")
}

func FuzzMessages(f *testing.F) {
	r, random := generated(), seeded(8)
	client, signer := r.shares()
	s := begin(random, client, signer, testDigest)
	finished := *s.client
	finished.share = new(*client)
	partial := must(finished.Respond(random, s.reply))
	signature := must(must(new(*s.signer).Check(partial)).Sign())

	// The cKey proof is too long to mutate usefully, so the target adds it.
	shortReply := *r.reply
	shortReply.CKeyProof = nil
	for _, message := range []any{shortReply, r.complete, s.reply, partial, signature} {
		f.Add(must(json.Marshal(message)))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		receive(t, text, &shortReply, func(reply *KeygenReply) error {
			reply.CKeyProof = append(reply.CKeyProof, r.reply.CKeyProof...)
			return r.deliverReply(reply)
		})
		receive(t, text, r.complete, r.deliverComplete)
		receive(t, text, s.reply, s.deliverReply)
		receive(t, text, partial, s.deliverPartial)
		receive(t, text, signature, finished.Verify)
	})
}
