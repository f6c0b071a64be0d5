package hub

import (
	"bytes"
	"strconv"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/relay/wire"
)

// A message is a client's frame after the hub has checked and stamped it.
type message struct {
	to    string
	round uint32
	done  bool
	frame []byte
	// buffer is where frame lies, or nil. Whoever keeps the frame must hold it.
	buffer *buffer
}

// stamp turns the frame that party sent in group into the one that its
// recipients get. Group, sender and time are the hub's word, whatever the
// client put there, and unknown fields are left behind.
func stamp(b *buffer, group, party string, now time.Time) (message, bool) {
	in, ok := readEnvelope(b.frame())
	if !ok {
		return message{}, false
	}
	start, end := envelopeSize+in.Content.start, envelopeSize+in.Content.end
	if string(b.bytes[start:end]) == `"`+wire.Done+`"` {
		return message{done: true}, true
	}
	if in.To != wire.Everyone && wire.CheckPartyID(in.To) != nil {
		return message{}, false
	}

	// The new envelope is written around the content, which stays where it is.
	head := appendHead(make([]byte, 0, envelopeSize), group, party, in.To, in.Round, now)
	frame := b.bytes[start-len(head) : end+1]
	copy(frame, head)
	frame[len(frame)-1] = '}'
	if len(frame) < b.size()/2 {
		// A frame is charged by its length, so it may not keep much more memory.
		return message{to: in.To, round: in.Round, frame: bytes.Clone(frame)}, true
	}
	return message{to: in.To, round: in.Round, frame: frame, buffer: b}, true
}

// announce returns a frame of the relay's own. Its round is 0, which clients
// take at any time.
func announce(group, content string) []byte {
	head := appendHead(make([]byte, 0, envelopeSize), group, wire.ServerID, wire.Everyone, 0, time.Now())
	return append(head, `"`+content+`"}`...)
}

// envelopeSize bounds the size of an encoded frame without its content.
const envelopeSize = 320

// appendHead writes a [wire.Frame] up to its content. The ids are hex, and so
// need no escaping.
func appendHead(b []byte, group, from, to string, round uint32, now time.Time) []byte {
	b = append(append(b, `{"group_id":"`...), group...)
	b = append(append(b, `","from_id":"`...), from...)
	b = append(append(b, `","to_id":"`...), to...)
	b = strconv.AppendUint(append(b, `","round":`...), uint64(round), 10)
	b = now.UTC().AppendFormat(append(b, `,"timestamp":"`...), wire.TimeLayout)
	return append(b, `","content":`...)
}
