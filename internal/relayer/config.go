package relayer

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/seat"
	"github.com/manyhands-mpc/manyhands/internal/platform/ephemeral"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
	"github.com/manyhands-mpc/manyhands/internal/relayer/authz"
	"github.com/manyhands-mpc/manyhands/internal/relayer/fleet"
	"github.com/manyhands-mpc/manyhands/internal/relayer/store"
)

// A Role says which routes a process serves.
type Role string

// The roles. A relayer on its own is a coordinator without a fleet.
const (
	Coordinator Role = "coordinator"
	Cosigner    Role = "cosigner"
)

// A ShareMode says how a coordinator makes the shares that it holds itself.
type ShareMode string

// The share modes.
const (
	ShareAuto    ShareMode = "auto" // derived if there is a master secret, and otherwise stored
	ShareStored  ShareMode = "kv"
	ShareDerived ShareMode = "derived"
)

// SecretSize is the length of a master secret, a shared secret or a data key.
const SecretSize = 32

// Config describes one process. Only Store is required; [Defaults] has the rest.
type Config struct {
	Role  Role
	Store *store.Store
	// IdentitySecret, if set, replaces the data key as the source of this machine's
	// identity and token keys. Unlike the data key, it can be changed after a leak.
	IdentitySecret []byte
	// Ephemeral holds sessions, under names that start with Prefix.
	Ephemeral ephemeral.Service
	Prefix    string

	Site authz.Site
	// Chain is nil if the relayer keeps the passkeys itself.
	Chain *authz.Chain
	// OpenEnrolment lets anyone enrol the first passkey of an account.
	OpenEnrolment bool
	Sessions      authz.SessionLimits

	ClientID, RelayerID mpc.Index
	ShareMode           ShareMode
	Epoch               uint32
	// Master derives the shares of this epoch, and OldMasters those of earlier ones.
	Master     []byte
	OldMasters [][]byte

	// Roster is nil without a fleet.
	Roster *fleet.Roster
	// CosignerID is set on a cosigner, and on a coordinator that is one too.
	CosignerID mpc.Index
	// CoordinatorKey is whose grants a cosigner accepts.
	CoordinatorKey seat.Public
	// SharedSecret, in dealer mode, stands in for every public key of the fleet.
	SharedSecret    []byte
	CosignerTimeout time.Duration

	// RateLimit is the requests a second that one client may make of each signing
	// route; the other limits follow from it. Zero turns them all off.
	RateLimit float64
	Proxies   []netip.Prefix
	// AccountQuota is the most bytes of large authorizations, and again of large
	// sessions, that one account may have waiting.
	AccountQuota int64
	// LargeRequests is the most bodies past [api.MaxBody] to hold at once.
	LargeRequests int

	Log     *slog.Logger
	Metrics prometheus.Registerer
}

// Defaults returns the configuration of a lone relayer for wallets on localhost.
func Defaults() Config {
	return Config{
		Role:            Coordinator,
		Prefix:          "relayer",
		Site:            authz.Site{RPIDs: []string{"localhost"}},
		Sessions:        authz.SessionLimits{Lifetime: time.Hour, Uses: 100},
		ClientID:        1,
		RelayerID:       2,
		ShareMode:       ShareAuto,
		CosignerTimeout: 10 * time.Second,
		RateLimit:       50,
		AccountQuota:    3 * api.MaxAuthorizeBody,
		LargeRequests:   32,
		Log:             slog.New(slog.DiscardHandler),
	}
}

// The highest session limits that may be configured.
const (
	maxSessionLifetime = 30 * 24 * time.Hour
	maxSessionUses     = 1_000_000
)

// Check reports the first thing that is wrong with c, in an operator's words.
func (c *Config) Check() error {
	switch {
	case c.Role != Coordinator && c.Role != Cosigner:
		return fmt.Errorf("the role is %q, and must be coordinator or cosigner", c.Role)
	case !slices.Contains([]ShareMode{ShareAuto, ShareStored, ShareDerived}, c.ShareMode):
		return fmt.Errorf("the share mode is %q, and must be auto, kv or derived", c.ShareMode)
	case c.Role == Coordinator && c.ShareMode == ShareDerived && c.Master == nil:
		return errors.New("the share mode derived needs a master secret")
	case c.ClientID == 0 || c.RelayerID == 0 || c.ClientID == c.RelayerID:
		return errors.New("the participant ids must differ, and be from 1 to 65535")
	case c.Sessions.Lifetime < time.Second || c.Sessions.Lifetime > maxSessionLifetime:
		return errors.New("the longest session must be from 1s to 720h")
	case c.Sessions.Uses < 1 || c.Sessions.Uses > maxSessionUses:
		return fmt.Errorf("the most uses of a session must be from 1 to %d", maxSessionUses)
	case !(c.RateLimit >= 0 && c.RateLimit <= 1e6):
		return errors.New("the rate limit must be from 0 to 1000000")
	case c.Roster != nil:
		return c.checkFleet()
	case c.Role == Cosigner || c.CosignerID != 0:
		return errors.New("a cosigner needs a fleet: set the cosigners and the threshold")
	}
	return nil
}

func (c *Config) checkFleet() error {
	mode := c.Roster.Mode
	switch {
	case mode != fleet.Dealer && mode != fleet.DKG:
		return fmt.Errorf("the fleet mode is %q, and must be dkg or dealer", mode)
	case c.CosignerTimeout < 100*time.Millisecond:
		return errors.New("the cosigner timeout must be at least 100ms")
	case c.SharedSecret != nil && mode == fleet.DKG:
		return errors.New("dkg mode takes public keys, not a shared secret, with which any machine could pose as the others; " +
			"to keep the shared secret and the keys you have, set the fleet mode to dealer")
	case c.Role == Cosigner && c.CosignerID == 0:
		return errors.New("a cosigner needs its cosigner id")
	case c.Role == Cosigner && c.SharedSecret == nil && c.CoordinatorKey == seat.Public{}:
		return errors.New("a cosigner needs the coordinator's public key, which manyhands relayer identity prints there")
	case c.Role == Cosigner && mode == fleet.Dealer:
		return nil // it is told all else with each share
	}
	for _, m := range c.Roster.Members {
		if c.SharedSecret == nil && m.Identity == (seat.Public{}) {
			return fmt.Errorf("cosigner %d has no publicKey, which manyhands relayer identity prints there", m.ID)
		}
		if c.Role == Coordinator && len(m.URLs) == 0 {
			return fmt.Errorf("cosigner %d has no relayerUrl", m.ID)
		}
	}
	if c.CosignerID != 0 && c.member(c.CosignerID) == nil {
		return fmt.Errorf("the cosigner id %d is not in the list of cosigners", c.CosignerID)
	}
	return c.roster().Check()
}

func (c *Config) member(id mpc.Index) *fleet.Member {
	if i := slices.IndexFunc(c.Roster.Members, func(m fleet.Member) bool { return m.ID == id }); i >= 0 {
		return &c.Roster.Members[i]
	}
	return nil
}

// roster returns a sorted copy, with the identities that a shared secret implies.
func (c *Config) roster() *fleet.Roster {
	r := *c.Roster
	r.Members = slices.SortedFunc(slices.Values(r.Members), func(a, b fleet.Member) int { return cmp.Compare(a.ID, b.ID) })
	if c.SharedSecret != nil {
		for i, m := range r.Members {
			r.Members[i].Identity = fleet.DeriveIdentity(c.SharedSecret, m.ID).Public()
		}
	}
	return &r
}

// Identity returns the key by which the fleet knows this machine, as cosigner id
// or, if that is zero, as the coordinator. Coordinators that share their secrets
// have the same one.
func (c *Config) Identity(id mpc.Index) *seat.Key {
	if c.SharedSecret != nil {
		return fleet.DeriveIdentity(c.SharedSecret, id)
	}
	secret := c.secret("identity")
	defer clear(secret[:])
	return fleet.DeriveIdentity(secret[:], 0)
}

func (c *Config) secret(purpose string) [32]byte {
	if c.IdentitySecret == nil {
		return c.Store.Secret(purpose)
	}
	return codec.Hash("relayer/v1/secret", c.IdentitySecret, []byte(purpose))
}

func (c *Config) derives() bool { return c.Master != nil && c.ShareMode != ShareStored }

// NewShares says where the relayer's share of a new key will be, which the share
// mode auto would otherwise hide.
func (c *Config) NewShares() store.Custody {
	switch {
	case c.Roster != nil && c.Roster.Mode == fleet.DKG:
		return store.Distributed
	case c.derives():
		return store.Derived
	}
	return store.Stored
}
