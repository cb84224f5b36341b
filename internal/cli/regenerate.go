package cli

import (
	"cmp"
	"context"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/regen/regen/internal/control"
	"github.com/regen/regen/isr"
)

// A regeneration is either answer of POST /v1/regenerate.
type regeneration struct {
	Outcome     string `json:"outcome"`
	S3Key       string `json:"s3_key,omitempty"`
	ETag        string `json:"etag,omitempty"`
	Status      int    `json:"status,omitempty"`
	Reason      string `json:"reason,omitempty"`
	Path        string `json:"path,omitempty"`
	Explanation string `json:"explanation,omitempty"`
	Key         string `json:"idempotency_key,omitempty"`
}

func regenerateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "regenerate PATH",
		Short: "Render a page now, unless it is fresh",
		Example: `  regen regenerate /blog/hello
  regen regenerate --force https://example.com/pricing`,
		Args: takes(1, 1, "one path or URL"),
	}
	var req control.RegenerateRequest
	cmd.Flags().BoolVar(&req.Force, "force", false, "render it even if it is fresh")
	cmd.Flags().BoolVar(&req.Async, "async", false, "queue the work, and do not wait")
	addBrowserFlag(cmd, &req.Browser)
	addHostFlag(cmd, &req.Host)
	addKeyFlag(cmd, &req.Key)
	return operate(cmd, func(ctx context.Context, c *client, out *output, args []string) error {
		req.Path = args[0]
		var r regeneration
		if err := c.post(ctx, "/v1/regenerate", req, &r); err != nil {
			return err
		}
		req.Path = cmp.Or(r.Path, req.Path)
		return out.show(r, func() {
			switch r.Outcome {
			case string(isr.OutcomeRegenerated):
				out.linef("Regenerated %s.", req.Path)
			case string(isr.OutcomeFresh):
				out.linef("%s is fresh. To render it anyway, add --force.", req.Path)
			case string(isr.OutcomeReplayed):
				out.linef("%s was already handled under this key, so nothing ran.", req.Path)
			case string(isr.OutcomeUncacheable):
				out.linef("%s was not stored. %s", req.Path, r.Explanation)
			case control.OutcomeInProgress:
				out.linef("%s is being rendered. This request is queued under the key %s.", req.Path, r.Key)
			default:
				out.linef("%s is %s under the key %s.", req.Path, r.Outcome, r.Key)
			}
			if r.Status >= http.StatusBadRequest {
				out.linef("The origin answered %d.", r.Status)
			}
		})
	})
}
