package base58

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestKnownAnswers(t *testing.T) {
	for raw, text := range map[string]string{
		"":                         "",
		"\x00\x00":                 "11",
		"Hello World!":             "2NEpo7TZRRrLZSi2U",
		"\x00\x00\x28\x7f\xb4\xcd": "11233QC4",
	} {
		if got := Encode([]byte(raw)); got != text {
			t.Errorf("Encode(%q) = %q, want %q", raw, got, text)
		}
		if got, err := Decode(text); err != nil || !bytes.Equal(got, []byte(raw)) {
			t.Errorf("Decode(%q) = %q, %v", text, got, err)
		}
	}
	for _, text := range []string{"0", "O", "I", "l", " 1", "é", strings.Repeat("2", MaxLength+1)} {
		if _, err := Decode(text); err == nil {
			t.Errorf("Decode(%q) succeeded", text)
		}
	}
}

func TestAgainstBigIntegers(t *testing.T) {
	const bigDigits = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUV"
	random := rand.NewChaCha8([32]byte{})
	for size := 1; size < 100; size++ {
		raw := make([]byte, size)
		_, _ = random.Read(raw)
		raw[0] |= 1
		want := strings.Map(func(r rune) rune { return rune(alphabet[strings.IndexRune(bigDigits, r)]) }, new(big.Int).SetBytes(raw).Text(58))
		if back, err := Decode(want); Encode(raw) != want || err != nil || !bytes.Equal(back, raw) {
			t.Errorf("%x is %s, and that %x; want %s", raw, Encode(raw), back, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add("11233QC4")
	f.Fuzz(func(t *testing.T, text string) {
		if raw, err := Decode(text); err == nil && Encode(raw) != text {
			t.Errorf("%q decodes to %x, which has another spelling", text, raw)
		}
	})
}
