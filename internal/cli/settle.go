package cli

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/spf13/cobra"
)

func settleCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "settle KEY",
		Short: "Say what an at-most-once run did, when its outcome is unknown",
		Long: `Say what an at-most-once run did, once you have found out and it can no longer be
running. For a route or the middleware, give the reply that the client's retry is
to get. For a Go call, give its result or error. Settling is final, and lasts
like any outcome. Nothing checks a result against the call's Go type.

After --failed with no reply, a retry gets 424. --no-effect names the run, so that a
repeat of the command cannot free a later one.`,
		Example: `  regen idempotency settle order-1042 --succeeded --status 201 --body '{"id": "ch_1"}'
  regen idempotency settle order-1042 --failed --status 402 --body @declined.json
  regen idempotency settle order-1042 --no-effect --run 3e736eaa3adebc3e864f1cee9c4570df
  regen idempotency settle payout-7 --succeeded --result '{"id": "po_1"}'`,
		Args: takes(1, 1, "one key or record id"),
	}
	var which recordFlags
	which.add(cmd)
	flags := cmd.Flags()
	succeeded := flags.Bool("succeeded", false, "it had its effect: replay the reply or result")
	failed := flags.Bool("failed", false, "it failed for good: replay the reply or error")
	noEffect := flags.Bool("no-effect", false, "it did nothing: let a retry run")
	run := flags.String("run", "", "the `ID` of the run, as check and stats show it; --no-effect needs it")
	flags.Int("status", 0, "the reply's status `CODE`")
	flags.StringArray("header", nil, "a header of the reply, as `'NAME: VALUE'`; may be repeated")
	flags.String("body", "", "the reply's body, as `TEXT` or @FILE")
	flags.String("result", "", "a Go call's result, as `JSON` or @FILE")
	message := flags.String("error", "", "the failure's `MESSAGE`")
	cmd.MarkFlagsMutuallyExclusive("succeeded", "failed", "no-effect")
	return operate(cmd, func(ctx context.Context, c *client, out *output, args []string) error {
		q, err := which.query(args)
		if err != nil {
			return err
		}
		var effect string
		switch {
		case *succeeded:
			q["outcome"], effect = "succeeded", "A retry gets this success."
		case *failed:
			q["outcome"], effect = "failed", "A retry gets this failure."
		case *noEffect:
			q["outcome"], effect = "no_effect", "A retry runs the work."
		default:
			return usagef("settle needs to know what the run did: --succeeded, --failed or --no-effect")
		}
		q["error"], q["run_id"] = *message, *run
		if flags.Changed("status") || flags.Changed("header") || flags.Changed("body") {
			if q["reply"], err = replyOf(cmd); err != nil {
				return err
			}
		}
		if flags.Changed("result") {
			if q["result"], err = resultOf(cmd); err != nil {
				return err
			}
		}
		var answer struct {
			ID      string `json:"id"`
			Outcome string `json:"outcome"`
		}
		if err := c.post(ctx, "/v1/idempotency/settle", q, &answer); err != nil {
			return err
		}
		return out.show(answer, func() { out.linef("Settled %s. %s", answer.ID, effect) })
	})
}

// replyOf returns the reply of settle's flags, as the API takes it.
func replyOf(cmd *cobra.Command) (map[string]any, error) {
	status, _ := cmd.Flags().GetInt("status")        // which is declared
	lines, _ := cmd.Flags().GetStringArray("header") // likewise
	header := http.Header{}
	for _, line := range lines {
		name, value, ok := strings.Cut(line, ":")
		if !ok {
			return nil, usagef("--header %q is not a name and a value, as in --header 'Location: /orders/7'", line)
		}
		header.Add(strings.TrimSpace(name), strings.TrimSpace(value))
	}
	body, err := flagContent(cmd, "body")
	return map[string]any{"status": status, "header": header, "body_base64": body}, err
}

func resultOf(cmd *cobra.Command) (json.RawMessage, error) {
	result, err := flagContent(cmd, "result")
	if err == nil && !json.Valid(result) {
		err = usagef(`--result is not JSON: quote it for the shell, as in --result '{"id": 7}'`)
	}
	return result, err
}
