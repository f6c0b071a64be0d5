package relayercmd

import (
	"net/netip"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/platform/secreturl"
	"github.com/manyhands-mpc/manyhands/internal/relayer"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
	"github.com/manyhands-mpc/manyhands/internal/relayer/authz"
	"github.com/manyhands-mpc/manyhands/internal/relayer/fleet"
)

// settings is the flags that make a [relayer.Config].
type settings struct {
	relayer.Config // the flags that need no parsing

	rpcURL, contract          string
	fleetMode                 string
	cosigners, coordinatorKey string
	threshold                 int

	master, oldMasters, shared, identity *kit.Secret
	proxies                              func() ([]netip.Prefix, error)
}

// variables are the names under which existing deployments set the flags.
var variables = map[string]string{
	"role":            "THRESHOLD_NODE_ROLE",
	"share-mode":      "THRESHOLD_ED25519_SHARE_MODE",
	"epoch":           "THRESHOLD_ED25519_EPOCH",
	"client-id":       "THRESHOLD_ED25519_CLIENT_PARTICIPANT_ID",
	"relayer-id":      "THRESHOLD_ED25519_RELAYER_PARTICIPANT_ID",
	"fleet-mode":      "THRESHOLD_ED25519_FLEET_MODE",
	"cosigners":       "THRESHOLD_ED25519_RELAYER_COSIGNERS",
	"cosigners-t":     "THRESHOLD_ED25519_RELAYER_COSIGNER_T",
	"cosigner-id":     "THRESHOLD_ED25519_RELAYER_COSIGNER_ID",
	"coordinator-key": "THRESHOLD_COORDINATOR_PUBLIC_KEY",
	"redis-prefix":    "THRESHOLD_PREFIX",
}

func settingFlags(cmd *cobra.Command) *settings {
	s := &settings{Config: relayer.Defaults(), proxies: kit.ProxiesFlag(cmd), shared: sharedSecretFlag(cmd), identity: identitySecretFlag(cmd)}
	f := cmd.Flags()
	f.StringSliceVar(&s.Site.RPIDs, "rp-id", s.Site.RPIDs, "WebAuthn relying party: the `domain` of the wallet; repeatable")
	f.StringSliceVar(&s.Site.Origins, "origin", nil, "`origin` of a page that may use the relayer; repeatable (default: https://RP-ID)")
	f.BoolVar(&s.OpenEnrolment, "open-enrolment", false, "let anyone enrol the first passkey of an account, without an invitation")
	f.StringVar(&s.rpcURL, "near-rpc-url", "", "check passkeys and access keys on the chain, through this `URL`")
	f.StringVar(&s.contract, "near-contract", "", "`account` of the contract that keeps the passkeys")
	f.DurationVar(&s.Sessions.Lifetime, "max-session-ttl", s.Sessions.Lifetime, "longest life of a session")
	f.Int64Var(&s.Sessions.Uses, "max-session-uses", s.Sessions.Uses, "most signatures in a session")
	f.Float64Var(&s.RateLimit, "rate-limit", s.RateLimit, "requests a second from one client to each signing route; 0 for no limits")
	f.StringVar(&s.Prefix, "redis-prefix", s.Prefix, "start of every name in Redis")

	f.StringVar((*string)(&s.ShareMode), "share-mode", string(s.ShareMode), "how to make the relayer's shares: kv, derived or auto")
	f.Uint32Var(&s.Epoch, "epoch", 0, "epoch of new keys; raise it to rotate")
	f.Uint16Var((*uint16)(&s.ClientID), "client-id", uint16(s.ClientID), "the client's FROST identifier in new keys")
	f.Uint16Var((*uint16)(&s.RelayerID), "relayer-id", uint16(s.RelayerID), "the relayer's FROST identifier in new keys")
	s.master = kit.SecretFlag(cmd, "master-secret", "the secret that shares are derived from", "THRESHOLD_ED25519_MASTER_SECRET_B64U")
	s.oldMasters = kit.SecretFlag(cmd, "old-master-secrets", "the master secrets of earlier epochs, separated by commas or lines")

	f.StringVar((*string)(&s.Role), "role", string(s.Role), "coordinator or cosigner")
	f.StringVar(&s.fleetMode, "fleet-mode", string(fleet.DKG), "dkg (no machine holds the relayer's share) or dealer (the coordinator does)")
	f.StringVar(&s.cosigners, "cosigners", "", "the fleet, as `JSON`: [{\"cosignerId\":1,\"relayerUrl\":\"…\",\"publicKey\":\"…\"},…]")
	f.IntVar(&s.threshold, "cosigners-t", 0, "how many cosigners a signature needs")
	f.Uint16Var((*uint16)(&s.CosignerID), "cosigner-id", 0, "this machine's id in the fleet")
	f.StringVar(&s.coordinatorKey, "coordinator-key", "", "the coordinator's public `key`, on a cosigner")
	f.DurationVar(&s.CosignerTimeout, "cosigner-timeout", s.CosignerTimeout, "longest wait for a cosigner")
	for flag, variable := range variables {
		kit.Env(cmd, flag, variable)
	}
	return s
}

func (s *settings) config(redis string) (c relayer.Config, err error) {
	if redis == "" && os.Getenv("UPSTASH_REDIS_REST_URL") != "" {
		return c, kit.Usagef("UPSTASH_REDIS_REST_URL is not supported: set REDIS_URL to that database's rediss:// URL")
	}
	if s.ShareMode == "derive" {
		s.ShareMode = relayer.ShareDerived
	}
	for _, parse := range []func() error{s.parseSite, s.parseChain, s.parseSecrets, s.parseFleet} {
		if err := parse(); err != nil {
			return c, err
		}
	}
	if s.Proxies, err = s.proxies(); err != nil {
		return c, err
	}
	if err := s.Check(); err != nil {
		return c, kit.Usagef("%v", err)
	}
	return s.Config, nil
}

func (s *settings) parseSite() error {
	for i, id := range s.Site.RPIDs {
		id = api.FoldRPID(strings.TrimSpace(id))
		if id == "" || strings.Trim(id, "abcdefghijklmnopqrstuvwxyz0123456789.-") != "" {
			return kit.Usagef("--rp-id %q must be a bare domain, such as wallet.example.com", id)
		}
		s.Site.RPIDs[i] = id
	}
	for i, origin := range s.Site.Origins {
		origin = strings.ToLower(strings.TrimRight(strings.TrimSpace(origin), "/"))
		if u, err := url.Parse(origin); err != nil || origin != u.Scheme+"://"+u.Host || strings.Contains(origin, "*") {
			return kit.Usagef("--origin %q must be a scheme and a host, such as https://wallet.example.com", origin)
		}
		s.Site.Origins[i] = origin
	}
	return nil
}

func (s *settings) parseChain() error {
	if s.rpcURL == "" && s.contract == "" {
		return nil
	}
	if !isHTTP(s.rpcURL) {
		return kit.Usagef("--near-rpc-url must be an http:// or https:// URL")
	}
	contract, err := near.ParseAccountID(s.contract)
	if err != nil {
		return kit.Usagef("--near-rpc-url needs --near-contract: %v", err)
	}
	s.Chain = &authz.Chain{URL: s.rpcURL, Contract: contract}
	return nil
}

func isHTTP(text string) bool {
	u, err := secreturl.Parse(text)
	return err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Host != ""
}
