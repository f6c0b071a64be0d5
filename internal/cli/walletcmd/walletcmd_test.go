package walletcmd

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/wallet/signer"
)

func run(t *testing.T, args ...string) (code int, output string) {
	var out bytes.Buffer
	root := &cobra.Command{Use: "manyhands"}
	root.AddCommand(Commands()...)
	root.SetOut(&out)
	root.SetErr(&out)
	return kit.Execute(t.Context(), root, args), out.String()
}

func write(t *testing.T, path, text string) {
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestBackupKey(t *testing.T) {
	path := filepath.Join(t.TempDir(), "backup.key")
	if code, output := run(t, "signer", "backup-key", path); code != 0 || !strings.HasPrefix(output, "age1") {
		t.Fatalf("exit %d: %s", code, output)
	}
	if code, _ := run(t, "signer", "backup-key", path); code == 0 {
		t.Error("a backup key was overwritten")
	}
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	write(t, path, "\ufeff"+strings.ReplaceAll(string(text), "\n", " \r\n"))
	if identities, err := readIdentities(path); len(identities) != 1 {
		t.Errorf("as Windows saves it: %v", err)
	}
	private := strings.Fields(string(text))[4]
	if code, output := run(t, "signer", "--backup-recipient", private); code != kit.ExitUsage || strings.Contains(output, private) {
		t.Errorf("the private key as a recipient: exit %d: %s", code, output)
	}
}

func TestRefusals(t *testing.T) {
	dir := t.TempDir()
	short := filepath.Join(dir, "short")
	write(t, short, "secret\n")
	write(t, filepath.Join(dir, signer.DataKeyFile), "sealed elsewhere")
	for want, args := range map[string][]string{
		"16 to 512":          {"signer", "--auth-secret-file", short},
		"--seal-secret-file": {"signer"},
		"mpcKeyId is":        {"signer", "unlock", "nonsense"},
		"https origin":       {"portal", "--origin", "http://wallet.example.com"},
		"give both":          {"portal", "--signer-url", "http://127.0.0.1:1"},
		"neither an IP":      {"portal", "--backup-ip-whitelist", "everyone"},
	} {
		t.Setenv("MANYHANDS_LISTEN", "127.0.0.1:0")
		if code, output := run(t, append(args, "--dir", dir)...); code == 0 || !strings.Contains(output, want) {
			t.Errorf("%v: exit %d: %s", args, code, output)
		}
	}
}

func TestStoredSecretsAsPeopleSaveThem(t *testing.T) {
	path := filepath.Join(t.TempDir(), tokenFile)
	write(t, path, "\xff\xfe \x00o\x00k\x00\r\x00\n\x00")
	if secret, err := storedSecret(path); secret != "ok" {
		t.Errorf("in UTF-16: %q, %v", secret, err)
	}
	write(t, path, " \r\n")
	if _, err := storedSecret(path); err == nil || !strings.Contains(err.Error(), tokenFile+" is empty") {
		t.Errorf("emptied: %v", err)
	}
}
