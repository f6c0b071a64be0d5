package kit

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"
)

func addGlobalFlags(root *cobra.Command) {
	flags := root.PersistentFlags()
	flags.String(configFlag, "", "read flags from this YAML `file`")
	flags.Bool("json", false, "print results, errors and logs as JSON")
	flags.Var(&choice{"info", []string{"debug", "info", "warn", "error"}}, "log-level", "least `level` to log: debug, info, warn or error")
}

// A choice is a flag that takes one of a few words.
type choice struct {
	value   string
	allowed []string
}

func (c *choice) String() string { return c.value }
func (c *choice) Type() string   { return "string" }

func (c *choice) Set(value string) error {
	value = strings.ToLower(value)
	if !slices.Contains(c.allowed, value) {
		return fmt.Errorf("want one of %s", strings.Join(c.allowed, ", "))
	}
	c.value = value
	return nil
}

// flagText returns a flag's value, or "" if the command has no such flag.
func flagText(cmd *cobra.Command, name string) string {
	if flag := cmd.Flag(name); flag != nil {
		return flag.Value.String()
	}
	return ""
}

// JSON reports whether --json is set.
func JSON(cmd *cobra.Command) bool { return flagText(cmd, "json") == "true" }

func jsonByEnvironment() bool {
	set, _ := strconv.ParseBool(os.Getenv(envName("json"))) // false on error
	return set
}

// Print writes the command's result to stdout: value under --json, and
// otherwise the formatted text as a line.
func Print(cmd *cobra.Command, value any, format string, args ...any) error {
	if JSON(cmd) {
		return writeJSON(cmd.OutOrStdout(), value)
	}
	return writeLine(cmd.OutOrStdout(), format, args)
}

// Say writes a line of narration to stderr, unless --json is set.
func Say(cmd *cobra.Command, format string, args ...any) {
	if !JSON(cmd) {
		_ = writeLine(cmd.ErrOrStderr(), format, args) // the work matters more than its narration
	}
}

// Logger returns a logger to stderr that follows --log-level and --json.
func Logger(cmd *cobra.Command) *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(flagText(cmd, "log-level"))) // stays at info without the flag
	options := &slog.HandlerOptions{Level: level}
	if JSON(cmd) {
		return slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), options))
	}
	return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), options))
}

func writeLine(w io.Writer, format string, args []any) error {
	_, err := fmt.Fprintln(w, printable(strings.TrimSuffix(fmt.Sprintf(format, args...), "\n")))
	return err
}

func writeJSON(w io.Writer, value any) error {
	line, err := json.Marshal(value, json.Deterministic(true), jsontext.AllowInvalidUTF8(true))
	if err == nil {
		_, err = w.Write(append(line, '\n'))
	}
	return err
}

// Table aligns rows whose cells are separated by tabs.
func Table(rows []string) string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	_, _ = io.WriteString(w, strings.Join(rows, "\n")) // a Builder never fails
	_ = w.Flush()
	return text.String()
}
