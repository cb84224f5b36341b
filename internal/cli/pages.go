package cli

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/regen/regen/internal/control"
	"github.com/regen/regen/isr"
)

// listPart is how many pages one call asks for.
const listPart = 500

func pagesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pages [PATH]",
		Short: "List the stored pages, or explain one",
		Long: `List the stored pages, or explain one. On a site that has releases, a page's is "-"
if it is immutable, and "(earlier)" if it is old and its reply gave no id.`,
		Example: `  regen pages --prefix /blog
  regen pages /blog/hello`,
		Args: takes(0, 1, "one path or URL"),
	}
	var host string
	addHostFlag(cmd, &host)
	prefix := cmd.Flags().String("prefix", "", "list only URLs that start with `TEXT`")
	deployID := cmd.Flags().String("deploy-id", "", "list the pages of the deploy with this `ID`")
	limit := cmd.Flags().Uint("limit", 100, "list at most `N` pages; 0 lists all")
	cursor := cmd.Flags().String("cursor", "", "go on from the `CURSOR` at which a list stopped")

	return operate(cmd, func(ctx context.Context, c *client, out *output, args []string) error {
		if len(args) == 1 {
			for _, name := range []string{"prefix", "deploy-id", "limit", "cursor"} {
				if cmd.Flags().Changed(name) {
					return usagef("--%s is for a list: leave out the flag or the path", name)
				}
			}
			q := query("host", host)
			q.Set("path", args[0])
			var page control.Page
			if err := c.get(ctx, "/v1/pages", q, &page); err != nil {
				return err
			}
			return out.show(page, func() { describePage(out, page) })
		}

		q := query("host", host, "prefix", *prefix, "cursor", *cursor)
		if cmd.Flags().Changed("deploy-id") {
			q.Set("deploy_id", *deployID)
		}
		list, err := listPages(ctx, c, q, int(*limit))
		if err != nil {
			return err
		}
		return out.show(list, func() {
			if len(list.Pages) == 0 {
				out.linef("No pages are stored here.")
			} else {
				pageTable(out, list.Pages, list.CurrentRelease != "")
			}
			if list.Cursor != "" {
				out.linef("There may be more: add --limit 0 for all of them.")
			}
			if list.CurrentRelease != "" {
				out.linef("The current release is %s.", list.CurrentRelease)
			}
		})
	})
}

// listPages follows cursors until it has limit pages, or with 0 all of them.
func listPages(ctx context.Context, c *client, q url.Values, limit int) (isr.PageList, error) {
	list := isr.PageList{Pages: []isr.PageInfo{}}
	for {
		want := listPart
		if limit > 0 {
			want = min(want, limit-len(list.Pages))
		}
		q.Set("limit", strconv.Itoa(want))
		var part isr.PageList
		if err := c.get(ctx, "/v1/pages", q, &part); err != nil {
			return list, err
		}
		list.Pages, list.Cursor, list.CurrentRelease = append(list.Pages, part.Pages...), part.Cursor, part.CurrentRelease
		if part.Cursor == "" || limit > 0 && len(list.Pages) >= limit {
			return list, nil
		}
		q.Set("cursor", part.Cursor)
	}
}

func pageTable(out *output, pages []isr.PageInfo, withReleases bool) {
	row := func(release string, cells ...any) {
		if withReleases { // before the URL and the tags, which may be long
			cells = slices.Insert(cells, len(cells)-2, any(cmp.Or(release, "-")))
		}
		out.row(cells...)
	}
	row("RELEASE", "STATE", "STATUS", "AGE", "LIFETIME", "SIZE", "URL", "TAGS")
	for _, p := range pages {
		name := p.URL
		if p.Variant != "" {
			name += " [" + p.Variant + "]"
		}
		if p.S3Key == "" && p.LifetimeSeconds == 0 {
			row("", p.State, "-", span(p.AgeSeconds), "-", "-", name, "-")
			continue
		}
		row(releaseOf(p), p.State, p.Status, span(p.AgeSeconds), span(p.LifetimeSeconds), size(p.Size), name, cmp.Or(strings.Join(p.Tags, ", "), "-"))
	}
}

func describePage(out *output, p control.Page) {
	out.field("url", p.Host+p.URL)
	out.field("state", string(p.State))
	out.field("why", p.Explanation)
	out.field("rule", cmp.Or(p.Rule, "none, so the origin's headers decide"))
	if p.Status != 0 {
		out.row("status", p.Status)
	}
	if !p.GeneratedAt.IsZero() {
		out.row("rendered", fmt.Sprintf("%s, in %s", moment(p.GeneratedAt), span(p.RenderSeconds)))
	}
	if p.S3Key != "" {
		out.row("age", fmt.Sprintf("%s, of a lifetime of %s", span(p.AgeSeconds), span(p.LifetimeSeconds)))
		out.row("body", fmt.Sprintf("%s at %s", size(p.Size), p.S3Key))
	}
	out.field("release", releaseOf(p.PageInfo))
	out.field("current release", p.CurrentRelease)
	out.field("etag", p.ETag)
	out.field("generation", p.Generation)
	out.field("tags", strings.Join(p.Tags, ", "))
	out.field("varies by", strings.Join(p.Vary, ", "))
	out.field("leased until", moment(p.LeaseExpires))
	if p.LastError != "" {
		out.row("last error", fmt.Sprintf("%s (%s in a row)", p.LastError, count(p.Failures, "failure")))
	}
	out.field("next try", moment(p.RetryAt))

	if len(p.Variants) > 0 {
		out.linef("")
		pageTable(out, p.Variants, p.CurrentRelease != "")
	}
	if len(p.Requests) > 0 {
		out.linef("")
		out.row("WHEN", "STATUS", "ATTEMPTS", "RESULT", "KEY")
		for _, r := range p.Requests {
			out.row(moment(cmp.Or(r.StartedAt, r.FinishedAt)), r.Status, r.Attempts, cmp.Or(string(r.Outcome), r.Error, "-"), r.Key)
		}
	}
}

// releaseOf names a page's release. Of one whose reply had no id, regen knows only whether it is current.
func releaseOf(p isr.PageInfo) string {
	if p.Release == "" && p.Reason == "old-release" {
		return "(earlier)"
	}
	return p.Release
}

func size(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }
