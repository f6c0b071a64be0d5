package hub

import (
	"io"
	"sync"
	"sync/atomic"

	"github.com/manyhands-mpc/manyhands/internal/relay/wire"
)

// Buffers come in sizes that double up to [wire.MaxFrame], so one that is not of
// the smallest size is always more than half full.
const (
	largestClass = 8
	smallestSize = wire.MaxFrame >> largestClass
)

var buffers [largestClass + 1]sync.Pool

// A buffer holds a frame from its sender's socket to its last recipient's, and
// is then used again. Large frames thus make no work for the garbage collector,
// whose cycles over thousands of sockets are what would delay the slowest ones.
type buffer struct {
	// bytes has room for an envelope, and after it the frame as it came.
	bytes   []byte
	class   int
	holders atomic.Int32
}

// newBuffer returns an empty buffer, which the caller holds.
func newBuffer(class int) *buffer {
	b, ok := buffers[class].Get().(*buffer)
	if !ok {
		// The spare byte tells a frame that fits exactly from one that goes on.
		b = &buffer{bytes: make([]byte, 0, envelopeSize+smallestSize<<class+1), class: class}
	}
	b.bytes = b.bytes[:envelopeSize]
	b.holders.Store(1)
	return b
}

func (b *buffer) size() int     { return smallestSize << b.class }
func (b *buffer) frame() []byte { return b.bytes[envelopeSize:] }

// hold and release do nothing to a nil buffer, which stands for ordinary memory.
func (b *buffer) hold() {
	if b != nil {
		b.holders.Add(1)
	}
}

func (b *buffer) release() {
	if b != nil && b.holders.Add(-1) == 0 {
		buffers[b.class].Put(b)
	}
}

// fill reads a frame, or says why it could not. It charges for the memory as the
// frame arrives, or else clients could tie it up by never sending the last byte.
func fill(frame io.Reader, arriving *budget) (*buffer, cause, bool) {
	b := newBuffer(0)
	defer func() { arriving.give(int64(b.size() - smallestSize)) }()
	for {
		n, err := frame.Read(b.bytes[len(b.bytes):cap(b.bytes)])
		b.bytes = b.bytes[:len(b.bytes)+n]
		if len(b.frame()) > b.size() {
			if b.class == largestClass {
				return nil, causeTooBig, false
			}
			if !arriving.take(int64(b.size())) {
				return nil, causeFlood, false
			}
			b = b.grow()
		}
		if err == io.EOF {
			return b, 0, true
		} else if err != nil {
			return nil, causeClosed, false
		}
	}
}

func (b *buffer) grow() *buffer {
	defer b.release()
	larger := newBuffer(b.class + 1)
	larger.bytes = append(larger.bytes, b.frame()...)
	return larger
}
