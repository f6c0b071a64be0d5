package lindell

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	mathrand "math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	secp "github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/decred/dcrd/dcrec/secp256k1/v4/ecdsa"
	"github.com/go-json-experiment/json"

	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/paillier"
)

var (
	testContext = []byte("user_evm_1")
	testDigest  = hashOf("pay")
	importedKey = hashOf("an existing key")

	// Key generation is slow, so it runs once of each kind, and tests resume
	// from copies of its states.
	generated = sync.OnceValue(func() *run { return record(seeded(1), nil) })
	imported  = sync.OnceValue(func() *run { return record(seeded(2), importedKey) })
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func must2[T, U any](v T, w U, err error) (T, U) { return must(v, err), w }

func seeded(seed byte) io.Reader { return mathrand.NewChaCha8([32]byte{seed}) }

func hashOf(text string) []byte {
	sum := sha256.Sum256([]byte(text))
	return sum[:]
}

// wire returns a message as its recipient would read it.
func wire[T any](message *T) *T {
	received := new(T)
	if err := json.Unmarshal(must(json.Marshal(message)), received); err != nil {
		panic(err)
	}
	return received
}

func wantInvalid(t *testing.T, err error, text string) {
	t.Helper()
	if !errors.Is(err, ErrInvalid) || errors.Is(err, ErrLockKey) || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want ErrInvalid that says %q", err, text)
	}
}

// A run is the record of one honest key generation.
type run struct {
	client                   ClientKeygen
	signer                   SignerKeygen
	primes                   []byte
	init                     *KeygenInit
	reply                    *KeygenReply
	complete                 *KeygenComplete
	clientShare, signerShare []byte
	progress                 [][2]int
}

func record(random io.Reader, privateKey []byte) *run {
	r := new(run)
	client, init := must2(NewClientKeygen(random, testContext))
	if privateKey != nil {
		client, init = must2(NewClientImport(random, testContext, privateKey))
	}
	signer, reply := must2(NewSignerKeygen(random, testContext, wire(init)))
	r.client, r.signer, r.primes = *client, *signer, signer.paillier.Bytes()
	share, complete := must2(client.Finish(random, wire(reply), func(done, total int) {
		r.progress = append(r.progress, [2]int{done, total})
	}))
	r.init, r.reply, r.complete = init, reply, complete
	r.clientShare, r.signerShare = share.Bytes(), must(signer.Finish(wire(complete))).Bytes()
	return r
}

func (r *run) resumeClient() *ClientKeygen { return new(r.client) }

func (r *run) resumeSigner() *SignerKeygen {
	signer := r.signer
	signer.paillier = must(paillier.ParsePrivateKey(r.primes))
	return &signer
}

func (r *run) shares() (*ClientShare, *SignerShare) {
	return must(ParseClientShare(r.clientShare)), must(ParseSignerShare(r.signerShare))
}

// A signing is a signature after its first exchange.
type signing struct {
	client *ClientSigning
	signer *SignerSigning
	init   *SignInit
	reply  *SignReply
}

func begin(random io.Reader, client *ClientShare, signer *SignerShare, digest []byte) (s signing) {
	s.client, s.init = must2(client.NewSigning(random, digest))
	s.signer, s.reply = must2(signer.NewSigning(random, wire(s.init)))
	return s
}

func (s signing) finish(random io.Reader) (*Signature, error) {
	partial := must(s.client.Respond(random, wire(s.reply)))
	signature, err := must(s.signer.Check(wire(partial))).Sign()
	if err != nil {
		return nil, err
	}
	return signature, s.client.Verify(wire(signature))
}

// checkIndependently has another implementation verify a signature and recover its key.
func checkIndependently(t *testing.T, publicKey, digest []byte, signature *Signature) {
	t.Helper()
	var r, s secp.ModNScalar
	r.SetByteSlice(signature.R)
	s.SetByteSlice(signature.S)
	if !ecdsa.NewSignature(&r, &s).Verify(digest, must(secp.ParsePubKey(publicKey))) || s.IsOverHalfOrder() {
		t.Errorf("signature %x is invalid, or has a high s", signature)
	}
	recovered, _, err := ecdsa.RecoverCompact(slices.Concat([]byte{27 + signature.V}, signature.R, signature.S), digest)
	if err != nil || !bytes.Equal(recovered.SerializeCompressed(), publicKey) {
		t.Errorf("signature %x does not recover its key: %v", signature, err)
	}
}

func TestSignaturesAreOrdinaryECDSA(t *testing.T) {
	client, signer := generated().shares()
	if !bytes.Equal(client.PublicKey(), signer.PublicKey()) || client.Imported() || signer.Imported() {
		t.Fatal("the shares disagree, or claim to be imported")
	}
	random, seen := seeded(3), map[byte]bool{}
	for _, digest := range [][]byte{testDigest, testDigest, make([]byte, 32), order, bytes.Repeat([]byte{0xff}, 32)} {
		signature := must(begin(random, client, signer, digest).finish(random))
		checkIndependently(t, client.PublicKey(), digest, signature)
		seen[signature.V] = true
	}
	if !seen[0] || !seen[1] {
		t.Errorf("only recovery IDs %v were exercised", seen)
	}
}

func TestImportKeepsTheKey(t *testing.T) {
	r := imported()
	client, signer := r.shares()
	want := secp.PrivKeyFromBytes(importedKey).PubKey().SerializeCompressed()
	if !bytes.Equal(client.PublicKey(), want) || !bytes.Equal(signer.PublicKey(), want) {
		t.Error("the public key changed")
	}
	if !client.Imported() || !signer.Imported() {
		t.Error("a share is not marked as imported")
	}
	checkIndependently(t, want, testDigest, must(begin(rand.Reader, client, signer, testDigest).finish(rand.Reader)))

	transcript := must(json.Marshal([]any{r.init, r.reply, r.complete}))
	for _, secret := range []codec.Hex{importedKey, client.secret.Bytes(), signer.secret.Bytes()} {
		if bytes.Contains(transcript, must(secret.MarshalText())) {
			t.Error("a secret crossed the wire")
		}
	}
	for _, key := range [][]byte{nil, importedKey[1:], make([]byte, 32), order} {
		_, _, err := NewClientImport(rand.Reader, nil, key)
		wantInvalid(t, err, "private key")
	}
}

func TestProgressCountsToItsTotal(t *testing.T) {
	want := [][2]int{{1, 6}, {2, 6}, {3, 6}, {4, 6}, {5, 6}, {6, 6}}
	if got := generated().progress; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// Seeded runs pin the field names, every hash and the stored formats.
func TestFormatsAreFrozen(t *testing.T) {
	var all []any
	for _, r := range []*run{generated(), imported()} {
		client, signer := r.shares()
		random := seeded(4)
		s := begin(random, client, signer, testDigest)
		partial := must(s.client.Respond(random, s.reply))
		signature := must(must(s.signer.Check(partial)).Sign())
		all = append(all, r.init, r.reply, r.complete, r.clientShare, r.signerShare, s.init, s.reply, partial, signature)
	}
	const want = "71446524854571d4a9409018d4d59dd600a806e000cbb0625bc0b8ae6ed9bb0f"
	if got := fmt.Sprintf("%x", sha256.Sum256(must(json.Marshal(all)))); got != want {
		t.Errorf("the transcript hashes to %s, want %s", got, want)
	}
}
