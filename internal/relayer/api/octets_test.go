package api

import (
	"slices"
	"testing"

	"github.com/go-json-experiment/json"
)

// FuzzOctets holds our reader and writer against the library's, for a list of numbers.
func FuzzOctets(f *testing.F) {
	for _, text := range []string{
		"[]", "[ ]", "null", "[0, 9,\r\n255 ]", "[256]", "[-0]", "[1.0]", "[1e1]", "[[1]]", `["1"]`, "[null]", `"AQ=="`, "1", "{}", "[1,]", "[1 2]", "[01]",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var got Octets
		var want []*uint8
		err := json.Unmarshal([]byte(text), &got)
		if valid := json.Unmarshal([]byte(text), &want) == nil && !slices.Contains(want, nil); valid != (err == nil) {
			t.Fatalf("%q: error %v", text, err)
		}
		written, _ := json.Marshal(got)
		if wanted, _ := json.Marshal(want); err == nil && string(written) != string(wanted) {
			t.Errorf("%q came back as %s", text, written)
		}
	})
}
