package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/regen/regen/idempotency"
)

func idempotencyCommand() *cobra.Command {
	cmd := parent("idempotency", "See and remove the records of idempotent requests")
	cmd.AddCommand(idempotencyStatsCommand(), checkCommand(), deleteCommand(), evictCommand())
	return cmd
}

func idempotencyStatsCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "stats", Short: "Show the records' counts, and what replays have saved", Args: noArgs}
	return operate(cmd, func(ctx context.Context, c *client, out *output, _ []string) error {
		var s idempotency.Stats
		if err := c.get(ctx, "/v1/idempotency/stats", nil, &s); err != nil {
			return err
		}
		return out.show(s, func() {
			out.row("records", fmt.Sprintf("%d (%d running, %d completed, %d failed)", s.Entries, s.Running, s.Completed, s.Failed))
			out.row("size", size(s.Bytes))
			out.row("replays", humanize.Comma(s.Hits))
			out.row("hit rate, 7 days", percent(s.HitRate))
			out.row("time saved", span(s.SecondsSaved))
			out.row("cost saved", humanize.FtoaWithDigits(s.CostSaved, 4))
			if len(s.Top) > 0 {
				out.linef("")
				out.row("REPLAYS", "LAST REPLAY", "ID", "KEY OR NAME")
			}
			for _, r := range s.Top {
				out.row(r.Hits, moment(r.LastHit), r.ID, cmp.Or(r.Key, r.Name))
			}
		})
	})
}

func checkCommand() *cobra.Command {
	var call struct {
		Key     string          `json:"key,omitempty"`
		Scope   string          `json:"scope,omitempty"`
		Name    string          `json:"name,omitempty"`
		Version string          `json:"version,omitempty"`
		Params  json.RawMessage `json:"params,omitempty"`
	}
	cmd := &cobra.Command{
		Use:   "check [KEY]",
		Short: "Show a record without running anything; exit 1 if there is none",
		Example: `  regen idempotency check order-1042
  regen idempotency check --name summarize --params '{"id": 7}'`,
		Args: takes(0, 1, "one key or record id"),
	}
	cmd.Flags().StringVar(&call.Scope, "scope", "", "`SCOPE` of the call")
	cmd.Flags().StringVar(&call.Name, "name", "", "`NAME` of the step")
	cmd.Flags().StringVar(&call.Version, "version", "", "`VERSION` of the step")
	params := cmd.Flags().String("params", "", "the call's parameters, as `JSON`")
	return operate(cmd, func(ctx context.Context, c *client, out *output, args []string) error {
		call.Key, call.Params = strings.Join(args, ""), json.RawMessage(*params)
		switch {
		case call.Key == "" && call.Name == "":
			return usagef("check needs a key, a record's id, or --name")
		case *params != "" && !json.Valid(call.Params):
			return usagef(`--params is not JSON: quote it for the shell, as in --params '{"id": 7}'`)
		}
		var answer struct {
			Found  bool               `json:"found"`
			Record idempotency.Record `json:"record,omitzero"`
			Result json.RawMessage    `json:"result,omitempty"`
			Input  json.RawMessage    `json:"input,omitempty"`
		}
		if err := c.post(ctx, "/v1/idempotency/check", call, &answer); err != nil {
			return err
		}
		if !answer.Found {
			return cmp.Or(out.show(answer, func() {}), errors.New("there is no such record, so the work would run"))
		}
		return out.show(answer, func() { describeRecord(out, answer.Record) })
	})
}

func describeRecord(out *output, r idempotency.Record) {
	out.field("id", r.ID)
	out.field("key", r.Key)
	out.field("name", r.Name)
	out.field("state", string(r.State))
	out.field("error", r.Error)
	out.field("started", moment(r.StartedAt))
	out.field("ended", moment(r.EndedAt))
	out.field("expires", cmp.Or(moment(r.ExpiresAt), "never"))
	out.field("size", size(r.Size))
	out.row("replays", r.Hits)
	out.field("last replay", moment(r.LastHit))
}

func deleteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "delete KEY",
		Short: "Remove one record, so that its work can run again",
		Args:  takes(1, 1, "one key or record id"),
	}
	return operate(cmd, func(ctx context.Context, c *client, out *output, args []string) error {
		return removeRecords(ctx, c, out, http.MethodDelete, "/v1/idempotency/keys/"+url.PathEscape(args[0]), nil)
	})
}

func evictCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "evict", Short: "Remove old records that were never replayed, or all records", Args: noArgs}
	days := cmd.Flags().Float64("unused-days", idempotency.DefaultUnused.Hours()/24, "remove what has had no replay in its first `N` days")
	all := cmd.Flags().Bool("all", false, "remove every record whose work has ended")
	cmd.MarkFlagsMutuallyExclusive("unused-days", "all")
	return operate(cmd, func(ctx context.Context, c *client, out *output, _ []string) error {
		which := map[string]any{"unused_days": *days}
		if *all {
			which = map[string]any{"all": true}
		}
		return removeRecords(ctx, c, out, http.MethodPost, "/v1/idempotency/evict", which)
	})
}

func removeRecords(ctx context.Context, c *client, out *output, method, path string, body any) error {
	var answer struct {
		Deleted int `json:"deleted"`
	}
	if err := c.call(ctx, method, path, body, &answer); err != nil {
		return err
	}
	return out.show(answer, func() { out.linef("Removed %s.", count(answer.Deleted, "record")) })
}
