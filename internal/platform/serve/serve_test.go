package serve

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/manyhands-mpc/manyhands/internal/testenv"
)

func start(t *testing.T, config Config, handler http.Handler) (url string, stop func() error) {
	t.Helper()
	config.Address = "127.0.0.1:0"
	server, err := Listen(config)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	result := make(chan error, 1)
	go func() { result <- server.Serve(ctx, handler) }()
	return server.URL(), func() error { cancel(); return <-result }
}

func get(client *http.Client, url string) (string, error) {
	response, err := client.Get(url)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return strconv.Itoa(response.StatusCode) + " " + string(body), err
}

func TestStopFinishesRequestsThenEndsHijackedOnes(t *testing.T) {
	entered, release := make(chan bool), make(chan bool)
	var cleanedUp atomic.Bool
	mux := http.NewServeMux()
	mux.HandleFunc("/slow", func(w http.ResponseWriter, r *http.Request) {
		entered <- true
		<-release
		WriteJSON(w, http.StatusOK, r.Context().Err() == nil)
	})
	mux.HandleFunc("/socket", func(w http.ResponseWriter, r *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		defer conn.Close()
		entered <- true
		<-r.Context().Done()
		cleanedUp.Store(true)
	})
	url, stop := start(t, Config{Grace: testenv.Patience}, mux)
	slow, stopped := make(chan string), make(chan error)
	go func() { _, _ = get(http.DefaultClient, url+"/socket") }()
	go func() { reply, _ := get(http.DefaultClient, url+"/slow"); slow <- reply }()
	<-entered
	<-entered
	go func() { stopped <- stop() }()
	testenv.Eventually(t, func() error {
		if _, err := get(http.DefaultClient, url); err == nil {
			return errors.New("still listening")
		}
		return nil
	})
	close(release)
	if reply, err := <-slow, <-stopped; reply != "200 true" || err != nil || !cleanedUp.Load() {
		t.Errorf("reply %q, error %v, cleaned up: %v", reply, err, cleanedUp.Load())
	}
}

func TestConnectionsPastTheLimitWaitTheirTurn(t *testing.T) {
	var open, most atomic.Int32
	url, stop := start(t, Config{MaxConnections: 1}, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		most.Store(max(most.Load(), open.Add(1)))
		defer open.Add(-1)
		w.Header().Set("Connection", "close")
		_ = http.NewResponseController(w).Flush() // which lets the others run
	}))
	const clients = 50
	done := make(chan error)
	for range clients {
		go func() { _, err := get(http.DefaultClient, url); done <- err }()
	}
	for range clients {
		if err := <-done; err != nil {
			t.Error(err)
		}
	}
	if err := stop(); err != nil || most.Load() != 1 {
		t.Errorf("%d were served at once; %v", most.Load(), err)
	}
}

func TestHealthOverTLS13Only(t *testing.T) {
	donor := httptest.NewTLSServer(nil) // for its certificate, and a client that trusts it
	defer donor.Close()
	mux := http.NewServeMux()
	Health(mux, func(context.Context) error { return errors.New("2 of 3 nodes are online") })
	url, stop := start(t, Config{TLS: donor.TLS}, mux)
	for path, want := range map[string]string{
		"/healthz": `200 {"status":"ok"}`,
		"/readyz":  `503 {"status":"unavailable","cause":"2 of 3 nodes are online"}`,
	} {
		if got, err := get(donor.Client(), url+path); got != want {
			t.Errorf("%s: %s, %v", path, got, err)
		}
	}
	old := donor.Client().Transport.(*http.Transport).Clone()
	old.TLSClientConfig.MaxVersion = tls.VersionTLS12
	if _, err := get(&http.Client{Transport: old}, url+"/healthz"); err == nil {
		t.Error("TLS 1.2 was accepted")
	}
	if err := stop(); err != nil {
		t.Error(err)
	}
}

type lines chan string

func (l lines) Write(line []byte) (int, error) { l <- string(line); return len(line), nil }

func TestLogNamesTheListenerAndNoClient(t *testing.T) {
	logged := make(lines, 8)
	log := slog.New(slog.NewTextHandler(logged, &slog.HandlerOptions{Level: slog.LevelDebug}))
	url, stop := start(t, Config{Name: "api", Log: log}, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic("oops") }))
	if line := <-logged; !strings.Contains(line, "listening name=api url="+url) {
		t.Error(line)
	}
	_, _ = get(http.DefaultClient, url)
	if line := <-logged; !strings.Contains(line, "ERROR") || !strings.Contains(line, "oops") || strings.Contains(line, "127.0.0.1") {
		t.Error(line)
	}
	_, _ = errorLog{log}.Write([]byte("http: TLS handshake error from [2001:db8::1%eth0]:5: read tcp 192.0.2.1:1->192.0.2.2:2: reset"))
	if line := <-logged; strings.Count(line, "(address)") != 3 {
		t.Error(line)
	}
	if err := stop(); err != nil {
		t.Error(err)
	}
}

func TestMetrics(t *testing.T) {
	logged := make(lines, 8)
	stop, err := Metrics("127.0.0.1:0", NewRegistry(), slog.New(slog.NewTextHandler(logged, nil)))
	if err != nil {
		t.Fatal(err)
	}
	defer stop()
	_, url, _ := strings.Cut(strings.TrimSpace(<-logged), "url=")
	if got, err := get(http.DefaultClient, url+"/metrics"); !strings.Contains(got, "go_goroutines") {
		t.Errorf("got %s, %v", got, err)
	}
}

func readJSON(body string, v any, options ...json.Options) error {
	return ReadJSON(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", io.MultiReader(strings.NewReader(body))), 100, v, options...)
}

func TestReadJSON(t *testing.T) {
	for body, want := range map[string]string{
		"\uFEFF" + `{"n":1}`:                        "",
		`{"s":"\"` + strings.Repeat("[", 40) + `"}`: "",
		" ":                      "empty",
		`{"n":1,"n":2}`:          `"/n" appears twice`,
		`{"N":1}`:                `"/N" is unknown`,
		`{"n":"hunter2"}`:        `"/n" has the wrong type`,
		`{"n":1} hunter2`:        "not valid JSON, at byte 8",
		`[]`:                     "kind of JSON value",
		strings.Repeat("[", 33):  "nests",
		strings.Repeat(" ", 101): ErrTooLarge.Error(),
	} {
		var v struct {
			N int    `json:"n"`
			S string `json:"s"`
		}
		err := readJSON(body, &v, json.RejectUnknownMembers(true))
		if (err == nil) != (want == "") || err != nil && (!strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2")) {
			t.Errorf("%s gave %v", body, err)
		}
	}
}

func FuzzDepth(f *testing.F) {
	f.Add([]byte(`{"a\\":["]"]}`), uint8(31))
	var depth func(v any) int
	depth = func(v any) (deepest int) {
		switch v := v.(type) {
		case []any:
			for _, item := range v {
				deepest = max(deepest, depth(item))
			}
		case map[string]any:
			for _, item := range v {
				deepest = max(deepest, depth(item))
			}
		default:
			return 0
		}
		return deepest + 1
	}
	f.Fuzz(func(t *testing.T, inner []byte, n uint8) {
		text := bytes.Join([][]byte{bytes.Repeat([]byte("["), int(n)), inner, bytes.Repeat([]byte("]"), int(n))}, nil)
		var v any
		if got := tooDeep(text); json.Unmarshal(text, &v) == nil && got != (depth(v) > MaxDepth) {
			t.Errorf("%s: too deep = %v", text, got)
		}
	})
}

func TestLimiter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := NewLimiter(0.5, 2)
		check := func(key string, want time.Duration) {
			t.Helper()
			if ok, wait := l.Allow(key); ok != (want == 0) || wait != want {
				t.Errorf("%s: %v, %v; want to wait %v", key, ok, wait, want)
			}
		}
		check("a", 0)
		check("a", 0)
		check("a", 2*time.Second)
		check("b", 0)
		time.Sleep(time.Second)
		check("a", time.Second)
		time.Sleep(time.Second)
		check("a", 0)
		for i := range maxLimiterKeys {
			l.Allow(strconv.Itoa(i))
		}
		if l.buckets.Len() != maxLimiterKeys {
			t.Errorf("it keeps %d keys", l.buckets.Len())
		}
		l = NewLimiter(0, 0)
		check("a", 0)
	})
}

func TestClientKey(t *testing.T) {
	proxies := []netip.Prefix{netip.MustParsePrefix("203.0.113.0/24")}
	for _, c := range []struct{ remote, forwarded, want string }{
		{"192.0.2.1:1", "192.0.2.9", "192.0.2.1"},
		{"[::ffff:192.0.2.1]:1", "", "192.0.2.1"},
		{"[2001:db8::1:2]:1", "", "2001:db8::/64"},
		{"203.0.113.1:1", "192.0.2.9, 192.0.2.2:80, 203.0.113.2", "192.0.2.2"},
		{"203.0.113.1:1", "192.0.2.9, junk", "203.0.113.1"},
	} {
		r := &http.Request{RemoteAddr: c.remote, Header: http.Header{"X-Forwarded-For": {c.forwarded}}}
		if got := ClientKey(r, proxies); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}
