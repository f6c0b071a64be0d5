// Package signer is the server that holds the second share of each split wallet
// key. Call [Open], and serve the result.
//
// Three credentials keep their holders apart. The portal's secret opens the
// door and nothing else. Making or using a key also takes its owner's signature,
// and copying shares in or out takes the custodian's backup secret.
package signer

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"runtime"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/manyhands-mpc/manyhands/internal/mpc/lindell"
	"github.com/manyhands-mpc/manyhands/internal/platform/files"
	"github.com/manyhands-mpc/manyhands/internal/platform/serve"
	"github.com/manyhands-mpc/manyhands/internal/wallet/api"
	"github.com/manyhands-mpc/manyhands/internal/wallet/backup"
	"github.com/manyhands-mpc/manyhands/internal/wallet/eddsa"
	"github.com/manyhands-mpc/manyhands/internal/wallet/endpoint"
)

// Config describes a signer.
type Config struct {
	// Dir holds its state.
	Dir string
	// SealSecret, of 32 bytes or more, protects the shares in Dir.
	SealSecret string
	// AuthSecret is shared with the portal. Without it, every request is refused.
	AuthSecret string
	// BackupSecret is the custodian's. Without it, no share goes in or out.
	BackupSecret string
	BackupKeys   backup.Keys

	Log     *slog.Logger
	Metrics prometheus.Registerer // may be nil
}

// Check refuses secrets that are unfit.
func (c *Config) Check() error {
	var errs []error
	if c.AuthSecret != "" {
		errs = append(errs, endpoint.CheckSecret("MPC_AUTH_SECRET", c.AuthSecret))
	}
	if c.BackupSecret != "" {
		errs = append(errs, endpoint.CheckSecret("MPC_BACKUP_SECRET", c.BackupSecret))
	}
	if c.AuthSecret != "" && (c.AuthSecret == c.BackupSecret || c.AuthSecret == c.SealSecret) {
		errs = append(errs, errors.New("the portal knows MPC_AUTH_SECRET, so the signer's other secrets must differ from it"))
	}
	return errors.Join(errs...)
}

// A Signer is an [http.Handler].
type Signer struct {
	http.Handler
	config   Config
	store    *store
	sessions *sessions
	paillier chan struct{} // a place for each key that is being generated
	release  func()
}

// Open loads the signer in config.Dir, or makes a new one. Only one process may
// have it open, since that process alone keeps each key's signatures in line.
func Open(ctx context.Context, config Config) (*Signer, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	release, err := files.Lock(config.Dir)
	if err != nil {
		return nil, err
	}
	store, err := openStore(ctx, config.Dir, config.SealSecret, config.Log)
	if err != nil {
		release()
		return nil, err
	}
	s := &Signer{config: config, store: store, sessions: newSessions(), release: release}
	// Half of the processors stay free for signatures.
	s.paillier = make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/2))
	s.Handler = s.routes()
	return s, nil
}

// Close wipes the open sessions and releases the folder.
func (s *Signer) Close() error {
	defer s.release()
	s.sessions.wipe()
	return s.store.db.Close()
}

var errNoSecret = api.Errorf(api.NotConfigured, "the signer has no MPC_AUTH_SECRET, and refuses every request")

func (s *Signer) routes() http.Handler {
	mux := endpoint.NewMux("signer", s.config.Log, s.config.Metrics)
	for route, f := range map[string]endpoint.Func{
		api.DKGInit:       forOwner(s.dkgInit),
		api.DKGComplete:   forOwner(s.dkgComplete),
		api.Keygen:        forOwner(s.keygen),
		api.SignInit:      forOwner(s.signInit),
		api.SignRound2:    forOwner(s.signRound2),
		api.Status:        s.status,
		api.Delete:        s.delete,
		api.Export:        s.forCustodian(s.export),
		api.Import:        s.forCustodian(s.importKey),
		api.BackupExport:  s.forCustodian(s.backupExport),
		api.BackupRestore: s.forCustodian(s.backupRestore),
	} {
		mux.Route("POST "+route, s.forPortal(f))
	}
	mux.Route("/", s.forPortal(endpoint.NotFound))
	serve.Health(mux.ServeMux, func(ctx context.Context) error {
		if s.config.AuthSecret == "" {
			return errNoSecret
		}
		if s.store.db.Ping(ctx) != nil {
			return errors.New("the database does not answer")
		}
		return nil
	})
	return mux
}

func (s *Signer) forPortal(f endpoint.Func) endpoint.Func {
	return func(r *endpoint.Request) (any, error) {
		if s.config.AuthSecret == "" {
			return nil, errNoSecret
		}
		if !r.Presents(api.HeaderAuth, s.config.AuthSecret) {
			return nil, api.Errorf(api.Unauthorized, "%s must hold the signer's MPC_AUTH_SECRET", api.HeaderAuth)
		}
		return f(r)
	}
}

func (s *Signer) forCustodian(f endpoint.Func) endpoint.Func {
	return func(r *endpoint.Request) (any, error) {
		if s.config.BackupSecret == "" {
			return nil, api.Errorf(api.Forbidden, "the signer has no MPC_BACKUP_SECRET, so no share goes in or out")
		}
		if !r.Presents(api.HeaderBackupAuth, s.config.BackupSecret) {
			return nil, api.Errorf(api.Forbidden, "the signer's backup secret (%s) is missing or wrong", api.HeaderBackupAuth)
		}
		return f(r)
	}
}

// forOwner admits a request that the owner of its key has signed.
func forOwner(f func(*endpoint.Request, api.Ref) (any, error)) endpoint.Func {
	return func(r *endpoint.Request) (any, error) {
		ref, err := readRef(r)
		if err != nil {
			return nil, err
		}
		if err := r.SignedBy(ref.MPCKeyID.Owner(), ""); err != nil {
			return nil, err
		}
		data, err := f(r, ref)
		if errors.Is(err, lindell.ErrInvalid) || errors.Is(err, eddsa.ErrInvalid) {
			return nil, api.Errorf(api.InvalidRequest, "%v", err)
		}
		return data, err
	}
}

func readRef(r *endpoint.Request) (ref api.Ref, err error) {
	if err := r.Decode(&ref); err != nil {
		return ref, err
	}
	return ref, ref.MPCKeyID.Check()
}

func (s *Signer) status(r *endpoint.Request) (any, error) {
	var ref api.Ref
	if err := r.Decode(&ref); err != nil {
		return nil, err
	}
	if ref.MPCKeyID == "" {
		return s.store.count(r.Context())
	}
	if err := ref.MPCKeyID.Check(); err != nil {
		return nil, err
	}
	k, err := get(r.Context(), s.store.db, ref.MPCKeyID)
	if err == nil {
		k, err = s.store.settled(r.Context(), k)
	}
	if errors.Is(err, errNoKey) {
		return api.KeyStatus{}, nil
	}
	return api.KeyStatus{
		HasKey: k.State != api.Deleted, State: k.State, Protocol: k.Protocol,
		PublicKey: k.PublicKey, Imported: k.Imported, Failures: k.Failures,
	}, err
}

// delete destroys a share for good, on the word of its owner or the custodian.
func (s *Signer) delete(r *endpoint.Request) (any, error) {
	ref, err := readRef(r)
	if err != nil {
		return nil, err
	}
	if !r.Presents(api.HeaderBackupAuth, s.config.BackupSecret) {
		if err := r.SignedBy(ref.MPCKeyID.Owner(), ""); err != nil {
			return nil, err
		}
	}
	return nil, s.store.delete(r.Context(), ref.MPCKeyID)
}
