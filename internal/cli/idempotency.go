package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/regen/regen/idempotency"
)

func idempotencyCommand() *cobra.Command {
	cmd := parent("idempotency", "See, settle and remove the records of idempotent requests")
	cmd.AddCommand(idempotencyStatsCommand(), checkCommand(), settleCommand(), deleteCommand(), evictCommand())
	return cmd
}

// recordFlags name one record, with a command's argument.
type recordFlags struct {
	scope, name, version, params string
}

func (f *recordFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.scope, "scope", "", "`SCOPE` of the call")
	cmd.Flags().StringVar(&f.name, "name", "", "`NAME` of the step")
	cmd.Flags().StringVar(&f.version, "version", "", "`VERSION` of the step")
	cmd.Flags().StringVar(&f.params, "params", "", "the call's parameters, as `JSON`")
}

// query returns the fields with which the API is asked for the record.
func (f *recordFlags) query(args []string) (map[string]any, error) {
	q := map[string]any{}
	for name, value := range map[string]string{"key": strings.Join(args, ""), "scope": f.scope, "name": f.name, "version": f.version} {
		if value != "" {
			q[name] = value
		}
	}
	if f.params != "" {
		if !json.Valid([]byte(f.params)) {
			return nil, usagef(`--params is not JSON: quote it for the shell, as in --params '{"id": 7}'`)
		}
		q["params"] = json.RawMessage(f.params)
	}
	return q, nil
}

// flagContent returns a flag's value, or the file that it names as @FILE.
func flagContent(cmd *cobra.Command, flag string) ([]byte, error) {
	value := cmd.Flag(flag).Value.String()
	file, named := strings.CutPrefix(value, "@")
	if !named {
		return []byte(value), nil
	}
	content, err := os.ReadFile(file)
	if err != nil {
		return nil, usagef("--%s: %w", flag, err)
	}
	return content, nil
}

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check [KEY]",
		Short: "Show a record without running anything; exit 1 if there is none",
		Long: `Show a record without running anything, and exit with 1 if there is none. With --json
it has the stored result. A key or a request is looked for among all callers, which
reads every record. With --scope only that scope is read; leave it out for a route's
records, whose scope is a hash of the caller.`,
		Example: `  regen idempotency check order-1042
  regen idempotency check --request 'POST /v1/chat' --body @request.json
  regen idempotency check --name summarize --params '{"id": 7}'`,
		Args: takes(0, 1, "one key or record id"),
	}
	var which recordFlags
	which.add(cmd)
	request := cmd.Flags().String("request", "", "`'METHOD /PATH'` of a request to a route that is keyed by content")
	cmd.Flags().String("body", "", "that request's body, as `TEXT` or @FILE")
	contentType := cmd.Flags().String("content-type", "", "that request's `TYPE` (default: JSON, a form or none)")
	return operate(cmd, func(ctx context.Context, c *client, out *output, args []string) error {
		q, err := which.query(args)
		switch {
		case err != nil:
			return err
		case *request != "":
			if q["request"], err = requestOf(cmd, *request, *contentType); err != nil {
				return err
			}
		case cmd.Flags().Changed("body"), *contentType != "":
			return usagef("--body and --content-type describe a request: add --request 'POST /path'")
		case q["key"] == nil && q["name"] == nil:
			return usagef("check needs a key, a record's id, --request or --name")
		}
		var answer struct {
			Found  bool               `json:"found"`
			Record idempotency.Record `json:"record,omitzero"`
			Result json.RawMessage    `json:"result,omitempty"`
			Input  json.RawMessage    `json:"input,omitempty"`
		}
		if err := c.post(ctx, "/v1/idempotency/check", q, &answer); err != nil {
			return err
		}
		if !answer.Found {
			missing := "there is no such record, so the work would run"
			if *request != "" {
				missing = "no route keyed by content has a record of that request; if it had a key, check that"
			}
			return cmp.Or(out.show(answer, func() {}), errors.New(missing))
		}
		return out.show(answer, func() { describeRecord(out, answer.Record) })
	})
}

// requestOf returns the request of check's flags, as the API takes it.
func requestOf(cmd *cobra.Command, line, contentType string) (map[string]any, error) {
	words := strings.Fields(line)
	if len(words) != 2 {
		return nil, usagef("--request takes a method and a path, as in --request 'POST /v1/chat'")
	}
	body, err := flagContent(cmd, "body")
	request := map[string]any{"method": words[0], "url": words[1], "body_base64": body}
	if cmd.Flags().Changed("content-type") {
		request["content_type"] = contentType
	}
	return request, err
}

const outcomeFlags = "--succeeded|--failed|--no-effect"

func describeRecord(out *output, r idempotency.Record) {
	out.field("id", r.ID)
	out.field("key", r.Key)
	out.field("name", r.Name)
	out.field("state", string(r.State))
	out.field("error", r.Error)
	for _, name := range slices.Sorted(maps.Keys(r.Labels)) {
		out.field(name, r.Labels[name])
	}
	out.field("started", moment(r.StartedAt))
	if r.State == idempotency.Unknown {
		out.linef("")
		out.linef("The key is closed. Find out what the run did, then: regen idempotency settle %s --run %s %s", r.ID, r.RunID, outcomeFlags)
		return
	}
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
		key := strings.ReplaceAll(url.PathEscape(args[0]), ".", "%2E") // or the key ".." would be a path's parent
		return removeRecords(ctx, c, out, http.MethodDelete, "/v1/idempotency/keys/"+key, nil)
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
