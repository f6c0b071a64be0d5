package relaycmd

import (
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/platform/files"
	"github.com/manyhands-mpc/manyhands/internal/relay/device"
)

type signFlags struct {
	request               device.Request
	message, file, digest string
}

func signCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sign",
		Short: "Ask for a signature, or approve one",
		Long: `Say what to sign on one device. On as many others as the threshold needs, run
this with no flags: they show the request, and sign only if you approve it there.

ECDSA signs the SHA-256 hash of a message or a file; the other schemes sign its bytes.`,
		Example: `  laptop$ manyhands device sign --message "hello"
  phone$  manyhands device sign`,
		Args: cobra.NoArgs,
	}
	folder := sessionFlags(cmd, dir)
	var f signFlags
	flags := cmd.Flags()
	flags.StringVar(&f.message, "message", "", "sign this `text`")
	flags.StringVar(&f.file, "file", "", "sign the bytes of this `file`")
	flags.StringVar(&f.digest, "digest", "", "sign these 32 bytes, in `hex`; the approver cannot see what they mean")
	flags.StringVar(&f.request.Key, "key", device.DefaultKey, "`name` of the key")
	flags.StringVar(&f.request.Path, "path", "", "sign with the child key at this BIP-32 `path`, such as m/0/7")
	flags.BoolVar(&f.request.Taproot, "taproot", false, "sign with the Taproot output key of a bip340 key")
	flags.BoolVar(&folder.user.yes, "yes", false, "approve whatever a paired device asks for")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		request, err := f.read(cmd)
		if err != nil {
			return err
		}
		return folder.use(func(d *device.Device) error {
			result, err := d.Sign(cmd.Context(), request)
			if err != nil {
				return err
			}
			return kit.Print(cmd, result, "%s", describeResult(result))
		})
	}
	return cmd
}

// read returns the request that the flags make, or nil if they make none.
func (f *signFlags) read(cmd *cobra.Command) (request *device.Request, err error) {
	var given []string
	for _, name := range []string{"message", "file", "digest"} {
		if cmd.Flags().Changed(name) {
			given = append(given, "--"+name)
		}
	}
	r := f.request
	r.Path = trim(r.Path)
	switch strings.Join(given, " and ") {
	case "":
		if r.Key != device.DefaultKey || r.Path != "" || r.Taproot {
			return nil, kit.Usagef("say what to sign, or leave out --key, --path and --taproot to approve another device's request")
		}
		return nil, nil
	case "--message":
		r.Kind, r.Payload = device.Message, []byte(f.message)
	case "--file":
		r.Kind = device.Message
		r.Payload, err = files.Read(f.file, device.MaxPayload)
	case "--digest":
		r.Kind = device.Digest
		digits := strings.ToLower(strings.Join(strings.Fields(trim(f.digest)), ""))
		if r.Payload, err = hex.DecodeString(strings.TrimPrefix(digits, "0x")); err != nil {
			err = kit.Usagef("--digest must be 64 hex digits")
		}
	default:
		err = kit.Usagef("%s do not go together", strings.Join(given, " and "))
	}
	return &r, err
}

func describeResult(r device.Result) string {
	var rows []device.Row
	for _, s := range r.Signatures {
		rows = append(rows, device.Row{Label: "public key", Value: s.PublicKey}, device.Row{Label: "signature", Value: s.Signature})
		if s.RecoveryID != nil {
			rows = append(rows, device.Row{Label: "digest", Value: s.Signed}, device.Row{Label: "recovery id", Value: fmt.Sprint(*s.RecoveryID)})
		}
	}
	return table("", rows)
}
