package cli

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/regen/regen/idempotency"
)

func idempotencyStatsCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "stats", Short: "Show the records' counts, what replays have saved, and what waits to be settled", Args: noArgs}
	return operate(cmd, func(ctx context.Context, c *client, out *output, _ []string) error {
		var s idempotency.Stats
		if err := c.get(ctx, "/v1/idempotency/stats", nil, &s); err != nil {
			return err
		}
		return out.show(s, func() {
			out.row("records", fmt.Sprintf("%d (%d running, %d completed, %d failed)", s.Entries, s.Running, s.Completed, s.Failed))
			out.row("unknown outcomes", s.Unknown)
			out.row("size", size(s.Bytes))
			out.row("replays", humanize.Comma(s.Hits))
			out.row("hit rate, 7 days", percent(s.HitRate))
			out.row("time saved", span(s.SecondsSaved))
			out.row("cost saved", humanize.FtoaWithDigits(s.CostSaved, 4))
			describeLifetimes(out, s.Lifetimes)
			describeTop(out, s.Top)
			describeUnsettled(out, s)
		})
	})
}

func describeLifetimes(out *output, l idempotency.Lifetimes) {
	if l.SuccessSeconds == 0 { // an older server does not say
		return
	}
	success := span(l.SuccessSeconds)
	if l.KeepReplayed {
		success += " (kept once replayed)"
	}
	out.row("default lifetimes", fmt.Sprintf("success %s, failure %s", success, span(l.FailureSeconds)))

	var stored []string
	commonestFirst := func(a, b string) int { return cmp.Or(l.Stored[b]-l.Stored[a], cmp.Compare(a, b)) }
	for _, life := range slices.SortedFunc(maps.Keys(l.Stored), commonestFirst) {
		name := life
		if d, err := time.ParseDuration(life); err == nil {
			name = "for " + span(d.Seconds())
		}
		stored = append(stored, fmt.Sprint(l.Stored[life], " ", name))
	}
	out.field("stored lifetimes", strings.Join(stored, ", "))
}

// describeTop lists the most replayed records, with a column for each label that one has.
func describeTop(out *output, top []idempotency.Record) {
	if len(top) == 0 {
		return
	}
	heading := []any{"REPLAYS", "LAST REPLAY", "ID", "KEY OR NAME"}
	var labels []string
	for _, label := range []string{"model", "prompt"} {
		if slices.ContainsFunc(top, func(r idempotency.Record) bool { return r.Labels[label] != "" }) {
			labels, heading = append(labels, label), append(heading, strings.ToUpper(label))
		}
	}
	out.linef("")
	out.row(heading...)
	for _, r := range top {
		cells := []any{r.Hits, moment(r.LastHit), r.ID, cmp.Or(r.Key, r.Name)}
		for _, label := range labels {
			cells = append(cells, excerpt(cmp.Or(r.Labels[label], "-")))
		}
		out.row(cells...)
	}
}

// excerpt returns as much of a text as suits a table.
func excerpt(text string) string {
	const most = 60
	if runes := []rune(text); len(runes) > most {
		return string(runes[:most]) + "..."
	}
	return text
}

func describeUnsettled(out *output, s idempotency.Stats) {
	if s.Unknown == 0 {
		return
	}
	out.linef("")
	out.row("UNSETTLED", "RUN", "STARTED", "KEY", "NAME")
	for _, r := range s.Unsettled {
		out.row(r.ID, r.RunID, moment(r.StartedAt), r.Key, r.Name)
	}
	if more := s.Unknown - len(s.Unsettled); more > 0 {
		out.linef("and %d more", more)
	}
	out.linef("These keys are closed. Find out what each run did, then: regen idempotency settle ID --run RUN %s", outcomeFlags)
}
