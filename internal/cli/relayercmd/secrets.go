package relayercmd

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/relayer"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
)

func sharedSecretFlag(cmd *cobra.Command) *kit.Secret {
	return kit.SecretFlag(cmd, "shared-secret", "a dealer fleet's secret, in place of public keys", "THRESHOLD_COORDINATOR_SHARED_SECRET_B64U")
}

func identitySecretFlag(cmd *cobra.Command) *kit.Secret {
	return kit.SecretFlag(cmd, "identity-secret", "the source of this machine's identity and token keys, in place of the data key")
}

func (s *settings) parseSecrets() (err error) {
	if s.Master, err = readSecret(s.master, "the master secret"); err != nil {
		return err
	}
	if s.SharedSecret, err = readSecret(s.shared, "the shared secret"); err != nil {
		return err
	}
	if s.IdentitySecret, err = readSecret(s.identity, "the identity secret"); err != nil {
		return err
	}
	list, err := s.oldMasters.Value()
	if err != nil {
		return err
	}
	for text := range strings.FieldsSeq(strings.ReplaceAll(list, ",", " ")) {
		master, err := parseSecret(text, "each old master secret")
		if err != nil {
			return err
		}
		s.OldMasters = append(s.OldMasters, master)
	}
	return nil
}

// readSecret returns nil if the secret is not given.
func readSecret(s *kit.Secret, what string) ([]byte, error) {
	text, err := s.Value()
	if err != nil || text == "" {
		return nil, err
	}
	return parseSecret(text, what)
}

// parseSecret also takes the padding and the alphabet of standard base64, which
// is what "openssl rand -base64 32" prints.
func parseSecret(text, what string) ([]byte, error) {
	var secret api.Bytes
	text = strings.NewReplacer("+", "-", "/", "_").Replace(strings.TrimRight(strings.TrimSpace(text), "="))
	if secret.UnmarshalText([]byte(text)) != nil || len(secret) != relayer.SecretSize {
		return nil, kit.Usagef("%s must be %d bytes in base64url, which is 43 characters", what, relayer.SecretSize)
	}
	return secret, nil
}
