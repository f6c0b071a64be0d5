package lindell

import (
	"crypto/rand"
	"errors"
	"math/big"
	"sync"
	"testing"

	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/lindell/lindelltest"
)

func (s signing) deliverReply(reply *SignReply) error {
	client := *s.client
	client.share = new(*client.share)
	_, err := client.Respond(rand.Reader, reply)
	return err
}

func (s signing) deliverPartial(partial *SignPartial) error {
	_, err := new(*s.signer).Check(partial)
	return err
}

func TestDamagedSigningMessagesAreRefusedWithoutALock(t *testing.T) {
	client, signer := generated().shares()
	s := begin(rand.Reader, client, signer, testDigest)
	refusesDamage(t, s.reply, s.deliverReply)
	refusesDamage(t, s.init, func(init *SignInit) error {
		_, reply, err := signer.NewSigning(rand.Reader, init)
		if err != nil {
			return err
		}
		return s.deliverReply(reply)
	})
	partial := must(s.client.Respond(rand.Reader, s.reply))
	refusesDamage(t, partial, s.deliverPartial)
	signature := must(must(s.signer.Check(partial)).Sign())
	refusesDamage(t, signature, s.client.Verify)

	_, _, err := client.NewSigning(rand.Reader, testDigest[1:])
	wantInvalid(t, err, "has 31 bytes")
}

func TestCheatingSignerInSigning(t *testing.T) {
	client, signer := generated().shares()
	s := begin(rand.Reader, client, signer, testDigest)
	earlier := begin(rand.Reader, client, signer, testDigest)
	wantInvalid(t, s.deliverReply(earlier.reply), "proofHex")

	// A point whose logarithm the signer does not know, with its best proof.
	session := signSession(s.signer.start, s.init.Commitment, client.PublicKey())
	proof := must(session.as("signer point").prove(rand.Reader, signer.secret))
	wantInvalid(t, s.deliverReply(&SignReply{R2: client.PublicKey(), Proof: proof}), "proofHex")

	good := must(s.finish(rand.Reader))
	high := must(group.ParseScalar(good.S)).Neg().Bytes()
	for name, bad := range map[string]*Signature{
		"another run's":     must(earlier.finish(rand.Reader)),
		"high s":            {good.R, high, good.V ^ 1},
		"wrong parity":      {good.R, good.S, good.V ^ 1},
		"wrong overflow":    {good.R, good.S, good.V ^ 2},
		"recovery ID of 27": {good.R, good.S, good.V + 27},
	} {
		t.Run(name, func(t *testing.T) { wantInvalid(t, s.client.Verify(bad), "signature") })
	}
}

// partialWith is the second request of a client that holds x1 and sends the
// given ciphertext.
func (s signing) partialWith(o opening, x1 curve.Scalar, ciphertext []byte) *SignPartial {
	return &SignPartial{
		R1: o.point.Bytes(), Proof: o.proof, Salt: o.salt, Ciphertext: ciphertext,
		ShareProof: must(s.signer.session.as("client share", ciphertext).prove(rand.Reader, x1)),
	}
}

func TestCheatingClientIsRefusedBeforeDecryption(t *testing.T) {
	client, signer := generated().shares()
	s := begin(rand.Reader, client, signer, testDigest)
	o, x1, ciphertext := s.client.opening, client.secret, client.cKey.Bytes()
	if err := s.deliverPartial(s.partialWith(o, x1, ciphertext)); err != nil {
		t.Fatalf("a well-formed request is refused: %v", err)
	}
	n := integer(client.modulus.Bytes())
	sized := func(x *big.Int) []byte { return x.FillBytes(make([]byte, len(ciphertext))) }
	late := must(s.signer.start.newOpening(rand.Reader, randomScalar()))
	for want, partial := range map[string]*SignPartial{
		"committed":       s.partialWith(late, x1, ciphertext),
		"shareProofHex":   s.partialWith(o, randomScalar(), ciphertext),
		"shares a factor": s.partialWith(o, x1, sized(n)),
		"out of range":    s.partialWith(o, x1, sized(new(big.Int).Mul(n, n))),
	} {
		t.Run(want, func(t *testing.T) { wantInvalid(t, s.deliverPartial(partial), want) })
	}

	honest := s.partialWith(o, x1, ciphertext)
	deliverTo := func(signer *SignerShare, init *SignInit, partial *SignPartial) error {
		state, _ := must2(signer.NewSigning(rand.Reader, init))
		_, err := state.Check(partial)
		return err
	}
	t.Run("replay", func(t *testing.T) { wantInvalid(t, deliverTo(signer, s.init, honest), "shareProofHex") })
	t.Run("another digest", func(t *testing.T) {
		wantInvalid(t, deliverTo(signer, &SignInit{hashOf("pay more"), s.init.Commitment}, honest), "committed")
	})
	t.Run("another key", func(t *testing.T) {
		_, other := imported().shares()
		wantInvalid(t, deliverTo(other, s.init, honest), "committed")
	})
	t.Run("a nonce without its logarithm", func(t *testing.T) {
		unknown := opening{signer.public, o.proof, o.salt}
		init := &SignInit{testDigest, s.signer.start.commit(unknown)}
		wantInvalid(t, deliverTo(signer, init, s.partialWith(unknown, x1, ciphertext)), ": proofHex")
	})
}

// guessLowBits is the attack of CVE-2023-33242. With the nonce 2^bits, the
// client divides x2 - guess by that nonce modulo N instead of modulo q. The two
// agree, and the signature is valid, exactly if the guess is x2's low bits.
func guessLowBits(client *ClientShare, signer *SignerShare, bits uint, guess uint64) *Decryption {
	k1 := group.Scalar(1 << bits)
	start := must(client.signStart(testDigest))
	o := must(start.newOpening(rand.Reader, k1))
	state, reply := must2(signer.NewSigning(rand.Reader, &SignInit{testDigest, start.commit(o)}))
	r, _ := must(group.ParsePoint(reply.R2)).Mul(k1).ECDSAScalar()

	n, rx1 := integer(client.modulus.Bytes()), r.Mul(client.secret)
	odd := integer(rx1.Bytes())
	if odd.Bit(0) == 0 {
		odd.Add(odd, integer(order))
	}
	scale := odd.Mul(odd, new(big.Int).ModInverse(big.NewInt(1<<bits), n))
	known := group.ReduceScalar(testDigest).Add(rx1.Mul(group.Scalar(guess))).Mul(k1.Invert())
	minusGuess := new(big.Int).Sub(n, new(big.Int).SetUint64(guess))
	c := must(client.modulus.Affine(rand.Reader, client.cKey, scale.Bytes(), known.Bytes(), minusGuess.Bytes(), scale.Bytes()))
	return must(state.Check(signing{signer: state}.partialWith(o, client.secret, c.Bytes())))
}

func TestAbortAttackGetsOneTry(t *testing.T) {
	client, signer := generated().shares()
	low := uint64(signer.secret.Bytes()[curve.ScalarSize-1])

	// A right guess looks like any other signature: the attack is real.
	checkIndependently(t, client.PublicKey(), testDigest, must(guessLowBits(client, signer, 3, low%8).Sign()))

	wrong, pending := guessLowBits(client, signer, 4, low%16^8), guessLowBits(client, signer, 4, low%16)
	if signature, err := wrong.Sign(); signature != nil || !errors.Is(err, ErrLockKey) || errors.Is(err, ErrInvalid) {
		t.Fatalf("a wrong guess gave %v, %v", signature, err)
	}
	if signature, err := pending.Sign(); signature != nil || !errors.Is(err, ErrLockKey) {
		t.Errorf("a session that was already open gave %v, %v", signature, err)
	}
	_, init := must2(client.NewSigning(rand.Reader, testDigest))
	if _, _, err := signer.NewSigning(rand.Reader, init); !errors.Is(err, ErrLockKey) {
		t.Errorf("a new session gave %v", err)
	}
}

func TestSigningAnotherDigestLocksTheKey(t *testing.T) {
	client, signer := generated().shares()
	s := begin(rand.Reader, client, signer, testDigest)
	s.client.m = group.ReduceScalar(hashOf("pay more"))
	if _, err := s.finish(rand.Reader); !errors.Is(err, ErrLockKey) {
		t.Errorf("got %v", err)
	}
}

func TestParallelCheatsAllSeeTheLock(t *testing.T) {
	_, signer := generated().shares()
	client := must(ParseClientShare(lindelltest.Tamper(generated().clientShare)))
	var wg sync.WaitGroup
	for _, s := range []signing{
		begin(rand.Reader, client, signer, testDigest),
		begin(rand.Reader, client, signer, testDigest),
	} {
		wg.Go(func() {
			if _, err := s.finish(rand.Reader); !errors.Is(err, ErrLockKey) {
				t.Errorf("got %v", err)
			}
		})
	}
	wg.Wait()
}

func TestPartialSignatureIsMasked(t *testing.T) {
	client, signer := generated().shares()
	random := seeded(6)
	s := begin(random, client, signer, testDigest)
	decryption := must(s.signer.Check(must(s.client.Respond(random, s.reply))))
	// The unmasked sum is below 2^649 for any cKey that has a proof.
	if bits := integer(signer.paillier.Decrypt(decryption.ciphertext)).BitLen(); bits < 649+128 || bits > 785 {
		t.Errorf("the signer decrypts %d bits", bits)
	}
	if !group.ReduceScalar(order).IsZero() || len(order) != curve.ScalarSize {
		t.Error("order is not the order of the group")
	}
}

// No run can be steered to an R whose x-coordinate exceeds q, so this starts
// from one, and derives the key that it is a signature for.
func TestRecoveryIDCoversOverflow(t *testing.T) {
	x := new(big.Int).Add(integer(order), big.NewInt(2))
	R := must(group.ParsePoint(append([]byte{2}, x.Bytes()...)))
	m := group.ReduceScalar(testDigest)
	for want, s := range map[byte]curve.Scalar{2: group.Scalar(5), 3: group.Scalar(5).Neg()} {
		Q := R.Mul(s).Sub(curve.BaseMul(m)).Mul(group.Scalar(2).Invert())
		e := equation{Q: Q, R: R, m: m}
		signature := e.signature(s)
		if !e.holds(s) || signature.V != want {
			t.Errorf("got recovery ID %d, want %d", signature.V, want)
		}
		checkIndependently(t, Q.Bytes(), testDigest, signature)
	}
}
