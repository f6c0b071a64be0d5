package endpoint

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/manyhands-mpc/manyhands/internal/platform/serve"
	"github.com/manyhands-mpc/manyhands/internal/wallet/api"
)

const uploadTime = 4 * time.Minute

// A Request is an HTTP request whose body can be read more than once.
type Request struct {
	*http.Request
	Writer http.ResponseWriter // for headers only
	body   []byte
}

// Bytes returns the body, if it has at most limit bytes.
func (r *Request) Bytes(limit int64) (_ []byte, err error) {
	if r.body == nil {
		if limit > api.MaxRequest { // A backup needs longer to arrive than the server allows others.
			_ = http.NewResponseController(r.Writer).SetReadDeadline(time.Now().Add(uploadTime))
		}
		if r.body, err = serve.ReadBody(r.Writer, r.Request, limit); err != nil {
			return nil, refusal(err)
		}
	}
	return r.body, nil
}

// Decode reads the body as JSON.
func (r *Request) Decode(v any) error {
	body, err := r.Bytes(api.MaxRequest)
	if err != nil {
		return err
	}
	r.Body = io.NopCloser(bytes.NewReader(body))
	if err := serve.ReadJSON(r.Writer, r.Request, api.MaxRequest, v); err != nil {
		return refusal(err)
	}
	return nil
}

func refusal(err error) error {
	if errors.Is(err, serve.ErrTooLarge) {
		return api.Errorf(api.TooLarge, "%v", err)
	}
	return api.Errorf(api.InvalidRequest, "%v", err)
}

// SignedBy checks the owner's signature of the request. See [api.OwnerKey.Sign].
func (r *Request) SignedBy(owner api.Owner, token string) error {
	body, err := r.Bytes(api.MaxRequest)
	if err != nil {
		return err
	}
	return owner.Verify(r.Header.Get(api.HeaderOwner), r.URL.Path, token, body)
}

// Presents reports, in constant time, whether a header holds secret. An empty
// secret matches nothing.
func (r *Request) Presents(header, secret string) bool {
	got, want := sha256.Sum256([]byte(r.Header.Get(header))), sha256.Sum256([]byte(secret))
	return secret != "" && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

// CheckSecret refuses a secret that is short, or that a header cannot carry.
func CheckSecret(name, secret string) error {
	const shortest, longest = 16, 512
	unfit := func(r rune) bool { return r <= ' ' || r > '~' }
	if len(secret) < shortest || len(secret) > longest || strings.ContainsFunc(secret, unfit) {
		return api.Errorf(api.InvalidRequest, "%s must be %d to %d ASCII characters, with no spaces", name, shortest, longest)
	}
	return nil
}
