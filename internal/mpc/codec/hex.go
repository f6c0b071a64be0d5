package codec

import (
	"encoding/hex"
	"errors"
)

// Hex is bytes that appear in JSON as a hexadecimal string.
type Hex []byte

// MarshalText implements [encoding.TextMarshaler].
func (h Hex) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *Hex) UnmarshalText(text []byte) error {
	b, err := hex.AppendDecode(nil, text)
	if err != nil {
		return errors.New("not an even number of hexadecimal digits")
	}
	*h = b
	return nil
}
