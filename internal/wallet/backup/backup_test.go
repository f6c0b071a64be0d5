package backup

import (
	"strings"
	"testing"
)

const sample = `{"version": 1, "type": "portal", "timestamp": "2026-01-02T03:04:05Z", "encrypted": "YWdl"}`

func edited(old, with string) string { return strings.Replace(sample, old, with, 1) }

func TestFilesAsToolsSaveThem(t *testing.T) {
	for _, file := range []string{
		sample,
		"\ufeff" + strings.ReplaceAll(sample, ", ", ",\r\n\t") + "\r\n",
		"\xff\xfe" + strings.Join(strings.Split(sample, ""), "\x00") + "\x00",
		edited("T03:04:05Z", " 03:04:05+0000"),
		edited("2026-01-02T03:04:05Z", `\/Date(1767323045000)\/`),
	} {
		if encrypted, err := Parse([]byte(file), Portal); string(encrypted) != "age" {
			t.Errorf("%q: %v", file, err)
		}
	}
}

func TestRefusalsNameTheirCause(t *testing.T) {
	for cause, file := range map[string]string{
		"it is empty":          "\n",
		"cut short":            sample[:len(sample)-4],
		"JSON, at byte 0":      "AGE-SECRET-KEY-1",
		"not a JSON object":    "[]",
		"not UTF-8":            edited("portal", "port\xe4l"),
		`member "version"`:     edited("1", `"1"`),
		`member "encrypted"`:   edited("YWdl", "YW dl"),
		"its type is neither":  edited("portal", "Portal"),
		"backup of the signer": edited("portal", string(Signer)),
		"version 2":            edited("1", "2"),
	} {
		if _, err := Parse([]byte(file), Portal); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want it to say %q", file, err, cause)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Fuzz(func(t *testing.T, file []byte) {
		_, asPortal := Parse(file, Portal)
		if _, asSigner := Parse(file, Signer); asPortal == nil && asSigner == nil {
			t.Error("both servers accept the file")
		}
	})
}
