package auditcmd

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/network/audit"
	"github.com/manyhands-mpc/manyhands/internal/network/cluster"
	"github.com/manyhands-mpc/manyhands/internal/network/identity"
	"github.com/manyhands-mpc/manyhands/internal/network/pki"
	"github.com/manyhands-mpc/manyhands/internal/network/store"
	"github.com/manyhands-mpc/manyhands/internal/platform/database"
	"github.com/manyhands-mpc/manyhands/internal/platform/files"
)

// A source is the flags that say where the log is.
type source struct {
	cmd      *cobra.Command
	dir      *string
	database func(string) string
}

func addSourceFlags(cmd *cobra.Command) source {
	return source{cmd, kit.DirFlag(cmd, "coordinator"), kit.DatabaseFlag(cmd)}
}

// folder returns the coordinator's own folder. That of "manyhands dev" is one level down.
func (s source) folder() string {
	dir := *s.dir
	if !s.cmd.Flags().Changed("dir") && !files.Exists(dir) {
		if dev := filepath.Join(filepath.Dir(dir), "dev"); files.Exists(dev) {
			dir = dev
		}
	}
	return cluster.CoordinatorDir(dir)
}

// entries streams the exported files, one after another, or else the database from an entry on.
func (s source) entries(paths []string, from int64) audit.Entries {
	return func(yield func([]byte, error) bool) {
		read := func(entries audit.Entries) bool {
			for line, err := range entries {
				if err == nil {
					err = s.cmd.Context().Err()
				}
				if !yield(line, err) || err != nil {
					return false
				}
			}
			return true
		}
		if len(paths) == 0 {
			read(s.fromDatabase(from))
		}
		for _, path := range paths {
			if !read(s.fromFile(path)) {
				return
			}
		}
	}
}

func (s source) fromFile(path string) audit.Entries {
	return func(yield func([]byte, error) bool) {
		r := s.cmd.InOrStdin()
		if path != "-" {
			file, err := os.Open(path)
			if err != nil {
				yield(nil, err)
				return
			}
			defer file.Close()
			r = file
		}
		audit.FromJSONLines(r)(yield)
	}
}

func (s source) fromDatabase(from int64) audit.Entries {
	return func(yield func([]byte, error) bool) {
		db, err := s.openDatabase()
		if err != nil {
			yield(nil, err)
			return
		}
		defer db.Close()
		audit.FromDatabase(s.cmd.Context(), db, from)(yield)
	}
}

// openDatabase neither makes a database nor migrates one.
func (s source) openDatabase() (*database.DB, error) {
	file := filepath.Join(s.folder(), store.File)
	location := s.database(file)
	switch {
	case files.Exists(location) || strings.Contains(location, "://"):
	case location == file:
		return nil, kit.Hint(fmt.Errorf("there is no database at %s", file),
			"give an exported file, a coordinator's folder with --dir, or --database")
	default: // not quoted, since a mistyped URL may hold a password
		return nil, kit.Usagef("--database is neither a postgres:// URL nor a file that exists")
	}
	return database.Open(s.cmd.Context(), location)
}

// caFlag adds --ca. Its result loads that certificate, or else the one that the coordinator pins.
func (s source) caFlag() func() (*pki.Trust, error) {
	flag := s.cmd.Flags().String("ca", "", "`file` of the network's CA certificate (default: the coordinator's ca.pem)")
	return func() (*pki.Trust, error) {
		text, err := files.ReadText(cmp.Or(*flag, filepath.Join(s.folder(), identity.CAFile)), pki.MaxFileSize)
		if err != nil {
			return nil, kit.Hint(err, "give the network's ca.pem with --ca")
		}
		return pki.NewTrust(text)
	}
}
