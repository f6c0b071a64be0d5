package api

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
)

var base64URL = base64.RawURLEncoding.Strict()

// Bytes are written as unpadded base64url.
type Bytes []byte

func (b Bytes) String() string { return base64URL.EncodeToString(b) }

// MarshalText implements [encoding.TextMarshaler].
func (b Bytes) MarshalText() ([]byte, error) { return base64URL.AppendEncode(nil, b), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (b *Bytes) UnmarshalText(text []byte) (err error) {
	if *b, err = base64URL.AppendDecode(nil, text); err != nil {
		return errors.New("not unpadded base64url")
	}
	return nil
}

// Timestamp writes t in ISO 8601, in UTC, with milliseconds.
func Timestamp(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }

// object is a JSON object whose keys [canonicalDigest] sorts.
type object = map[string]any

// canonicalDigest hashes v as compact JSON with sorted keys and minimal
// escaping, as JavaScript would write it. The strings in v are valid UTF-8,
// because JSON that has any other kind is refused at entry.
func canonicalDigest(v any) []byte {
	h := sha256.New()
	if err := json.MarshalWrite(h, v, json.Deterministic(true)); err != nil {
		panic(fmt.Sprintf("api: internal error: %v", err))
	}
	return h.Sum(nil)
}
