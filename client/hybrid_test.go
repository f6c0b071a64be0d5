package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/manyhands-mpc/manyhands/client"
	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/network/audit"
	"github.com/manyhands-mpc/manyhands/internal/network/cluster"
	"github.com/manyhands-mpc/manyhands/internal/network/coordinator"
	"github.com/manyhands-mpc/manyhands/internal/network/identity"
	nt "github.com/manyhands-mpc/manyhands/internal/network/networktest"
	"github.com/manyhands-mpc/manyhands/internal/network/pki"
	"github.com/manyhands-mpc/manyhands/internal/network/server"
	"github.com/manyhands-mpc/manyhands/internal/testenv"
)

var schemes = []client.Scheme{client.Ed25519, client.ECDSA, client.BIP340}

func newShares(t *testing.T, n int) (shares []*client.Share) {
	for range n {
		shares = append(shares, must(client.QuickShare(filepath.Join(t.TempDir(), "my.share"), "secret")))
	}
	return shares
}

func (a account) with(shares ...*client.Share) *client.Client {
	return a.With(client.Devices{Shares: shares})
}

// backUp returns a copy of a share as it is now.
func backUp(t *testing.T, share *client.Share) *client.Share {
	path := filepath.Join(t.TempDir(), "copy.share")
	must(0, os.WriteFile(path, must(os.ReadFile(share.File().Path)), 0o600))
	return must(client.OpenShare(path, "secret"))
}

func held(share *client.Share) int { return len(must(share.File().Summary()).Shares) }

func wantCode(t *testing.T, code api.Code, err error) {
	t.Helper()
	if client.Code(err) != string(code) {
		t.Fatalf("got %v, want %s", err, code)
	}
}

// A phone is another device of the account, which joins what it is invited to.
type phone struct {
	account
	accept func(*client.Invitation) (*client.Share, error)
	result chan error
	last   *client.Outcome
}

func newPhone(n *nt.Network, user *nt.User, share *client.Share) *phone {
	return &phone{
		account: connect(n, user, client.TokenOptions{}), result: make(chan error, 1),
		accept: func(*client.Invitation) (*client.Share, error) { return share, nil },
	}
}

func (p *phone) and(ctx context.Context, shares ...*client.Share) client.Devices {
	return client.Devices{Shares: shares, Others: 1, Invite: func(code string) {
		go func() {
			var err error
			p.last, err = p.Join(ctx, code, p.accept)
			p.result <- err
		}()
	}}
}

func (p *phone) outcome() *client.Outcome {
	must(0, <-p.result)
	return p.last
}

func checkAudit(t *testing.T, n *nt.Network) {
	t.Helper()
	report := must(audit.Verify(n.CA.Trust(), audit.FromDatabase(t.Context(), n.Server.DB, 1)))
	if err := report.Err(); err != nil {
		t.Error(err)
	}
}

func TestThreePlansOfThreeOfFive(t *testing.T) {
	t.Parallel()
	n, ctx := nt.Start(t, cluster.Config{Nodes: 3, Delegates: 2}), t.Context()
	c := connect(n, n.NewUser(), client.TokenOptions{})
	type made struct {
		key    *client.Key
		shares []*client.Share
	}
	var keys []made
	for i, scheme := range schemes {
		for _, delegates := range []int{i, (i + 1) % 3} {
			shares := newShares(t, 2)
			key := must(c.with(shares...).Create(ctx, client.KeyOptions{Scheme: scheme, Delegates: delegates}))
			if key.UserShares != 2 || key.Delegated != delegates || !key.ServersCanSignAlone() || len(key.Nodes) != 3+delegates {
				t.Errorf("got %+v", key)
			}
			keys = append(keys, made{key, shares})
		}
	}
	n.Down(4, 5)
	for plan := range 3 {
		for _, k := range keys {
			if plan > 0 {
				_, err := c.with(k.shares[:plan-1]...).Sign(ctx, k.key, nt.Message)
				wantCode(t, api.InsufficientNodes, err)
			}
			if s := must(c.with(k.shares[:plan]...).Sign(ctx, k.key, nt.Message)); !k.key.Scheme.Verify(k.key.PublicKey, nt.Message, s.Bytes) {
				t.Errorf("%s with %d user shares: the signature does not verify", k.key.Scheme, plan)
			}
		}
		n.Down(plan + 1)
	}
	checkAudit(t, n)
}

func TestOneUserShare(t *testing.T) {
	t.Parallel()
	n, ctx := nt.Start(t, cluster.Config{Nodes: 3}), t.Context()
	c := connect(n, n.NewUser(), client.TokenOptions{})
	for _, scheme := range schemes {
		for size := 2; size <= 3; size++ {
			share := newShares(t, 1)[0]
			key := must(c.with(share).Create(ctx, client.KeyOptions{Scheme: scheme, T: 2, N: size}))
			var d client.Derivation
			if scheme != client.Ed25519 {
				d = client.Derivation{Path: "m/3/1", Taproot: scheme == client.BIP340}
			}
			reopened := must(client.OpenShare(share.File().Path, "secret"))
			s := must(c.with(reopened).SignDerived(ctx, &client.Key{ID: reopened.KeyID()}, d, nt.Message))
			if !scheme.Verify(must(key.Derive(d)), nt.Message, s.Bytes) || key.ServersCanSignAlone() != (size == 3) {
				t.Errorf("%s 2-of-%d: got %+v", scheme, size, key)
			}
			if _, err := c.Sign(ctx, key, nt.Message); size == 2 {
				wantCode(t, api.UserSharesNeeded, err)
			}
			if risks := must(n.Server.Monitor.Status(ctx)).AtRisk; risks.Count != 0 {
				t.Errorf("with every node online: %+v", risks)
			}
			if d := must(c.Destroy(ctx, key.ID)); d.Wiped != size-1 || d.Pending != 0 || must(c.Get(ctx, key.ID)).State != "DESTROYED" {
				t.Errorf("got %+v", d)
			}
			_, err := c.with(share).Sign(ctx, key, nt.Message)
			wantCode(t, api.KeyDestroyed, err)
		}
	}
}

func TestLifeOnTwoDevices(t *testing.T) {
	t.Parallel()
	n := nt.Start(t, cluster.Config{Nodes: 3, Delegates: 1})
	for _, scheme := range schemes {
		t.Run(string(scheme), func(t *testing.T) {
			t.Parallel()
			ctx, user, shares := t.Context(), n.NewUser(), newShares(t, 3)
			c, p := connect(n, user, client.TokenOptions{}), newPhone(n, user, shares[1])
			key := must(c.With(p.and(ctx, shares[0])).Create(ctx, client.KeyOptions{Scheme: scheme, T: 2, N: 3, Delegates: 1}))
			if !bytes.Equal(p.outcome().Key.PublicKey, key.PublicKey) || key.ServersCanSignAlone() {
				t.Fatalf("got %+v and %+v", key, p.last.Key)
			}
			for _, devices := range []client.Devices{p.and(ctx), p.and(ctx, shares[0])} {
				if s := must(c.With(devices).Sign(ctx, key, nt.Message)); !bytes.Equal(p.outcome().Signature.Bytes, s.Bytes) {
					t.Error("the devices got different signatures")
				}
			}

			old := backUp(t, shares[0])
			_, err := c.with(shares[0]).Refresh(ctx, key.ID)
			wantCode(t, api.UserSharesNeeded, err)
			refreshed := must(c.With(p.and(ctx, shares[0])).Refresh(ctx, key.ID))
			if p.outcome().Key.Epoch != 2 || refreshed.Delegated != 0 || refreshed.UserShares != 2 || held(shares[0]) != 1 || held(shares[1]) != 1 {
				t.Errorf("got %+v, with %d and %d shares in the files", refreshed, held(shares[0]), held(shares[1]))
			}
			_, err = c.with(old).Sign(ctx, key, nt.Message)
			wantCode(t, api.UserSharesNeeded, err)
			_, err = c.with(shares[0], backUp(t, shares[0])).Sign(ctx, key, nt.Message)
			wantCode(t, api.UserSharesNeeded, err)

			// The phone is lost, and another takes its place.
			p = newPhone(n, user, shares[2])
			_, err = c.with(shares[0]).Reshare(ctx, key.ID, client.ReshareOptions{})
			wantCode(t, api.UserSharesNeeded, err)
			must(c.With(p.and(ctx, shares[0])).Reshare(ctx, key.ID, client.ReshareOptions{}))
			must(p.with(shares[2]).Sign(ctx, p.outcome().Key, nt.Message))
			_, err = c.with(shares[1]).Sign(ctx, key, nt.Message)
			wantCode(t, api.UserSharesNeeded, err)

			// To the servers alone, and back.
			hosted := must(c.Reshare(ctx, key.ID, client.ReshareOptions{UserShares: new(0), GiveUp: shares[:1]}))
			if must(c.Sign(ctx, key, nt.Message)); hosted.UserShares != 0 || held(shares[0]) != 0 {
				t.Errorf("got %+v, with %d shares in the file", hosted, held(shares[0]))
			}
			back := must(c.with(shares[0]).Reshare(ctx, key.ID, client.ReshareOptions{T: 2, N: 2, UserShares: new(1)}))
			if must(c.with(shares[0]).Sign(ctx, key, nt.Message)); back.ServersCanSignAlone() || back.Epoch != 5 {
				t.Errorf("got %+v", back)
			}
			checkAudit(t, n)
		})
	}
}

func TestOnlyTheInvitedDeviceJoins(t *testing.T) {
	t.Parallel()
	n, ctx, shares := nt.Start(t, cluster.Config{Nodes: 3}), t.Context(), newShares(t, 2)
	user := n.NewUser()
	c, stranger := connect(n, user, client.TokenOptions{}), connect(n, n.NewUser(), client.TokenOptions{})
	key := must(c.with(shares...).Create(ctx, client.KeyOptions{T: 3, N: 3}))
	use := func(share *client.Share) func(*client.Invitation) (*client.Share, error) {
		return func(*client.Invitation) (*client.Share, error) { return share, nil }
	}

	codes, done := make(chan string, 2), make(chan error, 2)
	go func() {
		_, err := c.With(client.Devices{Others: 2, Invite: func(code string) { codes <- code }}).Sign(ctx, key, nt.Message)
		done <- err
	}()
	first, second := <-codes, <-codes
	_, err := stranger.Join(ctx, first, use(shares[0]))
	wantCode(t, api.NotFound, err)
	for _, share := range []*client.Share{shares[0], backUp(t, shares[0])} {
		go func() {
			_, err := c.Join(ctx, "\ufeff "+first+"\r\n", use(share))
			done <- err
		}()
	}
	wantCode(t, api.Forbidden, <-done)
	no := errors.New("the user said no")
	_, err = c.Join(ctx, second, func(i *client.Invitation) (*client.Share, error) {
		if i.Action != "sign" || i.KeyID != key.ID || !bytes.Equal(i.Message, nt.Message) {
			t.Errorf("got %+v", i)
		}
		return nil, no
	})
	if !errors.Is(err, no) {
		t.Error("got", err)
	}
	wantCode(t, api.UserSharesNeeded, <-done)
	wantCode(t, api.UserSharesNeeded, <-done)

	// A token that may only sign cannot take a seat in a new key.
	p, mine := newPhone(n, user, newShares(t, 1)[0]), newShares(t, 1)[0]
	p.account = connect(n, user, client.TokenOptions{Actions: []string{"sign"}, KeyIDs: []string{key.ID}})
	_, err = c.With(p.and(ctx, mine)).Create(ctx, small)
	wantCode(t, api.Forbidden, err)
	wantCode(t, api.Forbidden, <-p.result)
	p.accept = use(shares[1])
	must(c.With(p.and(ctx, shares[0])).Sign(ctx, key, nt.Message))
	p.outcome()
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// vanishing returns a client whose process dies once it has carried out a command,
// and before it has answered.
func vanishing(ctx context.Context, n *nt.Network, user *nt.User, command int) (account, context.Context) {
	a := connect(n, user, client.TokenOptions{})
	ctx, die := context.WithCancel(ctx)
	a.path.next = roundTripper(func(r *http.Request) (*http.Response, error) {
		if r.GetBody != nil && bytes.Contains(must(io.ReadAll(must(r.GetBody()))), fmt.Appendf(nil, `"answered":%d,`, command)) {
			die()
			return nil, ctx.Err()
		}
		return user.HTTP.Transport.RoundTrip(r)
	})
	return a, ctx
}

func TestDeviceThatVanishesLeavesTheKeyUsable(t *testing.T) {
	t.Parallel()
	settings := coordinator.Settings{RoundTimeout: 300 * time.Millisecond, SignTTL: 3 * time.Second, KeygenTTL: 3 * time.Second, Sweep: 50 * time.Millisecond}
	n := nt.Start(t, cluster.Config{Nodes: 3, Coordinator: server.CoordinatorConfig{Settings: settings}, Log: slog.New(slog.DiscardHandler)})
	jobs := map[string]func(context.Context, *client.Client, *client.Key) error{
		"sign": func(ctx context.Context, c *client.Client, key *client.Key) error {
			_, err := c.Sign(ctx, key, nt.Message)
			return err
		},
		"refresh": func(ctx context.Context, c *client.Client, key *client.Key) error {
			_, err := c.Refresh(ctx, key.ID)
			return err
		},
		"reshare": func(ctx context.Context, c *client.Client, key *client.Key) error {
			_, err := c.Reshare(ctx, key.ID, client.ReshareOptions{})
			return err
		},
	}
	for name, job := range jobs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			user := n.NewUser()
			c := connect(n, user, client.TokenOptions{})
			var key *client.Key
			var share *client.Share
			testenv.Eventually(t, func() (err error) {
				share = newShares(t, 1)[0]
				key, err = c.with(share).Create(t.Context(), client.KeyOptions{T: 2, N: 2})
				return err
			})
			for command := 1; ; command++ {
				a, ctx := vanishing(t.Context(), n, user, command)
				testenv.Eventually(t, func() error {
					if err := job(ctx, a.with(share), key); ctx.Err() == nil {
						return err
					}
					return nil
				})
				testenv.Eventually(t, func() error { return jobs["sign"](t.Context(), c.with(share), key) })
				if ctx.Err() == nil { // the job has fewer commands
					if command < 4 {
						t.Errorf("the job had only %d commands", command-1)
					}
					break
				}
			}
			testenv.Eventually(t, func() error {
				if err := jobs["refresh"](t.Context(), c.with(share), key); err != nil || held(share) == 1 {
					return err
				}
				return fmt.Errorf("the file still has %d shares", held(share))
			})
		})
	}
}

func TestDevicesMayReachAnyCoordinator(t *testing.T) {
	t.Parallel()
	var config cluster.Config
	config.Nodes, config.Delegates, config.Coordinator.Database = 3, 1, testenv.Postgres(t)
	n, ctx := nt.Start(t, config), t.Context()
	front := func(role pki.Role) server.Config {
		id := must(identity.Provision(n.CA, t.TempDir(), pki.Profile{Role: role, Hosts: []string{"127.0.0.1"}}, identity.Options{}))
		return server.Config{Identity: id, Log: n.Log, Database: config.Coordinator.Database, Listen: testenv.FreeAddress(t)}
	}
	other := must(server.OpenCoordinator(ctx, server.CoordinatorConfig{Config: front(pki.Coordinator), LinkListen: "127.0.0.1:0"}))
	gateway := front(pki.Gateway)
	stopped := make(chan error, 2)
	go func() { stopped <- other.Run(ctx) }()
	go func() { stopped <- server.RunGateway(ctx, gateway, []string{n.Server.LinkAddress()}) }()
	t.Cleanup(func() { must(0, errors.Join(<-stopped, <-stopped)) })

	user := n.NewUser()
	testenv.Eventually(t, func() error {
		response, err := user.HTTP.Get("https://" + gateway.Listen + "/healthz")
		if err == nil {
			err = response.Body.Close()
		}
		return err
	})
	c, shares := connect(n, user, client.TokenOptions{}), newShares(t, 2)
	var joins atomic.Int32
	c.path.next = roundTripper(func(r *http.Request) (*http.Response, error) {
		if r.URL.Host = gateway.Listen; strings.HasSuffix(r.URL.Path, "/join") && joins.Add(1)%3 != 0 {
			r.URL.Host = strings.TrimPrefix(other.URL(), "https://")
		}
		return user.HTTP.Transport.RoundTrip(r)
	})
	key := must(c.with(shares...).Create(ctx, client.KeyOptions{Scheme: client.ECDSA, T: 3, N: 4, Delegates: 1}))
	must(c.with(shares...).Reshare(ctx, key.ID, client.ReshareOptions{}))
	must(c.with(shares[1]).Sign(ctx, key, nt.Message))

	rows := must(n.Server.DB.QueryContext(ctx, "SELECT sealed FROM mail"))
	defer rows.Close()
	letters := 0
	for ; rows.Next(); letters++ {
		var sealed []byte
		if must(0, rows.Scan(&sealed)); bytes.Contains(sealed, []byte(key.ID)) {
			t.Error("the database holds mail in the clear")
		}
	}
	if must(0, rows.Err()); letters != 2+3+2 {
		t.Errorf("%d letters remain, where each box should have only its outcome", letters)
	}
}

func TestLongestMessageWithADevice(t *testing.T) {
	t.Parallel()
	n, ctx, share := nt.Start(t, cluster.Config{Nodes: 3}), t.Context(), newShares(t, 1)[0]
	c := connect(n, n.NewUser(), client.TokenOptions{}).with(share)
	key := must(c.Create(ctx, client.KeyOptions{T: 2, N: 2}))
	done := make(chan error)
	sizes := []int{0, 1, 2, 3, client.MaxMessageSize}
	for _, size := range sizes { // all at once, with one file
		go func() {
			_, err := c.Sign(ctx, key, make([]byte, size))
			done <- err
		}()
	}
	for range sizes {
		must(0, <-done)
	}
}

func FuzzJoinCode(f *testing.F) {
	f.Add("mhjoin1-" + strings.Repeat("A", 86))
	f.Fuzz(func(t *testing.T, code string) {
		if id, token, _, err := client.ParseJoinCode(code); err == nil && (!api.IsID(id) || len(token) != api.JoinTokenSize) {
			t.Errorf("%q gave %q and %x", code, id, token)
		}
	})
}
