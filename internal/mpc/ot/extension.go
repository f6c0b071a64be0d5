package ot

import (
	"crypto/sha256"
	"crypto/subtle"
	"io"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
)

// The extension is SoftSpokenOT (Roy, ePrint 2022/192) with k = 1, in the form
// that the revised KOS paper gives it (ePrint 2015/546, Section 4, Figure 10),
// with the challenge made by Fiat-Shamir.
//
// The receiver expands its two seeds of column i to t₀ⁱ and t₁ⁱ and sends
// uⁱ = t₀ⁱ + t₁ⁱ + x, where x is its choice bits. The sender, with one seed,
// gets qⁱ = t₀ⁱ + Δᵢ·x. Row j of q is then row j of t₀, plus Δ if xⱼ is set.
//
// The check shows that all columns used one x. It hashes each column by itself;
// the original KOS check, over rows, has no valid proof.

const (
	// A column holds a bit for each transfer, then one block that is given up to
	// hide the others in the check.
	columnBlocks = Count / 8 / blockSize
	columnSize   = (columnBlocks + 1) * blockSize
	matrixSize   = width * columnSize

	// ExtensionSize is the length of the message from [ReceiverKey.Extend]: the
	// matrix u, the hash of x, and the hash of each column of t₀.
	ExtensionSize = matrixSize + blockSize + width*blockSize
)

type column [columnSize]byte

// A challenge is χ, the key of the linear hash that the check applies.
type challenge [columnBlocks]block

func (o *oracle) challenge(matrix []byte) (chi challenge) {
	digest := sha256.Sum256(matrix)
	var random [columnBlocks * blockSize]byte
	o.read(random[:], useChallenge, 0, digest[:])
	for k := range chi {
		chi[k] = loadBlock(random[k*blockSize:])
	}
	return chi
}

func (chi *challenge) hash(c *column) block {
	sum := loadBlock(c[columnBlocks*blockSize:])
	for k := range chi {
		sum = sum.add(chi[k].mul(loadBlock(c[k*blockSize:])))
	}
	return sum
}

// pad hashes row j, which removes the correlation between the rows.
func (o *oracle) pad(out *Pad, j int, row block) {
	var input [blockSize]byte
	row.store(input[:])
	o.read(out[:], usePad, j, input[:])
	clear(input[:])
}

// A Receiver holds, for each transfer of a batch, a random choice bit and the
// pad that it selects.
type Receiver struct {
	mpc.Redacted
	oracle  oracle
	choices column
	rows    [Count]block
}

// Extend starts a batch, and returns the message to pass to [SenderKey.Extend].
func (k *ReceiverKey) Extend(rand io.Reader, session Session) (*Receiver, []byte, error) {
	r := &Receiver{oracle: oracle{session: session}}
	if err := mpc.ReadRandom(rand, r.choices[:]); err != nil {
		return nil, nil, err
	}
	var seeds seedPairs
	defer clear(seeds[:])
	k.expand(&seeds)

	message := make([]byte, ExtensionSize)
	matrix, proof := message[:matrixSize], message[matrixSize:]
	var t0 [width]column
	defer clear(t0[:])
	for i := range width {
		u := matrix[i*columnSize:][:columnSize]
		r.oracle.read(t0[i][:], useColumn, i, seeds.seed(i, 0))
		r.oracle.read(u, useColumn, i, seeds.seed(i, 1))
		subtle.XORBytes(u, u, t0[i][:])
		subtle.XORBytes(u, u, r.choices[:])
	}

	chi := r.oracle.challenge(matrix)
	chi.hash(&r.choices).store(proof)
	for i := range width {
		chi.hash(&t0[i]).store(proof[(1+i)*blockSize:])
	}
	transpose(&r.rows, &t0)
	return r, message, nil
}

// Choice returns the choice bit of transfer j. It is secret: never branch on it.
func (r *Receiver) Choice(j int) uint64 { return uint64(bit(r.choices[:], j)) }

// Pad writes the chosen pad of transfer j.
func (r *Receiver) Pad(j int, out *Pad) { r.oracle.pad(out, j, r.rows[j]) }

// Wipe erases the batch.
func (r *Receiver) Wipe() { *r = Receiver{} }

// A Sender holds both pads of each transfer of a batch.
type Sender struct {
	mpc.Redacted
	oracle oracle
	delta  block
	rows   [Count]block
}

// Extend checks the receiver's message and completes the batch. The caller must
// know that the receiver sent the message, and for this very session: anything
// else ends in [ErrInconsistent] and costs the key.
func (k *SenderKey) Extend(session Session, message []byte) (*Sender, error) {
	if len(message) != ExtensionSize {
		return nil, ErrMalformed
	}
	s := &Sender{oracle: oracle{session: session}, delta: loadBlock(k.delta())}
	matrix, proof := message[:matrixSize], message[matrixSize:]
	chi := s.oracle.challenge(matrix)
	hashOfX := loadBlock(proof)

	// Every column is checked before any verdict, so that the time taken does
	// not tell which one failed.
	var q [width]column
	defer clear(q[:])
	var mismatch uint64
	for i := range width {
		deltaI := bit(k.delta(), i)
		s.oracle.read(q[i][:], useColumn, i, k.seed(i))
		q[i].addTimes(matrix[i*columnSize:], deltaI)

		want := loadBlock(proof[(1+i)*blockSize:]).add(hashOfX.times(deltaI))
		difference := chi.hash(&q[i]).add(want)
		mismatch |= difference.lo | difference.hi
	}
	if mismatch != 0 {
		s.Wipe()
		return nil, ErrInconsistent
	}
	transpose(&s.rows, &q)
	return s, nil
}

// addTimes adds u to c if bit is 1, in constant time.
func (c *column) addTimes(u []byte, bit int) {
	for at := 0; at < columnSize; at += blockSize {
		loadBlock(c[at:]).add(loadBlock(u[at:]).times(bit)).store(c[at:])
	}
}

// Pads writes the pads of transfer j for the choices 0 and 1.
func (s *Sender) Pads(j int, zero, one *Pad) {
	s.oracle.pad(zero, j, s.rows[j])
	s.oracle.pad(one, j, s.rows[j].add(s.delta))
}

// Wipe erases the batch.
func (s *Sender) Wipe() { *s = Sender{} }
