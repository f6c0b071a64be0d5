package relaycmd

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"fmt"
	"image"
	"image/color"
	"image/jpeg"
	"image/png"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	qr "github.com/piglig/go-qr"
	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"

	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/platform/sealing"
	"github.com/manyhands-mpc/manyhands/internal/relay/device"
	"github.com/manyhands-mpc/manyhands/internal/relay/relaytest"
	"github.com/manyhands-mpc/manyhands/internal/testenv"
)

type outcome struct {
	code           int
	stdout, stderr string
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// start runs a command line in the background.
func start(t *testing.T, stdin string, args ...string) <-chan outcome {
	root := &cobra.Command{Use: "manyhands"}
	demo := &cobra.Command{Use: "demo"}
	demo.AddCommand(Demo())
	root.AddCommand(append(Commands(), demo)...)
	var stdout, stderr bytes.Buffer
	root.SetIn(strings.NewReader(stdin))
	root.SetOut(&stdout)
	root.SetErr(&stderr)
	done := make(chan outcome, 1)
	go func() {
		code := kit.Execute(t.Context(), root, args)
		done <- outcome{code, stdout.String(), stderr.String()}
	}()
	return done
}

func (o outcome) want(t *testing.T, code int, text string) outcome {
	t.Helper()
	if o.code != code || !strings.Contains(o.stdout+o.stderr, text) {
		t.Fatalf("want exit %d and %q; got exit %d:\n%s%s", code, text, o.code, o.stderr, o.stdout)
	}
	return o
}

// newDevice returns a way to run device commands in a folder whose passphrase is cheap to check.
func newDevice(t *testing.T) func(stdin string, args ...string) <-chan outcome {
	dir, passphrase := t.TempDir(), filepath.Join(t.TempDir(), "passphrase")
	must(t, os.WriteFile(passphrase, []byte("open sesame\r\n"), 0o600))
	d, err := device.Open(dir, sealing.NewPassphrase("open sesame").WithWorkFactor(1), nil)
	must(t, err)
	d.Close()
	return func(stdin string, args ...string) <-chan outcome {
		return start(t, stdin, append([]string{"device", args[0], "--dir", dir, "--passphrase-file", passphrase}, args[1:]...)...)
	}
}

func TestDevicesFromPairingToRotation(t *testing.T) {
	t.Parallel()
	laptop, phone, tablet := newDevice(t), newDevice(t), newDevice(t)
	(<-laptop("", "keygen")).want(t, 1, "not paired")

	picture := filepath.Join(t.TempDir(), "code.png")
	inviting := laptop("y\n", "pair", "--relay", relaytest.Start(t)+"/", "--devices", "3", "--name", "laptop", "--save-qr", picture)
	var code string
	testenv.Eventually(t, func() (err error) {
		code, err = scanQR(picture)
		return err
	})
	scanning := phone("YES\r\n", "pair", "--scan", picture, "--name", "phone")
	pasted, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(
		"\r\n  " + code[:70] + " \r\n" + code[70:] + "\r\n\r\ny")
	must(t, err)
	pasting := tablet(pasted, "pair", "--name", " tablet\r")
	(<-inviting).want(t, 0, code)
	(<-scanning).want(t, 0, "Check code")
	(<-pasting).want(t, 0, "2 of 3 sign")

	following := []<-chan outcome{phone("", "keygen"), tablet("", "keygen")}
	var key device.Key
	must(t, json.Unmarshal([]byte((<-laptop("", "keygen", "--scheme", "ed25519", "--key", "savings", "--json")).want(t, 0, "").stdout), &key))
	for _, follower := range following {
		(<-follower).want(t, 0, key.PublicKey)
	}

	following = []<-chan outcome{phone("", "rotate"), tablet("", "rotate", "--key", "savings")}
	(<-laptop("", "rotate")).want(t, 0, "epoch 2, ready")
	for _, follower := range following {
		(<-follower).want(t, 0, key.PublicKey)
	}

	ask := []string{"sign", "--key", "savings", "--message", "hello", "--json"}
	for answer, text := range map[string]string{"\n": "declined on phone", "": "no input"} {
		approving := phone(answer, "sign")
		(<-tablet("", ask...)).want(t, 1, "")
		(<-approving).want(t, 1, text)
	}
	approving := phone("y\n", "sign")
	var result device.Result
	must(t, json.Unmarshal([]byte((<-tablet("", ask...)).want(t, 0, "").stdout), &result))
	(<-approving).want(t, 0, `"hello"`).want(t, 0, result.Signatures[0].Signature)
	public, _ := hex.DecodeString(key.PublicKey)
	signature, _ := hex.DecodeString(result.Signatures[0].Signature)
	if !ed25519.Verify(public, []byte("hello"), signature) {
		t.Error("the signature does not verify")
	}

	approving = phone("\ufeff y \r\n", "sign")
	digest := "\ufeff0X" + strings.Repeat("AB", 16) + "\r\n" + strings.Repeat("cd ", 16)
	(<-tablet("", "sign", "--key", "savings", "--digest", digest, "--path", " m\r")).want(t, 0, strings.Repeat("ab", 16)+"cdcd")
	(<-approving).want(t, 0, "Sign a digest")
	(<-phone("", "keys")).want(t, 0, key.PublicKey)
}

func TestMistakesGetAnExplanation(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "unused")
	for line, text := range map[string]string{
		"device pair":                                         "no pairing code",
		"device pair hello":                                   "starts with MANYHANDS-PAIR-",
		"device pair MANYHANDS-PAIR-AAAA":                     "mistyped",
		"device pair --scan relaycmd_test.go":                 "not a PNG or JPEG",
		"device pair --relay relay.example":                   "looks like https://",
		"device pair --relay http://127.0.0.1:0 --devices 17": "n <= 16",
		"device pair --devices 3":                             "with --relay",
		"device keygen --scheme rsa":                          "ed25519",
		"device keygen --key savings":                         "--scheme",
		"device sign --digest xyz":                            "hex digits",
		"device sign --message a --digest 00":                 "do not go together",
		"device sign --path m/0":                              "say what to sign",
		"device sign --message a":                             "not paired",
		"relay --idle-timeout 0s":                             "--idle-timeout",
		"relay --signup-rate NaN":                             "--signup-rate",
	} {
		got := <-start(t, "", append(strings.Fields(line), "--dir", dir)...)
		if got.code == 0 || !strings.Contains(got.stderr, text) {
			t.Errorf("%s: exit %d: %s", line, got.code, got.stderr)
		}
	}
	if _, err := os.Stat(dir); err == nil {
		t.Error("a mistake left a folder behind")
	}
}

func TestHalfACodeIsNotWaitedForWithoutEnd(t *testing.T) {
	t.Parallel()
	for stdin, text := range map[string]string{
		"MANYHANDS-PAIR-AEBA":           "cut short",
		"MANYHANDS-PAIR-AEBA\n\nGATL\n": "cut short",
		"\r\n \r\n":                     "no pairing code",
		strings.Repeat("\n", 5000):      "too long",
		strings.Repeat("A", 5000):       "too long",
	} {
		if got := <-start(t, stdin, "device", "pair", "--name", "phone", "--dir", t.TempDir()); got.code == 0 || !strings.Contains(got.stderr, text) {
			t.Errorf("%.40q: exit %d: %.200s", stdin, got.code, got.stderr)
		}
	}
}

// The drawing is turned into pixels as a terminal would, and read back as a JPEG.
func TestScreenshotOfTheTerminalScans(t *testing.T) {
	t.Parallel()
	text := "MANYHANDS-PAIR-" + strings.Repeat("AEBAGASDXCDT4C4N", 9)
	code, err := qr.EncodeText(text, qr.Low)
	must(t, err)
	lines := strings.Split(strings.NewReplacer("\x1b[30;107m", "", "\x1b[0m", "").Replace(drawQR(code)), "\n")
	const scale = 5
	side := (code.Size() + 2*quietZone) * scale
	screen := image.NewGray(image.Rect(0, 0, side, side))
	for y := range side {
		row := []rune(lines[y/scale/2])
		for x := range side {
			if !strings.ContainsRune([]string{"█▀", "█▄"}[y/scale%2], row[x/scale]) {
				screen.SetGray(x, y, color.Gray{Y: 255})
			}
		}
	}
	var shot bytes.Buffer
	must(t, jpeg.Encode(&shot, screen, nil))
	path := filepath.Join(t.TempDir(), "shot.jpg")
	must(t, os.WriteFile(path, shot.Bytes(), 0o600))
	if got, err := scanQR(path); err != nil || got != text {
		t.Errorf("got %q, %v", got, err)
	}
}

// Programs that save or show a picture may make its ground transparent, turn it
// dark, or put it in a window.
func TestPicturesAsProgramsSaveThem(t *testing.T) {
	t.Parallel()
	text := "MANYHANDS-PAIR-" + strings.Repeat("AEBAGASDXCDT4C4N", 9)
	code, err := qr.EncodeText(text, qr.Low)
	must(t, err)
	for name, c := range map[string]struct{ ink, ground, window color.Color }{
		"transparent":      {color.Black, color.Transparent, color.Transparent},
		"dark":             {color.White, color.Black, color.Black},
		"in a dark window": {color.Black, color.White, color.Gray{Y: 30}},
	} {
		const scale, left, top = 3, 30, 10
		picture := image.NewNRGBA(image.Rect(0, 0, 400, 250))
		for i := range 400 * 250 {
			x, y := i%400/scale-left, i/400/scale-top
			shade := c.window
			if code.Module(x, y) {
				shade = c.ink
			} else if min(x, y) >= -quietZone && max(x, y) < code.Size()+quietZone {
				shade = c.ground
			}
			picture.Set(i%400, i/400, shade)
		}
		var saved bytes.Buffer
		must(t, png.Encode(&saved, picture))
		path := filepath.Join(t.TempDir(), "code.png")
		must(t, os.WriteFile(path, saved.Bytes(), 0o600))
		if got, err := scanQR(path); err != nil || got != text {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestStraySpaceInAPassphraseIsPointedOut(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "passphrase")
	must(t, os.WriteFile(path, []byte("open sesame \n"), 0o600))
	(<-newDevice(t)("", "keys", "--passphrase-file", path)).want(t, 1, "white space")
}

func TestDemo(t *testing.T) {
	t.Parallel()
	got := (<-start(t, "", "demo", "relay", "--scheme", "bip340")).want(t, 0, "both signatures verify")
	got.want(t, 0, fmt.Sprintf("%q", "Pay the rent for March"))
}
