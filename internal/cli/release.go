package cli

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/regen/regen/isr"
)

func releaseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "release [ID]",
		Short: "Make a build of the site the current release, or show which is",
		Long: `Make a build of the site the current release, once the origin runs it. The pages of
any other are then served stale while they regenerate. If the origin sends
Regen-Release, give that same id. With no id, it shows the current release,
which takes the admin token. The list of assets is read as "warm --file" is.`,
		Example: `  regen release
  regen release "$(git rev-parse --short HEAD)"
  regen release v42 --assets assets.txt`,
		Args: takes(0, 1, "one id"),
	}
	var r isr.Release
	cmd.Flags().BoolVar(&r.IfNew, "if-new", false, "do not roll back to an id that was current before")
	assets := cmd.Flags().String("assets", "", "`FILE` that lists the paths of the build's files, to store ahead of need, or - for standard input")
	addHostFlag(cmd, &r.Host)

	return operate(cmd, func(ctx context.Context, c *client, out *output, args []string) error {
		if len(args) == 0 {
			for _, name := range []string{"if-new", "assets"} {
				if cmd.Flags().Changed(name) {
					return usagef("--%s needs the id of a release", name)
				}
			}
			return showRelease(ctx, c, out, r.Host)
		}

		r.ID = args[0]
		if cmd.Flags().Changed("assets") {
			if *assets == "" {
				return usagef("--assets is empty: name a file, or - for standard input")
			}
			pages, err := (&pageSources{files: []string{*assets}, host: r.Host}).read(ctx, c, cmd.InOrStdin(), nil)
			if err != nil {
				return err
			}
			for _, page := range pages {
				r.Assets = append(r.Assets, page.Path)
			}
		}
		result, err := announce(ctx, c, r)
		if err != nil {
			return err
		}
		return out.show(result, func() { describeAnnouncement(out, r, result) })
	})
}

func showRelease(ctx context.Context, c *client, out *output, host string) error {
	var info isr.ReleaseInfo
	if err := c.get(ctx, "/v1/releases", query("host", host), &info); err != nil {
		return err
	}
	return out.show(info, func() {
		switch {
		case info.Current == "":
			out.linef(`There is no release yet: set release_path, send Regen-Release from the origin, or run "regen release ID".`)
		case info.Announced:
			out.linef("Release %s has been current since %s. It was announced.", info.Current, moment(info.Since))
		default:
			out.linef("Release %s has been current since %s. It was seen at the origin.", info.Current, moment(info.Since))
		}
	})
}

// announce sends a release's assets in parts, and sums up the answers.
func announce(ctx context.Context, c *client, r isr.Release) (sum isr.ReleaseResult, err error) {
	parts := slices.Collect(slices.Chunk(r.Assets, queuePart))
	if len(parts) == 0 {
		parts = [][]string{nil}
	}
	for i, part := range parts {
		var result isr.ReleaseResult
		r.Assets = part
		if err := c.post(ctx, "/v1/releases", r, &result); err != nil {
			if i > 0 {
				err = fmt.Errorf("release %s was announced, but not all of its assets: %w", r.ID, err)
			}
			return sum, err
		}
		sum.ReleaseInfo, sum.Changed = result.ReleaseInfo, sum.Changed || result.Changed
		sum.MissingAssets += result.MissingAssets
	}
	return sum, nil
}

func describeAnnouncement(out *output, r isr.Release, result isr.ReleaseResult) {
	switch {
	case result.Current != r.ID:
		out.linef("Release %s is not new, so %s stays current. To roll back, leave out --if-new.", r.ID, result.Current)
	case result.Changed:
		out.linef("Release %s is now current, and the pages of any other are stale.", r.ID)
	default:
		out.linef("Release %s has been current since %s.", r.ID, moment(result.Since))
	}
	if n := len(r.Assets); n > 0 {
		out.linef("%s: %d queued to be stored.", count(n, "asset"), result.MissingAssets)
	}
}
