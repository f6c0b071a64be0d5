package hub

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// An envelope is what the hub reads of a client's frame.
type envelope struct {
	To      string `json:"to_id"`
	Round   uint32 `json:"round"`
	Content span   `json:"content"`
}

// span is where a JSON string lies in a frame, quotes included. The content is
// located and passed on as it came, and is never decoded.
type span struct{ start, end int }

func (s *span) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	value, err := dec.ReadValue()
	if err != nil {
		return err
	}
	if value.Kind() != '"' {
		return errors.New("not a string")
	}
	s.end = int(dec.InputOffset())
	s.start = s.end - len(value)
	return nil
}

// readEnvelope checks that a frame is JSON with a content. It gives the same
// answer as [parseEnvelope], and sooner if the content is long and plain, as
// base64 is.
//
// Plain bytes that follow the opening quote of a string change neither the
// validity nor the structure of the JSON around them. So the parser is spared
// them, provided it confirms that the content does open there.
func readEnvelope(raw []byte) (envelope, bool) {
	const opening, maxRest = `"content":"`, 1 << 10
	_, text, _ := bytes.Cut(raw, []byte(opening))
	start := len(raw) - len(text)
	text, _, _ = bytes.Cut(text, []byte(`"`))
	if len(text) > maxRest && len(raw)-len(text) <= maxRest && isPlain(text) {
		if e, ok := parseEnvelope(slices.Concat(raw[:start], raw[start+len(text):])); ok && e.Content.start == start-1 {
			e.Content.end += len(text)
			return e, true
		}
	}
	return parseEnvelope(raw)
}

func parseEnvelope(raw []byte) (e envelope, ok bool) {
	ok = json.Unmarshal(raw, &e) == nil && e.Content != span{}
	return e, ok
}

// isPlain reports whether text has no backslash, and only bytes from 0x20 to 0x7f.
func isPlain(text []byte) bool {
	if bytes.IndexByte(text, '\\') >= 0 {
		return false
	}
	// Eight at a time: a byte that is too high has its top bit set, and the first
	// that is too low gets it by the subtraction.
	const eachByte = 0x0101010101010101
	var seen uint64
	for ; len(text) >= 8; text = text[8:] {
		word := binary.LittleEndian.Uint64(text)
		seen |= word | (word - 0x20*eachByte)
	}
	return seen&(0x80*eachByte) == 0 && !slices.ContainsFunc(text, func(c byte) bool { return c < 0x20 || c > 0x7f })
}
