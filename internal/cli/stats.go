package cli

import (
	"context"
	"fmt"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/regen/regen/internal/stats"
)

func statsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "stats",
		Short: "Show the fleet's hits, renders and queue",
		Long:  "Show the whole fleet's counts. Other instances' may be a minute behind.",
		Args:  noArgs,
	}
	window := cmd.Flags().String("window", "24h", "`DURATION` to look back, from 1m to 7d")
	return operate(cmd, func(ctx context.Context, c *client, out *output, _ []string) error {
		var r stats.Report
		if err := c.get(ctx, "/v1/stats", query("window", *window), &r); err != nil {
			return err
		}
		return out.show(r, func() {
			t := r.Totals
			out.row("since", moment(r.From))
			out.row("hit rate", percent(r.HitRate))
			out.row("hits", humanize.Comma(t.Hits))
			out.row("stale", humanize.Comma(t.Stale))
			out.row("misses", humanize.Comma(t.Misses))
			out.row("bypasses", humanize.Comma(t.Bypasses))
			out.row("renders", humanize.Comma(t.Renders))
			out.row("render failures", humanize.Comma(t.RenderFailures))
			out.row("store errors", humanize.Comma(t.StoreErrors))
			out.row("purges", humanize.Comma(t.Purges))
			out.row("origin time saved", span(t.SavedSeconds))
			if q := r.Queue; q != nil {
				out.row("queue", fmt.Sprintf("%d waiting, %d in flight", q.Waiting, q.InFlight))
				out.row("dead letters", humanize.Comma(q.DeadLetters))
				out.field("queue error", q.Error)
			}
		})
	})
}
