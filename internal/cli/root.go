// Package cli assembles the manyhands command from the commands of each mode.
package cli

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/cli/networkcmd"
	"github.com/manyhands-mpc/manyhands/internal/platform/serve"
)

// Main runs the command line and returns the exit code.
func Main() int {
	if err := serve.DisableCoreDumps(); err != nil {
		fmt.Fprintln(os.Stderr, "warning: core dumps, which could hold secrets, are not disabled:", err)
	}
	defer serve.RaiseHeapFloor()()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	return kit.Execute(ctx, newRoot(), os.Args[1:])
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "manyhands",
		Short: "Self-hosted threshold signing",
		Long: `manyhands is self-hosted threshold signing. A private key exists only as
shares, and enough holders together make an ordinary signature.

A flag such as --log-level can also be set by MANYHANDS_LOG_LEVEL, or by the key
log-level in the YAML file that --config names.`,
		Example: "  manyhands demo",
		Version: currentBuild().Version,
	}
	add := func(title string, commands ...*cobra.Command) {
		for _, command := range commands {
			if !root.ContainsGroup(title) {
				root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
			}
			command.GroupID = title
			root.AddCommand(command)
		}
	}
	demo := networkcmd.Demo()
	demo.AddCommand(demos()...)
	add(groupStart, demo)
	for _, entry := range commands() {
		add(entry.group, entry.commands...)
	}
	root.AddCommand(versionCommand(), completionCommand())
	return root
}
