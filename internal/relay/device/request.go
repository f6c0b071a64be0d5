package device

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/manyhands-mpc/manyhands/internal/chain/review"
	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/hd"
	"github.com/manyhands-mpc/manyhands/internal/mpc/scheme"
)

// The kinds of request.
const (
	// Message signs the payload. ECDSA signs its SHA-256 hash.
	Message = "message"
	// Digest signs 32 bytes as they are, which no device can explain to its user.
	Digest = "digest"
)

// MaxPayload is the size of the largest thing that can be signed.
const MaxPayload = 256 << 10

// A Request is what one device asks the others to sign.
type Request struct {
	Key     string
	Kind    string
	Payload []byte
	// Path and Taproot select a child of the key, as in [scheme.Derivation].
	Path    string
	Taproot bool
}

// A Result has a request's one signature. Every signer gets the same.
type Result struct {
	Key        string      `json:"key"`
	Scheme     scheme.Name `json:"scheme"`
	Signatures []Signature `json:"signatures"`
}

// A Signature is in hex, with all that is needed to verify it.
type Signature struct {
	PublicKey string `json:"public_key"`
	// Signed is the scheme's input: for ECDSA, the digest.
	Signed     string `json:"signed"`
	Signature  string `json:"signature"`
	RecoveryID *byte  `json:"recovery_id,omitzero"`
}

const (
	requestVersion = 1
	maxFieldSize   = 256
)

func (r Request) encode() []byte {
	w := codec.NewWriter(requestVersion)
	for _, field := range []string{r.Key, r.Kind, r.Path} {
		w.Bytes([]byte(field))
	}
	w.Bool(r.Taproot)
	w.Bytes(r.Payload)
	return w.Finish()
}

func parseRequest(b []byte) (Request, error) {
	r := codec.NewReader(requestVersion, b)
	text := func() string { return string(r.Bytes(maxFieldSize)) }
	request := Request{Key: text(), Kind: text(), Path: text(), Taproot: r.Bool(), Payload: r.Bytes(MaxPayload)}
	return request, r.Finish()
}

// A job is a request as a device understands it: what to show, and what to sign.
type job struct {
	title      string
	rows       []Row
	message    []byte
	derivation scheme.Derivation
}

func (r Request) prepare(key *scheme.Key) (*job, error) {
	if len(r.Payload) > MaxPayload {
		return nil, fmt.Errorf("a device signs at most %d KiB", MaxPayload>>10)
	}
	path, err := hd.ParsePath(r.Path)
	if err != nil {
		return nil, err
	}

	var j *job
	switch r.Kind {
	case Message:
		j = prepareMessage(key, r.Payload)
	case Digest:
		j, err = prepareDigest(r.Payload)
	default:
		err = errors.New("the request is of a kind that this version cannot show")
	}
	if err != nil {
		return nil, err
	}
	j.derivation = scheme.Derivation{Path: path, Taproot: r.Taproot}
	if err := key.CheckMessage(j.message, j.derivation); err != nil {
		return nil, err
	}

	about := fmt.Sprintf("%s (%s)", r.Key, key.Scheme())
	if len(path) > 0 {
		about += ", child " + path.String()
	}
	if r.Taproot {
		about += ", Taproot output key"
	}
	j.rows = append([]Row{{"Key", about}}, j.rows...)
	return j, nil
}

var blindWarning = Row{"Warning", "this device cannot tell what these bytes mean; they may authorise any transaction"}

func prepareMessage(key *scheme.Key, message []byte) *job {
	j := &job{title: "Sign a message", message: message}
	if key.Scheme() == scheme.ECDSA {
		digest := sha256.Sum256(message)
		j.message = digest[:]
	}
	text := string(message)
	binary := func(r rune) bool { return unicode.IsControl(r) && !strings.ContainsRune("\t\r\n", r) }
	if utf8.ValidString(text) && !strings.ContainsFunc(text, binary) {
		j.rows = []Row{{"Text", quote(text)}}
		// Chains sign hashes, and some 2⁴⁵ tries find a transaction whose hash is all text.
		if len(message) == sha256.Size {
			j.rows = append(j.rows, Row{"Warning", "32 bytes can be a transaction's hash; decline unless the text makes sense"})
		}
	} else {
		j.rows = []Row{{"Bytes", hex.EncodeToString(message)}, blindWarning}
	}
	j.rows = append(j.rows, Row{"Length", fmt.Sprintf("%d bytes", len(message))})
	return j
}

func prepareDigest(digest []byte) (*job, error) {
	if len(digest) != sha256.Size {
		return nil, fmt.Errorf("a digest has 32 bytes, and this one has %d", len(digest))
	}
	return &job{
		title:   "Sign a digest",
		rows:    []Row{{"Digest", hex.EncodeToString(digest)}, blindWarning},
		message: digest,
	}, nil
}

func (j *job) result(r Request, key *scheme.Key, made scheme.Signature) (Result, error) {
	public, err := key.Derive(j.derivation)
	if err != nil {
		return Result{}, err
	}
	signature := Signature{
		PublicKey: hex.EncodeToString(public),
		Signed:    hex.EncodeToString(j.message),
		Signature: hex.EncodeToString(made.Bytes),
	}
	if key.Scheme() == scheme.ECDSA {
		signature.RecoveryID = &made.RecoveryID
	}
	return Result{Key: r.Key, Scheme: key.Scheme(), Signatures: []Signature{signature}}, nil
}

// quote keeps to ASCII if the text has anything that [strconv.Quote] would let hide.
func quote(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return strconv.IsPrint(r) && !review.Visible(r) }) {
		return strconv.QuoteToASCII(text)
	}
	return strconv.Quote(text)
}

// printable spells out whatever could move a cursor, reverse text or hide on a screen.
func printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if strconv.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

func printableRows(rows []Row) []Row {
	for i, row := range rows {
		rows[i] = Row{printable(row.Label), printable(row.Value)}
	}
	return rows
}
