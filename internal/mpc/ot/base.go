package ot

import (
	"crypto/subtle"
	"io"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
)

// The base OTs are the batched endemic OT of McQuoid, Rosulek and Roy (ePrint
// 2021/682, Figure 3) with Masny and Rindal's programmable function, over
// ristretto255. The roles are the reverse of the extension's.
//
// For column i the chooser sends two points that define Y₀ = S₀ + H₀(S₁) and
// Y₁ = S₁ + H₁(S₀). It can arrange to know the logarithm of one Y only, and the
// points are uniform whichever that is. The responder sends A = a·G, and each
// seed x masked with a hash of a·Yₓ.

const (
	pointSize = curve.CompressedPointSize
	pairSize  = 2 * pointSize
	// wideSize bytes map to a point or a scalar without noticeable bias.
	wideSize = 64

	// RequestSize is the length of the message from [Choose].
	RequestSize = width * pairSize
	// ResponseSize is the length of the message from [Respond].
	ResponseSize = pointSize + len(seedPairs{})
)

// A Chooser is the future sender, waiting for the response to its request.
type Chooser struct {
	mpc.Redacted
	oracle oracle
	delta  [seedSize]byte
	logs   [width]scalar.Scalar
}

// Choose starts the set-up, and returns the request to pass to [Respond].
func Choose(rand io.Reader, session Session) (*Chooser, []byte, error) {
	c := &Chooser{oracle: oracle{session: session}}
	var random [seedSize + width*2*wideSize]byte
	defer clear(random[:])
	if err := mpc.ReadRandom(rand, random[:]); err != nil {
		return nil, nil, err
	}
	copy(c.delta[:], random[:])

	request := make([]byte, RequestSize)
	for i := range width {
		coins := random[seedSize+i*2*wideSize:]
		must(c.logs[i].SetBytesModOrderWide(coins[:wideSize]))
		c.program(request[i*pairSize:][:pairSize], i, coins[wideSize:2*wideSize])
	}
	return c, request, nil
}

// program writes the pair for which Yₓ = logs[i]·G, where x is bit i of Δ.
func (c *Chooser) program(pair []byte, i int, coins []byte) {
	x := bit(c.delta[:], i)
	var p curve.RistrettoPoint
	free := encodePoint(must(p.SetUniformBytes(coins)))
	p.MulBasepoint(curve.RISTRETTO_BASEPOINT_TABLE, &c.logs[i])
	bound := encodePoint(p.Sub(&p, c.oracle.point(i, x, free[:])))

	copy(pair[:pointSize], bound[:])
	copy(pair[pointSize:], free[:])
	subtle.ConstantTimeCopy(x, pair[:pointSize], free[:])
	subtle.ConstantTimeCopy(x, pair[pointSize:], bound[:])
}

// Respond makes the receiver's key, and the response that transfers one seed of
// each column to the chooser.
func Respond(rand io.Reader, session Session, request []byte) (*ReceiverKey, []byte, error) {
	if len(request) != RequestSize {
		return nil, nil, ErrMalformed
	}
	points := make([]curve.RistrettoPoint, 2*width)
	for k := range points {
		if !decodePoint(&points[k], request[k*pointSize:][:pointSize]) {
			return nil, nil, ErrMalformed
		}
	}

	var random [ReceiverKeySize + wideSize]byte
	defer clear(random[:])
	if err := mpc.ReadRandom(rand, random[:]); err != nil {
		return nil, nil, err
	}
	key := ReceiverKey(random[:ReceiverKeySize])
	a := must(scalar.NewFromBytesModOrderWide(random[ReceiverKeySize:]))
	defer a.Zero()

	var p curve.RistrettoPoint
	defer p.Identity()
	A := encodePoint(p.MulBasepoint(curve.RISTRETTO_BASEPOINT_TABLE, a))
	response := make([]byte, ResponseSize)
	copy(response, A[:])
	seeds := (*seedPairs)(response[pointSize:])
	key.expand(seeds)

	o := oracle{session: session}
	defer o.wipe()
	for i := range width {
		for x := range 2 {
			other := request[i*pairSize+(1-x)*pointSize:][:pointSize]
			p.Add(&points[2*i+x], o.point(i, x, other))
			o.mask(seeds.seed(i, x), i, x, A[:], p.Mul(&p, a))
		}
	}
	return &key, response, nil
}

// Finish unmasks the chosen seeds and wipes c. It must be called only once.
//
// Nothing here shows that the responder sent the seeds it will later use. If it
// did not, it fails the extension's check like any other cheat.
func (c *Chooser) Finish(response []byte) (*SenderKey, error) {
	defer c.Wipe()
	var p curve.RistrettoPoint
	defer p.Identity()
	if len(response) != ResponseSize || !decodePoint(&p, response[:pointSize]) {
		return nil, ErrMalformed
	}
	A, seeds := response[:pointSize], (*seedPairs)(response[pointSize:])
	multiplesOfA := curve.NewRistrettoBasepointTable(&p)

	key := new(SenderKey)
	copy(key.delta(), c.delta[:])
	for i := range width {
		x := bit(c.delta[:], i)
		copy(key.seed(i), seeds.seed(i, 0))
		subtle.ConstantTimeCopy(x, key.seed(i), seeds.seed(i, 1))
		c.oracle.mask(key.seed(i), i, x, A, p.MulBasepoint(multiplesOfA, &c.logs[i]))
	}
	return key, nil
}

// Wipe erases the chooser's secrets.
func (c *Chooser) Wipe() { *c = Chooser{} }

// point is Hₓ of column i.
func (o *oracle) point(i, x int, input []byte) *curve.RistrettoPoint {
	var wide [wideSize]byte
	o.read(wide[:], useBasePoint, 2*i+x, input)
	return must(new(curve.RistrettoPoint).SetUniformBytes(wide[:]))
}

// mask masks or unmasks seed x of column i in place. One A serves the whole
// batch, so without the index a chooser could make two columns share a mask.
func (o *oracle) mask(seed []byte, i, x int, A []byte, shared *curve.RistrettoPoint) {
	var input [2 * pointSize]byte
	copy(input[:], A)
	(*curve.CompressedRistretto)(input[pointSize:]).SetRistrettoPoint(shared)
	var mask [seedSize]byte
	o.read(mask[:], useBaseMask, 2*i+x, input[:])
	subtle.XORBytes(seed, seed, mask[:])
	clear(input[:])
	clear(mask[:])
}

func encodePoint(p *curve.RistrettoPoint) (encoded curve.CompressedRistretto) {
	encoded.SetRistrettoPoint(p)
	return encoded
}

// decodePoint accepts the canonical encoding of any point but the identity.
func decodePoint(p *curve.RistrettoPoint, encoded []byte) bool {
	_, err := p.SetCompressed((*curve.CompressedRistretto)(encoded))
	return err == nil && !p.IsIdentity()
}

// must unwraps the calls that fail only on a length that is constant here.
func must[T any](v T, err error) T {
	if err != nil {
		panic("ot: internal error: " + err.Error())
	}
	return v
}
