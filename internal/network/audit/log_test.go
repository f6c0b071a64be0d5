package audit

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/manyhands-mpc/manyhands/internal/network/api"
	"github.com/manyhands-mpc/manyhands/internal/platform/database"
	"github.com/manyhands-mpc/manyhands/internal/testenv"
	"github.com/manyhands-mpc/manyhands/internal/testenv/benchv"
)

func openDatabase(t testing.TB, source string) *database.DB {
	db := must(database.Open(t.Context(), source, Schema))
	t.Cleanup(func() { db.Close() })
	return db
}

func TestTheChainIsGaplessUnderConcurrencyAndRollbacks(t *testing.T) {
	t.Run("sqlite", func(t *testing.T) { testChain(t, filepath.Join(t.TempDir(), "db")) })
	t.Run("postgres", func(t *testing.T) { testChain(t, testenv.Postgres(t)) })
}

func testChain(t *testing.T, source string) {
	const writers, rounds = 3, 9
	n, undo := newNetwork(t), errors.New("undo")
	var wg sync.WaitGroup
	for range 2 {
		db := openDatabase(t, source)
		log := must(Start(t.Context(), db, n.coordinator()))
		for range writers {
			wg.Go(func() {
				for round := range rounds {
					err := db.Write(t.Context(), func(ctx context.Context, tx *database.Tx) error {
						if err := log.Append(ctx, tx, Event{Type: KeySigned}, Event{Type: "CUSTOM"}); err != nil || round%3 > 0 {
							return err
						}
						return undo
					})
					if err != nil && !errors.Is(err, undo) {
						t.Error(err)
					}
				}
			})
		}
	}
	wg.Wait()

	db := openDatabase(t, source)
	for _, statement := range []string{`DELETE FROM audit_log`, `UPDATE audit_log SET entry = ''`} {
		_, err := db.Exec(t.Context(), statement)
		wantError(t, err, "append-only")
	}
	report, err := Verify(n.trust, FromDatabase(t.Context(), db, 1))
	if want := int64(2 + 2*writers*(rounds*2/3)*2); err != nil || report.Entries != want || len(report.Coordinators) != 2 {
		t.Fatalf("%+v, %v; want %d entries", report, err, want)
	}
}

func TestExportResumes(t *testing.T) {
	n, db := newNetwork(t), openDatabase(t, filepath.Join(t.TempDir(), "db"))
	log := must(Start(t.Context(), db, n.coordinator()))
	var file bytes.Buffer
	next := int64(1)
	for _, count := range []int{2, 0, pageSize + 1} {
		events := make([]Event, count)
		for i := range events {
			events[i] = Event{Type: KeySigned, Details: map[string]string{"note": "é\n<\u2028"}}
		}
		check(db.Write(t.Context(), func(ctx context.Context, tx *database.Tx) error { return log.Append(ctx, tx, events...) }))
		next = must(Export(&file, FromDatabase(t.Context(), db, next), next))
	}
	if report := must(Verify(n.trust, FromJSONLines(bytes.NewReader(file.Bytes())))); report.Entries != pageSize+4 || next != pageSize+5 {
		t.Errorf("%d entries, next %d", report.Entries, next)
	}

	crlf := strings.ReplaceAll(file.String(), "\n", " \r\n\r\n")
	utf16 := must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf))
	for _, saved := range []string{"\ufeff" + crlf, utf16} {
		var again bytes.Buffer
		if must(Export(&again, FromJSONLines(strings.NewReader(saved)), 1)); !bytes.Equal(again.Bytes(), file.Bytes()) {
			t.Error("a file saved on Windows reads differently")
		}
	}
	_, err := Verify(n.trust, FromJSONLines(strings.NewReader(strings.Repeat("x", 2*MaxEntrySize))))
	wantError(t, err, "longer than the limit")
}

// This checks an entry the way §22.4 describes it, with none of the package's parsing.
func TestEntriesAreCanonicalAndSigned(t *testing.T) {
	public, key, _ := ed25519.GenerateKey(nil)
	rapid.Check(t, func(t *rapid.T) {
		line := must(signEntry(key, 7, epoch, link{"c", firstPrevHash}, Event{
			Type:      "T" + rapid.String().Draw(t, "type"),
			AccountID: rapid.String().Draw(t, "account"),
			KeyID:     rapid.String().Draw(t, "key"),
			Details:   rapid.MapOf(rapid.StringN(0, 4, -1), rapid.Float64Range(-1e30, 1e30)).Draw(t, "details"),
		}))
		canonical := func(value any) []byte {
			text := jsontext.Value(must(json.Marshal(value)))
			check(text.Canonicalize())
			return text
		}
		var members map[string]any
		check(json.Unmarshal(line, &members))
		if !bytes.Equal(canonical(members), line) || members["timestamp"] != "2026-03-25T14:32:00.120Z" {
			t.Fatalf("not canonical: %s", line)
		}
		var signature api.Bytes
		check(signature.UnmarshalText([]byte(members["coordinator_sig"].(string))))
		delete(members, "coordinator_sig")
		if !ed25519.Verify(public, canonical(members), signature) {
			t.Fatal("bad signature")
		}
		must(parseEntry(line))
	})

	for want, event := range map[string]Event{
		"no type":           {},
		"not a JSON object": {Type: "T", Details: []int{1}},
		"duplicate":         {Type: "T", Details: map[string]int{"prev_hash": 1}},
		"larger than":       {Type: "T", KeyID: strings.Repeat("x", MaxEntrySize)},
	} {
		_, err := signEntry(key, 1, epoch, link{}, event)
		wantError(t, err, want)
	}
}

var signedEvent = Event{Type: KeySigned, AccountID: strings.Repeat("a", 64), KeyID: strings.Repeat("k", 36)}

// BenchmarkAppend leaves out the commit, which the caller's own change pays for.
func BenchmarkAppend(b *testing.B) {
	db := openDatabase(b, filepath.Join(b.TempDir(), "db"))
	log := must(Start(b.Context(), db, newNetwork(b).coordinator()))
	check(db.Write(b.Context(), func(ctx context.Context, tx *database.Tx) error {
		defer benchv.Report(b)()
		for b.Loop() {
			check(log.Append(ctx, tx, signedEvent))
		}
		return nil
	}))
}

func BenchmarkVerify1000Entries(b *testing.B) {
	n := newNetwork(b)
	w := n.start(n.coordinator())
	for range 999 {
		w.add(signedEvent)
	}
	defer benchv.Report(b)()
	for b.Loop() {
		must(n.verify())
	}
}
