package keycmd_test

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"unicode/utf16"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/manyhands-mpc/manyhands/internal/testenv"
)

// TestTranscripts runs the real program against "manyhands dev". Each transcript
// has a home folder of its own, in which that is the default development network.
func TestTranscripts(t *testing.T) {
	binary, dev := testenv.Binary(t), t.TempDir()
	url := testenv.Start(t, binary, "dev", "--dir", dev, "--listen", "127.0.0.1:0", "--delegates", "1").Await(`Ready at (\S+)`)[1]
	ca, err := os.ReadFile(filepath.Join(dev, "ca.pem"))
	if err != nil {
		t.Fatal(err)
	}
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("HOME", env.WorkDir)
			env.Setenv("URL", url)
			env.Setenv("PATH", filepath.Dir(binary)+string(os.PathListSeparator)+env.Getenv("PATH"))
			return os.WriteFile(filepath.Join(env.WorkDir, "ca.pem"), ca, 0o600)
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// capture NAME PATTERN sets a variable from the last command's output.
			"capture": func(ts *testscript.TestScript, _ bool, args []string) {
				match := regexp.MustCompile(args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
				if match == nil {
					ts.Fatalf("no match for %s", args[1])
				}
				ts.Setenv(args[0], match[1])
			},
			// notepad FILE saves a file again as UTF-16 with CRLF.
			"notepad": func(ts *testscript.TestScript, _ bool, args []string) {
				text, data := regexp.MustCompile("\n").ReplaceAllString(ts.ReadFile(args[0]), "\r\n"), []byte{0xff, 0xfe}
				for _, unit := range utf16.Encode([]rune(text)) {
					data = append(data, byte(unit), byte(unit>>8))
				}
				ts.Check(os.WriteFile(ts.MkAbs(args[0]), data, 0o600))
			},
			"private": func(ts *testscript.TestScript, _ bool, args []string) {
				if info, err := os.Stat(ts.MkAbs(args[0])); err != nil || info.Mode().Perm() != 0o600 {
					ts.Fatalf("%s is missing, or others can read it", args[0])
				}
			},
		},
	})
}
