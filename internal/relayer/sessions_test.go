package relayer_test

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/golang-jwt/jwt/v5"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/platform/ephemeral"
	"github.com/manyhands-mpc/manyhands/internal/platform/sealing"
	"github.com/manyhands-mpc/manyhands/internal/relayer"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
	"github.com/manyhands-mpc/manyhands/internal/relayer/fleet"
	"github.com/manyhands-mpc/manyhands/internal/relayer/local"
	rt "github.com/manyhands-mpc/manyhands/internal/relayer/relayertest"
	"github.com/manyhands-mpc/manyhands/internal/relayer/store"
	"github.com/manyhands-mpc/manyhands/internal/testenv"
)

func mint(t *testing.T, u *rt.User, request *api.SessionRequest) (response api.SessionResponse, err error) {
	err = u.Post(t.Context(), api.PathSession, "", request, &response)
	return response, err
}

func TestSessionsAreCapped(t *testing.T) {
	w := rt.Start(t, alone)
	u := w.User()
	s := rt.Must(u.OpenSession(t.Context(), u.Key, 31*365*24*time.Hour, 1e9))
	if expires := rt.Must(time.Parse(time.RFC3339, s.ExpiresAt)); s.RemainingUses != 100 || expires.After(w.Now().Add(time.Hour)) {
		t.Errorf("granted %d uses until %s", s.RemainingUses, s.ExpiresAt)
	}
	rt.Check(t, u.Try(u.Transfer(1), s.Token))
	w.Advance(time.Hour)
	rt.Refused(t, u.Try(u.Transfer(2), s.Token), api.Unauthorized, api.SessionExpired)
}

func TestASessionIsNeverRefilled(t *testing.T) {
	w := rt.Start(t, alone)
	u := w.User()
	request := rt.Must(u.SessionRequest(t.Context(), u.Key, time.Hour, 2))
	first := rt.Must(mint(t, u, request))
	rt.Check(t, u.Try(u.Transfer(1), first.Token))
	wrong := u.Transfer(2)
	wrong.Digest[0]++
	rt.Refused(t, u.Try(wrong, first.Token), api.SigningDigestMismatch) // and that was a use

	again := rt.Must(mint(t, u, request))
	if again.ExpiresAt != first.ExpiresAt || again.RemainingUses != 0 {
		t.Errorf("repeating a session gave %+v", again)
	}
	rt.Refused(t, u.Try(u.Transfer(2), again.Token), api.Unauthorized, api.SessionExhausted)

	w.Restart(w.Coordinator)
	rt.Refused(t, u.Try(u.Transfer(2), first.Token), api.Unauthorized, api.SessionExpired)
	_, err := mint(t, u, request)
	rt.Refused(t, err, api.NotVerified, "already been used")
}

func TestSessionRefusals(t *testing.T) {
	w := rt.Start(t, alone)
	u := w.User()
	type request = api.SessionRequest
	for _, c := range []struct {
		change func(*request)
		code   api.Code
	}{
		{func(r *request) { r.Policy.Uses++ }, api.SessionPolicyDigestMismatch},
		{func(r *request) { r.Policy.TTLMillis-- }, api.SessionPolicyDigestMismatch},
		{func(r *request) { r.Evidence = u.Approved(u.Transfer(1)).Evidence }, api.SessionPolicyDigestMismatch},
		{func(r *request) { r.Policy.Uses = 0 }, api.InvalidBody},
		{func(r *request) { r.Policy.Version = "v2" }, api.InvalidBody},
		{func(r *request) { r.Policy.SessionID = strings.Repeat("x", 129) }, api.InvalidBody},
		{func(r *request) { r.Kind = "header" }, api.InvalidBody},
		{func(r *request) { r.Policy.Account = "bob.testnet" }, api.Unauthorized},
		{func(r *request) { r.Policy.Participants = []mpc.Index{1, 3} }, api.Unauthorized},
	} {
		r := rt.Must(u.SessionRequest(t.Context(), u.Key, time.Hour, 2))
		c.change(r)
		_, err := mint(t, u, r)
		rt.Refused(t, err, c.code)
	}

	token, claims := u.Session(5), jwt.MapClaims{}
	_, _, err := jwt.NewParser().ParseUnverified(token, claims)
	rt.Check(t, err)
	for _, forged := range []string{
		"x", token + "x",
		rt.Must(jwt.NewWithClaims(jwt.SigningMethodNone, claims).SignedString(jwt.UnsafeAllowNoneSignatureType)),
		rt.Must(jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(make([]byte, 32))),
	} {
		rt.Refused(t, u.Try(u.Transfer(1), forged), api.Unauthorized, api.BadSessionToken)
	}
	u.NewKey()
	rt.Refused(t, u.Try(u.Transfer(1), token), api.Unauthorized, "another relayerKeyId")
}

func TestCookieSession(t *testing.T) {
	w := rt.Start(t, alone)
	u := w.User()
	request := rt.Must(u.SessionRequest(t.Context(), u.Key, time.Hour, 2))
	request.Kind = "cookie"
	a := send(t, http.MethodPost, u.URL+api.PathSession, string(rt.Must(json.Marshal(request))))
	cookie := rt.Must(http.ParseSetCookie(a.header.Get("Set-Cookie")))
	if strings.Contains(a.body, "jwt") || !cookie.HttpOnly || !cookie.Secure || cookie.SameSite != http.SameSiteLaxMode {
		t.Fatalf("got %s and the cookie %v", a.body, cookie)
	}
	for origin, want := range map[string]int{"https://example.com": http.StatusOK, "https://evil.example.com": http.StatusUnauthorized} {
		body := string(rt.Must(json.Marshal(u.Transfer(1))))
		if a := send(t, http.MethodPost, u.URL+api.PathAuthorize, body, "Cookie", "w3a_session="+cookie.Value, "Origin", origin); a.status != want {
			t.Errorf("from %s: %d %s", origin, a.status, a.body)
		}
	}
}

// race sends many requests at once, spread over the URLs, and counts those that succeed.
func race(t *testing.T, u *rt.User, urls []string, request func(i int) (*api.AuthorizeRequest, string), code api.Code) int32 {
	var granted atomic.Int32
	var wg sync.WaitGroup
	for i := range 24 {
		c := *u.Client
		c.URL = urls[i%len(urls)]
		r, token := request(i)
		wg.Go(func() {
			if err := c.Post(t.Context(), api.PathAuthorize, token, r, &api.AuthorizeResponse{}); err == nil {
				granted.Add(1)
			} else if api.Public(err).Code != code {
				t.Errorf("got %v, want %s", err, code)
			}
		})
	}
	wg.Wait()
	return granted.Load()
}

func checkRaces(t *testing.T, u *rt.User, urls ...string) {
	token := u.Session(5)
	bySession := func(i int) (*api.AuthorizeRequest, string) { return u.Transfer(uint64(i)), token }
	if n := race(t, u, urls, bySession, api.Unauthorized); n != 5 {
		t.Errorf("a session of 5 uses authorized %d signatures", n)
	}
	evidence := u.Approved(u.Transfer(1)).Evidence
	byEvidence := func(i int) (*api.AuthorizeRequest, string) {
		r := u.Transfer(uint64(i))
		r.Evidence = evidence
		return r, ""
	}
	if n := race(t, u, urls, byEvidence, api.NotVerified); n != 1 {
		t.Errorf("one approval authorized %d transactions", n)
	}
}

func TestRacingRequestsCannotOverspend(t *testing.T) {
	u := rt.Start(t, alone).User()
	checkRaces(t, u, u.URL)
}

func TestCoordinatorsShareRedisAndPostgreSQL(t *testing.T) {
	ctx, redis, postgres, dataKey := t.Context(), testenv.RedisServer(t), testenv.Postgres(t), sealing.GenerateKey()
	shared := func(c *relayer.Config) {
		records, sessions := rt.Must(store.Open(ctx, postgres, dataKey)), rt.Must(ephemeral.Open(ctx, redis.URL))
		t.Cleanup(func() { _, _ = records.Close(), sessions.Close() })
		c.Store, c.Ephemeral, c.Master = records, sessions, master
	}
	w := rt.Start(t, local.Shape{Mode: fleet.DKG, Threshold: 2, Cosigners: 2}, shared)
	second := rt.Must(local.Listen(w.Coordinator.Config))
	defer second.Close()
	w.Restart(second, shared)
	u := w.User()
	checkRaces(t, u, u.URL, second.URL)

	// The first coordinator dies between the rounds.
	token, attempt := u.Session(5), u.Halfway()
	w.Coordinator.Stop()
	u.URL = second.URL
	rt.Check(t, u.Complete(attempt))
	rt.Check(t, u.Try(u.Transfer(1), token))

	// The operator's statements, in this dialect too.
	records := second.Config.Store
	rt.Check(t, records.Sweep(ctx))
	rt.Check(t, records.RetireBefore(ctx, 0))
	rt.Check(t, records.RevokePasskey(ctx, u.Account, u.Passkey.ID()))
	if keys := rt.Must(records.Keys(ctx, "")); len(keys) != 1 || keys[0].Status != store.Revoked {
		t.Errorf("the keys are %+v", keys)
	}

	redis.Stop()
	rt.Refused(t, u.Try(u.Transfer(2), token), api.StorageUnavailable)
	for _, member := range []string{`"ok":false`, `"message":`, `"status":"unavailable"`, `"cause":`} {
		send(t, http.MethodGet, second.URL+"/readyz", "").want(t, http.StatusServiceUnavailable, member)
	}
}

func TestOneAccountCannotFillTheSessionStore(t *testing.T) {
	w := rt.Start(t, local.Shape{Mode: fleet.DKG, Threshold: 2, Cosigners: 2}, func(c *relayer.Config) { c.AccountQuota = 50 << 10 })
	u, other := w.User(), w.User()
	padding := strings.Repeat("x", 20<<10)
	padded := func(u *rt.User) *api.AuthorizeRequest {
		r := u.Approved(u.Transfer(1))
		r.Payload = slices.Concat([]byte(`{"padding":"`+padding+`",`), r.Payload[1:])
		return r
	}
	r := padded(u)
	first := rt.Must(u.Authorize(r, ""))
	rt.Must(u.Authorize(r, ""))
	rt.Refused(t, u.Try(r, ""), api.RateLimited, "large requests")
	rt.Check(t, u.Pay())
	rt.Check(t, other.Try(padded(other), ""))
	rt.Must(u.Begin(t.Context(), u.Key, first, r.Digest))
	rt.Check(t, u.Try(r, ""))

	open := func() error {
		request := rt.Must(u.SessionRequest(t.Context(), u.Key, time.Minute, 1))
		request.Assertion.Response.UserHandle = &padding
		_, err := mint(t, u, request)
		return err
	}
	rt.Check(t, errors.Join(open(), open()))
	rt.Refused(t, open(), api.RateLimited, "large requests")
}
