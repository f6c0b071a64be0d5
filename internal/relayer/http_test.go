package relayer_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/manyhands-mpc/manyhands/internal/relayer"
	"github.com/manyhands-mpc/manyhands/internal/relayer/api"
	rt "github.com/manyhands-mpc/manyhands/internal/relayer/relayertest"
	"github.com/manyhands-mpc/manyhands/internal/testenv"
)

type answer struct {
	status int
	header http.Header
	body   string
}

// send takes headers as names and values in turn.
func send(t *testing.T, method, url, body string, headers ...string) answer {
	t.Helper()
	r := rt.Must(http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body)))
	r.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	response, err := http.DefaultClient.Do(r)
	rt.Check(t, err)
	defer response.Body.Close()
	return answer{response.StatusCode, response.Header, string(rt.Must(io.ReadAll(response.Body)))}
}

func (a answer) want(t *testing.T, status int, phrase string) {
	t.Helper()
	if a.status != status || !strings.Contains(a.body, phrase) {
		t.Errorf("got %d %s, want %d and %q", a.status, a.body, status, phrase)
	}
}

func TestHTTP(t *testing.T) {
	w := rt.Start(t, alone)
	url := w.Coordinator.URL
	for _, path := range []string{api.PathHealth, "/healthz", "/readyz"} {
		send(t, http.MethodGet, url+path, "").want(t, http.StatusOK, `"configured":true`)
	}
	send(t, http.MethodGet, url+"/readyz", "").want(t, http.StatusOK, `"status":"ok"`) // as in every mode
	send(t, http.MethodGet, url+api.PathKeygen, "").want(t, http.StatusNotFound, `{"ok":false,"code":"not_found"`)
	send(t, http.MethodPost, url+api.PathRPC, `{"method":"query"}`).want(t, http.StatusOK, "-32601")
	send(t, http.MethodPost, url+api.PathKeygen, "{}", "Content-Type", "text/plain").want(t, http.StatusBadRequest, "Content-Type")
	send(t, http.MethodPost, url+api.PathKeygen, strings.Repeat(" ", api.MaxBody+1)).want(t, http.StatusBadRequest, "too large")
	for _, path := range []string{api.PathEnrol, api.PathKeygen, api.PathRevoke, api.PathSession, api.PathAuthorize, api.PathSignFinalize} {
		for _, body := range []string{"", "{", "[]", "null", "{}", `{"vrf_data":{},"webauthn_authentication":{}}`, `{"a":1,"a":2}`} {
			send(t, http.MethodPost, url+path, body).want(t, http.StatusBadRequest, `"code":"invalid_`)
		}
	}

	for origin, allowed := range map[string]bool{
		"https://example.com": true, "http://example.com": false, "https://example.com:8443": false,
		"https://a.example.com": false, "https://example.com.evil.test": false, "null": false,
	} {
		a := send(t, http.MethodOptions, url+api.PathAuthorize, "", "Origin", origin)
		if got := a.header.Get("Access-Control-Allow-Origin") == origin; got != allowed || a.status != http.StatusNoContent {
			t.Errorf("preflight from %s: %d, allowed %v", origin, a.status, got)
		}
	}

	w.Restart(w.Coordinator, func(c *relayer.Config) { c.RateLimit = 0.0001 })
	send(t, http.MethodPost, url+api.PathAuthorize, "{}").want(t, http.StatusBadRequest, "invalid_body")
	limited := send(t, http.MethodPost, url+api.PathAuthorize, "{}", "X-Forwarded-For", "192.0.2.1")
	if limited.want(t, http.StatusTooManyRequests, "rate_limited"); limited.header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	send(t, http.MethodPost, url+api.PathSession, "{}").want(t, http.StatusBadRequest, "invalid_body")
}

func TestLargeRequestsAreShedAndSmallOnesServed(t *testing.T) {
	w := rt.Start(t, alone, func(c *relayer.Config) { c.LargeRequests = 1 })
	u, url := w.User(), w.Coordinator.URL+api.PathAuthorize
	large := "{}" + strings.Repeat(" ", api.MaxBody)

	// The server asks for the body only once it has admitted the request.
	slow := rt.Must(net.Dial("tcp", strings.TrimPrefix(w.Coordinator.URL, "http://")))
	defer slow.Close()
	rt.Must(fmt.Fprintf(slow, "POST %s HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nContent-Length: %d\r\nExpect: 100-continue\r\n\r\n",
		api.PathAuthorize, len(large)))
	rt.Must(bufio.NewReader(slow).ReadString('\n'))

	shed := send(t, http.MethodPost, url, large)
	if shed.want(t, http.StatusTooManyRequests, "large requests"); shed.header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	rt.Check(t, u.Pay())
	rt.Check(t, slow.Close())
	testenv.Eventually(t, func() error {
		if a := send(t, http.MethodPost, url, large); a.status != http.StatusBadRequest {
			return errors.New(a.body)
		}
		return nil
	})
}
