package kit

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/internal/platform/files"
	"github.com/manyhands-mpc/manyhands/internal/platform/serve"
)

const maxPEMSize = 1 << 20

// DirFlag adds --dir, the folder for the command's state, to cmd and the
// commands beneath it. It defaults to ~/.manyhands/NAME.
func DirFlag(cmd *cobra.Command, name string) *string {
	return NamedDirFlag(cmd, "dir", name, "`folder` for keys and state")
}

// NamedDirFlag is [DirFlag] for a flag of another name.
func NamedDirFlag(cmd *cobra.Command, flag, name, usage string) *string {
	home, _ := os.UserHomeDir() // without one, the working folder
	dir := folder(filepath.Join(home, ".manyhands", name))
	cmd.PersistentFlags().Var(&dir, flag, usage)
	return (*string)(&dir)
}

// A folder expands ~/ itself, as no shell does so in a configuration file.
type folder string

func (f *folder) String() string { return string(*f) }
func (f *folder) Type() string   { return "string" }

func (f *folder) Set(path string) error {
	if path == "" {
		return errors.New("want a folder")
	}
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		home, err := os.UserHomeDir()
		if err != nil {
			return err
		}
		path = filepath.Join(home, rest)
	}
	*f = folder(path)
	return nil
}

// DatabaseFlag adds --database. Its result gives the source for database.Open,
// which is the file named unless the flag says otherwise.
func DatabaseFlag(cmd *cobra.Command) func(defaultFile string) string {
	source := cmd.Flags().String("database", "", "postgres:// `URL` or SQLite file (default: a file in --dir)")
	return func(defaultFile string) string {
		if *source == "" {
			return defaultFile
		}
		return *source
	}
}

// RedisFlag adds --redis, the source for ephemeral.Open.
func RedisFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("redis", "", "redis:// or rediss:// `URL` that several instances share (default: memory)")
}

// MetricsFlag adds --metrics-listen, the address for [serve.Metrics].
func MetricsFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("metrics-listen", "", "serve Prometheus metrics at this `host:port` (default: off)")
}

// ProxiesFlag adds --trusted-proxy. Its result gives the proxies for [serve.ClientKey].
func ProxiesFlag(cmd *cobra.Command) func() ([]netip.Prefix, error) {
	texts := cmd.Flags().StringSlice("trusted-proxy", nil, "believe X-Forwarded-For from this `address` or CIDR range; repeatable")
	return func() ([]netip.Prefix, error) {
		var proxies []netip.Prefix
		for _, text := range *texts {
			proxy, err := serve.ParseRange(text)
			if err != nil {
				return nil, Usagef("--trusted-proxy %q is no IP address or CIDR range", text)
			}
			proxies = append(proxies, proxy)
		}
		return proxies, nil
	}
}

// A Listener holds the flags of a server's main socket.
type Listener struct {
	Address string

	certFile, keyFile string
}

// ListenFlags adds --listen, --tls-cert and --tls-key.
func ListenFlags(cmd *cobra.Command, defaultAddress string) *Listener {
	l := &Listener{}
	cmd.Flags().StringVar(&l.Address, "listen", defaultAddress, "`host:port` to serve at; port 0 picks a free one")
	cmd.Flags().StringVar(&l.certFile, "tls-cert", "", "serve HTTPS with the certificate chain in this PEM `file`")
	cmd.Flags().StringVar(&l.keyFile, "tls-key", "", "PEM `file` with the private key of --tls-cert")
	return l
}

// Listen binds the socket, with TLS if a certificate is given.
func (l *Listener) Listen(name string, log *slog.Logger) (*serve.Server, error) {
	config, err := l.TLS()
	if err != nil {
		return nil, err
	}
	return serve.Listen(serve.Config{Name: name, Address: l.Address, TLS: config, Log: log})
}

// TLS loads the certificate. It returns nil if none is given.
func (l *Listener) TLS() (*tls.Config, error) {
	if l.certFile == "" && l.keyFile == "" {
		return nil, nil
	}
	if l.certFile == "" || l.keyFile == "" {
		return nil, Usagef("--tls-cert and --tls-key go together")
	}
	chain, err := files.ReadText(l.certFile, maxPEMSize)
	if err != nil {
		return nil, fmt.Errorf("--tls-cert: %w", err)
	}
	key, err := files.ReadText(l.keyFile, maxPEMSize)
	if err != nil {
		return nil, fmt.Errorf("--tls-key: %w", err)
	}
	defer clear(key)
	certificate, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return nil, fmt.Errorf("loading %s and %s: %w", l.certFile, l.keyFile, err)
	}
	return &tls.Config{MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{certificate}}, nil
}
