package admincmd

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/manyhands-mpc/manyhands/client"
	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/cli/profile"
	"github.com/manyhands-mpc/manyhands/internal/network/store"
)

// sharesOf returns the shares that a known node has of active keys.
func sharesOf(ctx context.Context, records *store.Store, node string) ([]store.Share, error) {
	nodes, err := records.Nodes(ctx)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(nodes, func(n store.Node) bool { return n.ID == node }) {
		return nil, kit.Hint(fmt.Errorf("no node %q has ever connected", node), `"manyhands status" shows the ids`)
	}
	shares := []store.Share{}
	err = records.EachShare(ctx, node, func(share store.Share) error {
		shares = append(shares, share)
		return nil
	})
	return shares, err
}

func sharesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "shares NODE",
		Short:   "List the keys of which a node or delegate holds a share; metadata only",
		Example: "  manyhands admin shares NODE_ID --dir coordinator",
		Args:    cobra.ExactArgs(1),
	}
	withStore := storeFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withStore(cmd.Context(), func(records *store.Store) error {
			shares, err := sharesOf(cmd.Context(), records, args[0])
			if err != nil {
				return err
			}
			var text strings.Builder
			for _, s := range shares {
				fmt.Fprintf(&text, "%s  seat %d  %d-of-%d%s\n", s.KeyID, s.Seat, s.T, s.N, shareNotes(s))
			}
			return kit.Print(cmd, map[string]any{"node_id": args[0], "count": len(shares), "shares": shares}, "%sshares: %d", &text, len(shares))
		})
	}
	return cmd
}

func shareNotes(s store.Share) (notes string) {
	if s.Count() > 0 {
		notes += fmt.Sprintf("  %d with the user", s.Count())
	}
	if s.Seat > s.N-s.Count() {
		notes += "  to be collected"
	}
	if s.Stale {
		notes += "  stale"
	}
	return notes
}

type drainReport struct {
	Moved     int               `json:"moved"`
	NeedOwner []store.Share     `json:"need_owner"`
	Failed    map[string]string `json:"failed"` // by key id
}

func drainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drain NODE",
		Short: "Move keys off a node that is lost, revoked or retiring",
		Long: `Reshare every key on a node whose steward is this account, to groups without that
node, and list the keys that only their owners can move. It can be interrupted:
running it again takes up the keys that are left.`,
		Example: "  manyhands admin drain NODE_ID --dir coordinator --account steward",
		Args:    cobra.ExactArgs(1),
	}
	withStore := storeFlags(cmd)
	also := cmd.Flags().StringSlice("exclude", nil, "`ids` of further nodes that must get no share")
	return profile.Run(cmd, func(ctx context.Context, p *profile.Profile, args []string) error {
		var shares []store.Share
		err := withStore(ctx, func(records *store.Store) (err error) {
			shares, err = sharesOf(ctx, records, args[0])
			return err
		})
		if err != nil {
			return err
		}
		report := drain(ctx, p, shares, append(*also, args[0]), kit.NewProgress(cmd, "moving keys"))
		if err := kit.Print(cmd, report, "%s", report); err != nil || ctx.Err() != nil {
			return cmp.Or(err, ctx.Err())
		}
		if len(report.Failed) > 0 {
			return fmt.Errorf("%d keys could not be moved; run the command again once the cause is gone", len(report.Failed))
		}
		return nil
	})
}

func drain(ctx context.Context, p *profile.Profile, shares []store.Share, exclude []string, progress *kit.Progress) drainReport {
	defer progress.Done()
	const atOnce = 4
	report := drainReport{NeedOwner: []store.Share{}, Failed: map[string]string{}}
	var mu sync.Mutex
	var moving errgroup.Group
	moving.SetLimit(atOnce)
	for _, share := range shares {
		moving.Go(func() error {
			movable := share.Steward == p.Token.Account() && share.Count() == 0
			var err error
			if movable {
				_, err = p.Reshare(ctx, share.KeyID, client.ReshareOptions{AsSteward: true, ExcludeNodes: exclude})
			}
			mu.Lock()
			defer mu.Unlock()
			switch {
			case !movable:
				report.NeedOwner = append(report.NeedOwner, share)
			case err == nil:
				report.Moved++
			case ctx.Err() == nil:
				report.Failed[share.KeyID] = err.Error()
			}
			progress.Set(report.Moved+len(report.NeedOwner)+len(report.Failed), len(shares))
			return nil
		})
	}
	_ = moving.Wait() // failures are in the report
	return report
}

func (r drainReport) String() string {
	lines := []string{fmt.Sprintf("keys moved: %d", r.Moved)}
	for _, share := range r.NeedOwner {
		lines = append(lines, fmt.Sprintf("needs its owner: %s (account %s)", share.KeyID, share.Owner))
	}
	for id, cause := range r.Failed {
		lines = append(lines, fmt.Sprintf("failed: %s: %s", id, cause))
	}
	return strings.Join(lines, "\n")
}
