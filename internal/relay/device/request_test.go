package device

import "testing"

func TestQuoteLetsNothingHide(t *testing.T) {
	for text, want := range map[string]string{"né": `"né"`, "a\u3164b": `"a\u3164b"`, "a\ufe0fb": `"a\ufe0fb"`, "a\u202eb": `"a\u202eb"`} {
		if got := quote(text); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
