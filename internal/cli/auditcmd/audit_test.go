package auditcmd

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/network/audit"
	"github.com/manyhands-mpc/manyhands/internal/network/identity"
	"github.com/manyhands-mpc/manyhands/internal/network/pki"
	"github.com/manyhands-mpc/manyhands/internal/network/pki/authority"
	"github.com/manyhands-mpc/manyhands/internal/network/store"
	"github.com/manyhands-mpc/manyhands/internal/platform/database"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"manyhands": func() {
		root := &cobra.Command{Use: "manyhands"}
		root.AddCommand(Commands()...)
		os.Exit(kit.Execute(context.Background(), root, os.Args[1:]))
	}})
}

func TestTranscripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"record": record, "replace": replace},
	})
}

// record DIR EVENT... starts the coordinator of a folder laid out like that of "manyhands dev", and
// has it log events of the given types.
func record(ts *testscript.TestScript, _ bool, args []string) {
	ctx, dir := context.Background(), ts.MkAbs(args[0])
	ca, err := authority.OpenOrCreate(dir)
	ts.Check(err)
	profile := pki.Profile{Role: pki.Coordinator, ID: "c1", Hosts: []string{"localhost"}}
	id, err := identity.Provision(ca, filepath.Join(dir, "coordinator"), profile, identity.Options{})
	ts.Check(err)
	db, err := database.Open(ctx, filepath.Join(dir, "coordinator", store.File), audit.Schema)
	ts.Check(err)
	defer db.Close()
	log, err := audit.Start(ctx, db, id)
	ts.Check(err)
	for _, kind := range args[1:] {
		ts.Check(db.Write(ctx, func(ctx context.Context, tx *database.Tx) error {
			return log.Append(ctx, tx, audit.Event{Type: kind})
		}))
	}
}

// replace FILE OLD NEW edits a file.
func replace(ts *testscript.TestScript, _ bool, args []string) {
	text := strings.Replace(ts.ReadFile(args[0]), args[1], args[2], 1)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(text), 0o600))
}
