package fleet

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/seat"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
)

// A caller is the sending end of a link.
type caller struct {
	own    *seat.Key
	client *http.Client
	now    func() time.Time
}

func newCaller(own *seat.Key, now func() time.Time) caller {
	transport := &http.Transport{MaxIdleConnsPerHost: 64, IdleConnTimeout: 30 * time.Second, ForceAttemptHTTP2: true}
	noRedirects := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return caller{own: own, now: now, client: &http.Client{Transport: transport, CheckRedirect: noRedirects}}
}

// A failure is a call that went wrong, classed by the code that a client gets for it.
type failure struct {
	code   api.Code
	reason string
}

func (f *failure) Error() string { return string(f.code) + ": " + f.reason }

func fail(code api.Code, format string, args ...any) *failure {
	return &failure{code, fmt.Sprintf(format, args...)}
}

func (c caller) call(ctx context.Context, recipient seat.Public, url, path string, request, answer any) *failure {
	body, err := json.Marshal(request)
	if err != nil {
		return fail(api.Internal, "%v", err)
	}
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, url+path, bytes.NewReader(body))
	if err != nil {
		return fail(api.Internal, "%v", err)
	}
	grant := newGrant(c.own, recipient, path, body, c.now())
	r.Header.Set("Authorization", grantScheme+grant.String())
	r.Header.Set("Content-Type", "application/json")
	// This lets the transport resend on a kept-alive connection that a restart
	// has closed. That is safe: a repeated request finds its nonce gone.
	r.Header["Idempotency-Key"] = nil

	response, err := c.client.Do(r)
	if err != nil {
		return fail(api.CosignersUnavailable, "%v", err)
	}
	defer response.Body.Close()
	if body, err = io.ReadAll(io.LimitReader(response.Body, maxAnswer)); err != nil {
		return fail(api.CosignersUnavailable, "%v", err)
	}
	var signature api.Bytes
	authentic := signature.UnmarshalText([]byte(response.Header.Get(signatureHeader))) == nil &&
		recipient.Verify(signature, answerLabel, grant, codec.Uint(response.StatusCode), body)
	return readAnswer(response.StatusCode, body, authentic, answer)
}

func readAnswer(status int, body []byte, authentic bool, answer any) *failure {
	var refusal api.Error
	if status != http.StatusOK {
		_ = json.Unmarshal(body, &refusal) // a proxy's page has no code and no message
	}
	switch {
	case !authentic && status == http.StatusUnauthorized:
		return fail(api.CosignerAuthFailed, "it refused the grant: %.200q", refusal.Message)
	case !authentic && status == http.StatusOK:
		return fail(api.CosignerAuthFailed, "its answer is not signed by its public key")
	case !authentic:
		return fail(api.CosignersUnavailable, "HTTP %d", status)
	case status == http.StatusOK:
		if json.Unmarshal(body, answer) != nil {
			return fail(api.CosignerFault, "its answer is malformed")
		}
		return nil
	case refusal.Code == api.StaleTranscript || refusal.Code == api.RateLimited:
		return fail(refusal.Code, "%.200q", refusal.Message)
	case status >= http.StatusInternalServerError:
		return fail(api.CosignersUnavailable, "%.40q: %.200q", refusal.Code, refusal.Message)
	default:
		return fail(api.CosignerRefused, "%.40q: %.200q", refusal.Code, refusal.Message)
	}
}
