package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/regen/regen/isr"
)

func purgeCommand() *cobra.Command {
	var p isr.Purge
	cmd := &cobra.Command{
		Use:   "purge [PATH...]",
		Short: "Purge pages by path, prefix or tag, or all of them",
		Long: `Purge pages on every instance. A path takes all its queries and variants with it,
and a prefix is whole segments: /blog takes /blog/a, and leaves /blogger.`,
		Example: `  regen purge /pricing /about
  regen purge --prefix /blog --tag post-42
  regen purge --all --soft`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args)+len(p.Prefixes)+len(p.Tags) == 0 && !p.All {
				return errors.New("nothing to purge: give a path, --prefix, --tag or --all")
			}
			return nil
		},
	}
	cmd.Flags().StringArrayVar(&p.Prefixes, "prefix", nil, "purge `PATH` and all below it (repeatable)")
	cmd.Flags().StringArrayVar(&p.Tags, "tag", nil, "purge the pages that have `TAG` (repeatable)")
	cmd.Flags().BoolVar(&p.All, "all", false, "purge every page")
	cmd.Flags().BoolVar(&p.Soft, "soft", false, "serve the pages stale while they regenerate")
	addHostFlag(cmd, &p.Host)
	addKeyFlag(cmd, &p.Key)
	return operate(cmd, func(ctx context.Context, c *client, out *output, args []string) error {
		p.Paths = args
		var r isr.PurgeResult
		if err := c.post(ctx, "/v1/purge", p, &r); err != nil {
			return err
		}
		return out.show(r, func() {
			switch what := describeTargets(p, r.Targets); {
			case r.Replayed:
				out.linef("Purge %d was already made under this key, so nothing ran.", r.Number)
			case p.Soft:
				out.linef("Marked %s stale (purge %d).", what, r.Number)
			default:
				out.linef("Purged %s (purge %d).", what, r.Number)
			}
		})
	})
}

// describeTargets names a purge's targets if they are few. One that matches no
// page is no error, so only this shows a slip such as "purge all".
func describeTargets(p isr.Purge, distinct int) string {
	const few = 3
	var names []string
	add := func(kind string, targets []string) {
		for _, target := range targets {
			names = append(names, fmt.Sprintf("the %s %q", kind, target))
		}
	}
	add("path", p.Paths)
	add("prefix", p.Prefixes)
	add("tag", p.Tags)
	switch {
	case p.All:
		return "every page"
	case len(names) > few:
		return count(distinct, "target")
	}
	return strings.Join(names, ", ")
}
