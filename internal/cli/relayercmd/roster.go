package relayercmd

import (
	"cmp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/seat"
	"github.com/manyhands-mpc/manyhands/internal/relayer"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
	"github.com/manyhands-mpc/manyhands/internal/relayer/fleet"
)

func (s *settings) parseFleet() (err error) {
	if s.cosigners == "" && s.threshold == 0 && s.Role != relayer.Cosigner {
		return nil
	}
	if s.CoordinatorKey, err = parseIdentity(s.coordinatorKey); err != nil {
		return kit.Usagef("--coordinator-key is not what manyhands relayer identity prints")
	}
	var entries []struct {
		ID        mpc.Index `json:"cosignerId"`
		URL       string    `json:"relayerUrl"`
		PublicKey string    `json:"publicKey"`
	}
	if err := json.Unmarshal([]byte(cmp.Or(s.cosigners, "[]")), &entries, json.RejectUnknownMembers(true)); err != nil {
		return kit.Usagef("--cosigners must be a JSON list of {cosignerId, relayerUrl, publicKey}: %v", err)
	}
	s.Roster = &fleet.Roster{Mode: fleet.Mode(s.fleetMode), Threshold: s.threshold}
	for _, e := range entries {
		if err := s.addCosigner(e.ID, strings.TrimRight(strings.TrimSpace(e.URL), "/"), e.PublicKey); err != nil {
			return err
		}
	}
	return nil
}

// addCosigner takes a repeated id as a further URL of the same cosigner.
func (s *settings) addCosigner(id mpc.Index, url, publicKey string) error {
	identity, err := parseIdentity(publicKey)
	switch {
	case id == 0:
		return kit.Usagef("--cosigners: each needs a cosignerId from 1 to 65535")
	case url != "" && !isHTTP(url):
		return kit.Usagef("--cosigners: the relayerUrl of %d must be an http:// or https:// URL", id)
	case err != nil:
		return kit.Usagef("--cosigners: the publicKey of %d is not what manyhands relayer identity prints", id)
	}
	members := &s.Roster.Members
	i := slices.IndexFunc(*members, func(m fleet.Member) bool { return m.ID == id })
	if i < 0 {
		i, *members = len(*members), append(*members, fleet.Member{ID: id, Identity: identity})
	}
	m := &(*members)[i]
	if publicKey != "" && identity != m.Identity {
		return kit.Usagef("--cosigners: %d is listed with different public keys", id)
	}
	if url != "" {
		m.URLs = append(m.URLs, url)
	}
	return nil
}

// identityPrefix keeps a public key from starting with a hyphen, and names its format.
const identityPrefix = "relayer1:"

func formatIdentity(p seat.Public) string { return identityPrefix + api.Bytes(p[:]).String() }

// parseIdentity returns the zero value for empty text.
func parseIdentity(text string) (seat.Public, error) {
	if text == "" {
		return seat.Public{}, nil
	}
	var b api.Bytes
	if err := b.UnmarshalText([]byte(strings.TrimPrefix(strings.TrimSpace(text), identityPrefix))); err != nil {
		return seat.Public{}, err
	}
	return seat.ParsePublic(b)
}
