package database_test

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/fstest"

	"github.com/manyhands-mpc/manyhands/internal/platform/database"
	"github.com/manyhands-mpc/manyhands/internal/testenv"
)

const insert = "INSERT INTO items (name) VALUES ($1)"

var (
	ctx        = context.Background()
	errRefused = errors.New("refused")
	items      = schema("items", `
		CREATE TABLE items (id {{serial}}, name TEXT NOT NULL UNIQUE, data {{blob}}, n BIGINT NOT NULL DEFAULT 0);
		CREATE TABLE parts (item TEXT NOT NULL REFERENCES items (name));`)
)

func schema(name string, steps ...string) database.Schema {
	migrations := fstest.MapFS{}
	for i, step := range steps {
		migrations["migrations/"+string(rune('1'+i))+"_step.sql"] = &fstest.MapFile{Data: []byte("-- +goose Up\n" + step)}
	}
	return database.Schema{Name: name, Migrations: migrations}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, source string, schemas ...database.Schema) *database.DB {
	t.Helper()
	db, err := database.Open(ctx, source, schemas...)
	must(t, err)
	t.Cleanup(func() { must(t, db.Close()) })
	return db
}

func sqlitePath(t testing.TB) string { return filepath.Join(t.TempDir(), "new folder?#%", "test.db") }

func bothDialects(t *testing.T, test func(t *testing.T, source string)) {
	t.Run("sqlite", func(t *testing.T) { test(t, sqlitePath(t)) })
	t.Run("postgres", func(t *testing.T) { test(t, testenv.Postgres(t)) })
}

func exec(t testing.TB, db *database.DB, query string, args ...any) {
	t.Helper()
	_, err := db.Exec(ctx, query, args...)
	must(t, err)
}

func wantNames(t *testing.T, db database.Querier, want string) {
	t.Helper()
	rows, err := db.QueryContext(ctx, "SELECT name FROM items ORDER BY name")
	must(t, err)
	defer rows.Close()
	var names []string
	for rows.Next() {
		var name string
		must(t, rows.Scan(&name))
		names = append(names, name)
	}
	must(t, rows.Err())
	if got := strings.Join(names, " "); got != want {
		t.Errorf("items are %q, want %q", got, want)
	}
}

func TestOneTextServesBothDialects(t *testing.T) {
	bothDialects(t, func(t *testing.T, source string) {
		db := open(t, source, items)
		exec(t, db, "INSERT INTO items (data, n, name) VALUES ($3, $2, $1)", "a", int64(1)<<60, []byte{0, 255})
		var id, n int64
		var data []byte
		must(t, db.QueryRowContext(ctx, "SELECT id, n, data FROM items WHERE name = $1 OR name = $1", "a").Scan(&id, &n, &data))
		if id != 1 || n != 1<<60 || !bytes.Equal(data, []byte{0, 255}) {
			t.Errorf("read back %d, %d, %x", id, n, data)
		}
		if _, err := db.Exec(ctx, insert, "a"); !database.IsDuplicate(err) {
			t.Errorf("a duplicate gave %v", err)
		}
		if _, err := db.Exec(ctx, "INSERT INTO parts VALUES ('none')"); err == nil || database.IsDuplicate(err) {
			t.Errorf("a dangling reference gave %v", err)
		}
		if changed, err := db.Exec(ctx, "DELETE FROM items"); changed != 1 || err != nil {
			t.Errorf("deleted %d: %v", changed, err)
		}
	})
}

func TestFailedWritesLeaveNothing(t *testing.T) {
	bothDialects(t, func(t *testing.T, source string) {
		db := open(t, source, items)
		var leaked *database.Tx
		afterInsert := func(then func(context.Context, *database.Tx) error) error {
			return db.Write(ctx, func(ctx context.Context, tx *database.Tx) error {
				leaked = tx
				_, err := tx.ExecContext(ctx, insert, "undone")
				must(t, err)
				wantNames(t, tx, "undone")
				wantNames(t, db, "")
				return then(ctx, tx)
			})
		}
		if err := afterInsert(func(context.Context, *database.Tx) error { return errRefused }); !errors.Is(err, errRefused) {
			t.Errorf("an error became %v", err)
		}
		err := afterInsert(func(ctx context.Context, tx *database.Tx) error {
			_, _ = tx.ExecContext(ctx, insert, "undone")
			if err := tx.QueryRowContext(ctx, "SELECT 1").Scan(new(int)); !database.IsDuplicate(err) {
				t.Errorf("a read in a doomed transaction gave %v", err)
			}
			return nil
		})
		if !database.IsDuplicate(err) {
			t.Errorf("an ignored error became %v", err)
		}
		err = afterInsert(func(ctx context.Context, _ *database.Tx) error {
			_, err := db.Exec(ctx, insert, "nested")
			return err
		})
		if err == nil {
			t.Error("Write ran inside Write")
		}
		func() {
			defer func() {
				if recover() == nil {
					t.Error("the panic was swallowed")
				}
			}()
			_ = afterInsert(func(context.Context, *database.Tx) error { panic("oops") })
		}()
		if _, err := leaked.ExecContext(ctx, insert, "late"); !errors.Is(err, sql.ErrTxDone) {
			t.Errorf("a finished Tx gave %v", err)
		}
		exec(t, db, insert, "kept")
		wantNames(t, db, "kept")
	})
}

func TestLockPreventsLostUpdates(t *testing.T) {
	bothDialects(t, func(t *testing.T, source string) {
		handles := []*database.DB{open(t, source, items), open(t, source, items)}
		exec(t, handles[0], insert, "counter")
		var wg sync.WaitGroup
		for i := range 20 {
			wg.Go(func() {
				err := handles[i%2].Write(ctx, func(ctx context.Context, tx *database.Tx) error {
					var n int
					if err := errors.Join(tx.Lock(ctx, "counter"), tx.QueryRowContext(ctx, "SELECT n FROM items").Scan(&n)); err != nil {
						return err
					}
					_, err := tx.ExecContext(ctx, "UPDATE items SET n = $1", n+1)
					return err
				})
				if err != nil {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		var n int
		must(t, handles[0].QueryRowContext(ctx, "SELECT n FROM items").Scan(&n))
		if n != 20 {
			t.Errorf("counted to %d", n)
		}
	})
}

func TestMigrations(t *testing.T) {
	bothDialects(t, func(t *testing.T, source string) {
		steps := []string{"CREATE TABLE runs (n BIGINT);", "INSERT INTO runs VALUES ({{if sqlite}}1{{end}}{{if postgres}}2{{end}});"}
		var wg sync.WaitGroup
		for range 4 {
			wg.Go(func() {
				db, err := database.Open(ctx, source, items, schema("runs", steps...))
				if err != nil {
					t.Error(err)
					return
				}
				db.Close()
			})
		}
		wg.Wait()

		if _, err := database.Open(ctx, source, schema("runs", steps[0])); !errors.Is(err, database.ErrNewer) {
			t.Errorf("an older release gave %v", err)
		}
		if _, err := database.Open(ctx, source, schema("runs", append(steps, "DELETE FROM runs;\nNONSENSE;")...)); err == nil {
			t.Error("a broken migration passed")
		}
		db := open(t, source, schema("runs", steps...))
		var sum int
		must(t, db.QueryRowContext(ctx, "SELECT SUM(n) FROM runs").Scan(&sum))
		if want := map[database.Dialect]int{database.SQLite: 1, database.Postgres: 2}[db.Dialect()]; sum != want {
			t.Errorf("the sum is %d, want %d", sum, want)
		}
	})
}

func TestPostgresRestart(t *testing.T) {
	server := testenv.PostgresServer(t)
	reader, writer := open(t, server.URL, items), open(t, server.URL, items)
	exec(t, writer, insert, "before")
	wantNames(t, reader, "before")

	server.Stop()
	server.Start()
	exec(t, writer, insert, "after")
	wantNames(t, reader, "after before")

	server.Stop()
	if _, err := writer.Exec(ctx, insert, "never"); err == nil || reader.Ping(ctx) == nil {
		t.Error("a stopped server answered")
	}
	server.Start()
	must(t, reader.Ping(ctx))
}

func TestPasswordsStayOutOfErrors(t *testing.T) {
	t.Chdir(t.TempDir())
	closed := testenv.FreeAddress(t)
	for _, source := range []string{
		"postgres://me:hunter2@" + closed + "/db",
		"postgres://" + closed + "/db?password=hunter2",
		"postgres://" + closed + "/db?password=hunter2&sslmode=odd",
		"postgres://me:hunter2%zz@" + closed + "/db",
		"postgres://me:hunter2@127.0.0.1:port/db",
		"postgres://" + closed + "/hunter2@" + closed + "/db",
		"postgres://" + closed + "?hunter2@" + closed + "/db",
		"mysql://me:hunter2@" + closed + "/db",
		"me:hunter2@" + closed + "/db",
		"host=127.0.0.1 password=hunter2",
	} {
		if _, err := database.Open(ctx, source); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", source, err)
		}
	}
}

func TestWriteAhead(t *testing.T) {
	bothDialects(t, func(t *testing.T, source string) {
		db := open(t, source, items)
		ahead := func(name string, want int64) func() error {
			changed, durable, err := db.ExecAhead(ctx, insert+" ON CONFLICT DO NOTHING", name)
			if must(t, err); changed != want {
				t.Errorf("%s changed %d rows", name, changed)
			}
			return durable
		}
		first, again := ahead("a", 1), ahead("a", 0)
		exec(t, db, insert, "b")
		wantNames(t, db, "a b")
		must(t, errors.Join(first(), again(), first()))

		must(t, ahead("c", 1)())
		wantNames(t, db, "a b c")

		// A caller that takes its time keeps no other process from writing.
		slow := ahead("d", 1)
		exec(t, open(t, source, items), insert, "e")
		wantNames(t, db, "a b c d e")
		must(t, slow())
	})
}
