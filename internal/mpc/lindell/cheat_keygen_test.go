package lindell

import (
	"bytes"
	"crypto/rand"
	"math/big"
	"reflect"
	"slices"
	"testing"

	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/paillier"
)

func integer(b []byte) *big.Int { return new(big.Int).SetBytes(b) }

func randomScalar() curve.Scalar { return must(group.RandomScalar(rand.Reader)) }

// refusesDamage damages each field of a message in several ways, one at a time.
// It passes deliver a copy of the message, which must be refused as invalid.
func refusesDamage[T any](t *testing.T, message *T, deliver func(*T) error) {
	t.Helper()
	damages := map[string]func(codec.Hex) codec.Hex{
		"missing": func(codec.Hex) codec.Hex { return nil },
		"short":   func(b codec.Hex) codec.Hex { return b[:max(len(b)-1, 0)] },
		"long":    func(b codec.Hex) codec.Hex { return append(b, 0) },
		"zero":    func(b codec.Hex) codec.Hex { return make(codec.Hex, len(b)) },
		"ones":    func(b codec.Hex) codec.Hex { return bytes.Repeat([]byte{0xff}, len(b)) },
		"flipped": func(b codec.Hex) codec.Hex {
			if len(b) > 0 {
				b[len(b)-1] ^= 2
			}
			return b
		},
	}
	for field := range reflect.TypeFor[T]().Fields() {
		for name, damage := range damages {
			forged := new(*message)
			value := reflect.ValueOf(forged).Elem().FieldByIndex(field.Index)
			if field.Type != reflect.TypeFor[codec.Hex]() {
				continue
			}
			original := value.Bytes()
			if value.SetBytes(damage(bytes.Clone(original))); !bytes.Equal(value.Bytes(), original) {
				t.Run(field.Name+" "+name, func(t *testing.T) { wantInvalid(t, deliver(forged), "") })
			}
		}
	}
}

func (r *run) deliverReply(reply *KeygenReply) error {
	_, _, err := r.resumeClient().Finish(rand.Reader, reply, nil)
	return err
}

func (r *run) deliverComplete(complete *KeygenComplete) error {
	_, err := r.resumeSigner().Finish(complete)
	return err
}

func TestDamagedKeygenMessagesAreRefused(t *testing.T) {
	refusesDamage(t, imported().reply, imported().deliverReply)
	for _, r := range []*run{generated(), imported()} {
		refusesDamage(t, r.complete, r.deliverComplete)
	}
	commitment := generated().init.Commitment
	for want, init := range map[string]*KeygenInit{
		"commitmentHex: has 0":  {},
		"commitmentHex: has 31": {Commitment: commitment[1:]},
		"importHex":             {Commitment: commitment, Import: make(codec.Hex, 33)},
	} {
		_, _, err := NewSignerKeygen(rand.Reader, testContext, init)
		wantInvalid(t, err, want)
	}
	long := make([]byte, MaxContextSize+1)
	_, _, err := NewSignerKeygen(rand.Reader, long, generated().init)
	wantInvalid(t, err, "context")
	_, _, err = NewClientKeygen(rand.Reader, long)
	wantInvalid(t, err, "context")
}

// A forger is a signer that makes every proof afresh, as best it can, for
// values of its own choosing.
type forger struct {
	*run
	key         *paillier.PrivateKey
	x2          curve.Scalar
	plaintext   *big.Int // of cKey
	witness     *big.Int // what the responses of the cKey proof add
	importPoint codec.Hex
	// alter may replace what every repetition sends as A and w.
	alter func(A, w []byte) (_, _ []byte)
}

func newForger(r *run) *forger {
	x := integer(r.signer.x2.Bytes())
	return &forger{
		run: r, key: r.resumeSigner().paillier, x2: r.signer.x2, plaintext: x, witness: x, importPoint: r.reply.Import,
		alter: func(A, w []byte) (_, _ []byte) { return A, w },
	}
}

func (f *forger) forge() *KeygenReply {
	public, Q2 := f.key.Public(), curve.BaseMul(f.x2)
	cKey, nonce := must2(f.key.Encrypt(rand.Reader, f.plaintext.Bytes()))
	reply := &KeygenReply{Q2: Q2.Bytes(), Modulus: public.Bytes(), CKey: cKey.Bytes(), Import: f.importPoint}
	session := keygenSession(f.signer.start, f.init.Commitment, reply)
	reply.Proof = must(session.as("signer point").prove(rand.Reader, f.x2))
	reply.ModulusProof = f.key.ProveModulus(session.as("signer modulus"))

	// A forger has nothing to hide, so one mask serves every repetition.
	a := big.NewInt(7)
	encrypted, r := must2(f.key.Encrypt(rand.Reader, a.Bytes()))
	A, w0 := f.alter(encrypted.Bytes(), r)
	_, w1 := f.alter(A, public.AddNonces(r, nonce))
	commitments := slices.Repeat([][]byte{A, curve.BaseMul(group.Scalar(7)).Bytes()}, repetitions)
	challenge := cKeyStatement{session, public, cKey, Q2}.challenge(commitments)
	reply.CKeyProof = bytes.Clone(challenge)
	for i := range repetitions {
		z, w := a, w0
		if bit(challenge, i) {
			z, w = new(big.Int).Add(a, f.witness), w1
		}
		encoded := z.FillBytes(make([]byte, max(responseSize, len(z.Bytes()))))
		reply.CKeyProof = append(reply.CKeyProof, slices.Concat(A, encoded, w)...)
	}
	return reply
}

func TestCheatingSignerInKeygen(t *testing.T) {
	r := generated()
	if err := r.deliverReply(newForger(r).forge()); err != nil {
		t.Fatalf("the forger fails even when it tells the truth: %v", err)
	}
	x := integer(r.signer.x2.Bytes())
	other := new(big.Int).Add(x, big.NewInt(1))
	// This is x modulo q, but large enough to lift the client's share over its mask.
	huge := new(big.Int).Add(x, new(big.Int).Lsh(integer(order), 600))

	for name, test := range map[string]struct {
		cheat func(*forger)
		want  string
	}{
		"another value, answering for the point": {func(f *forger) { f.plaintext = other }, "does not hold"},
		"another value, answering for it":        {func(f *forger) { f.plaintext, f.witness = other, other }, "do not fit"},
		"out of range, answering in range":       {func(f *forger) { f.plaintext = huge }, "does not hold"},
		"out of range, answering for it":         {func(f *forger) { f.plaintext, f.witness = huge, huge }, "cKeyProofHex: has"},
		"zeros, which satisfy any equation": {func(f *forger) {
			f.plaintext = other
			f.alter = func(A, w []byte) (_, _ []byte) { return make([]byte, len(A)), make([]byte, len(w)) }
		}, "a ciphertext shares a factor"},
		"a nonce that is no unit": {func(f *forger) {
			p := integer(r.primes[:paillier.PrivateKeySize/2])
			f.alter = func(A, w []byte) (_, _ []byte) { return A, p.FillBytes(make([]byte, len(w))) }
		}, "a nonce shares a factor"},
		"an import that nobody asked for": {func(f *forger) { f.importPoint = r.reply.Q2 }, "importHex"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newForger(r)
			test.cheat(f)
			wantInvalid(t, r.deliverReply(f.forge()), test.want)
		})
	}

	t.Run("another share than the import agreed on", func(t *testing.T) {
		f := newForger(imported())
		f.x2, f.plaintext, f.witness = r.signer.x2, x, x
		wantInvalid(t, imported().deliverReply(f.forge()), "the import agreed")
	})
	t.Run("a modulus with a small factor", func(t *testing.T) {
		reply := *r.reply
		reply.Modulus = bytes.Repeat([]byte{0xff}, paillier.ModulusSize)
		reply.CKey = big.NewInt(1).FillBytes(make([]byte, paillier.CiphertextSize))
		session := keygenSession(r.signer.start, r.init.Commitment, &reply)
		reply.Proof = must(session.as("signer point").prove(rand.Reader, r.signer.x2))
		wantInvalid(t, r.deliverReply(&reply), "small factor")
	})
}

func TestSignersProofsBelongToOneRun(t *testing.T) {
	r := generated()
	earlier := newForger(r).forge() // the same x2 and modulus, in another session
	for want, replay := range map[string]func(*KeygenReply){
		"proofHex":        func(m *KeygenReply) { m.Proof = earlier.Proof },
		"modulusProofHex": func(m *KeygenReply) { m.ModulusProof = earlier.ModulusProof },
		"cKeyProofHex":    func(m *KeygenReply) { m.CKeyProof = earlier.CKeyProof },
	} {
		reply := *r.reply
		replay(&reply)
		wantInvalid(t, r.deliverReply(&reply), ": "+want)
	}

	// The same randomness as the recorded client's, under another context.
	client, _ := must2(NewClientKeygen(seeded(1), []byte("another key")))
	_, _, err := client.Finish(rand.Reader, r.reply, nil)
	wantInvalid(t, err, ": proofHex")
}

func TestCheatingClientInKeygen(t *testing.T) {
	for name, r := range map[string]*run{"new key": generated(), "import": imported()} {
		t.Run(name+": picks its share after seeing the signer's", func(t *testing.T) {
			x1 := randomScalar()
			complete := *r.complete
			complete.Q1, complete.PublicKey = curve.BaseMul(x1).Bytes(), curve.BaseMul(x1.Mul(r.signer.x2)).Bytes()
			complete.ShareProof = must(r.signer.session.as("client share").prove(rand.Reader, x1))
			wantInvalid(t, r.deliverComplete(&complete), "committed")
		})
		t.Run(name+": names a public key of its own", func(t *testing.T) {
			complete := *r.complete
			complete.PublicKey = complete.Q1
			wantInvalid(t, r.deliverComplete(&complete), "publicKeyHex")
		})
		t.Run(name+": commits to a false proof", func(t *testing.T) {
			o, signer := r.client.opening, r.resumeSigner()
			o.proof = must(signer.start.as("client point", o.salt).prove(rand.Reader, randomScalar()))
			signer.commitment = signer.start.commit(o)
			complete := *r.complete
			complete.Proof = o.proof
			_, err := signer.Finish(&complete)
			wantInvalid(t, err, ": proofHex")
		})
		t.Run(name+": reflects the signer's point and proof", func(t *testing.T) {
			complete := *r.complete
			complete.Q1, complete.ShareProof = r.reply.Q2, r.reply.Proof
			wantInvalid(t, r.deliverComplete(&complete), "shareProofHex")
		})
	}
}
