package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/regen/regen/internal/control"
	"github.com/regen/regen/internal/urllist"
	"github.com/regen/regen/isr"
)

// pageSources are the flags that say which pages to warm.
type pageSources struct {
	sitemaps, files, deploys []string
	host                     string

	skipped []urllist.Skip // in what they have read
}

func (s *pageSources) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&s.sitemaps, "sitemap", nil, "`PATH` or URL of a sitemap or sitemap index on the origin (repeatable)")
	cmd.Flags().StringArrayVarP(&s.files, "file", "f", nil, "`FILE` with a list of URLs or a sitemap, or - for standard input (repeatable)")
	cmd.Flags().StringArrayVar(&s.deploys, "from-deploy", nil, "`ID` of a deploy whose stored pages to warm (repeatable)")
	addHostFlag(cmd, &s.host)
}

// read returns the distinct pages that the flags and the arguments name.
func (s *pageSources) read(ctx context.Context, c *client, stdin io.Reader, args []string) ([]urllist.Page, error) {
	if len(args)+len(s.sitemaps)+len(s.files)+len(s.deploys) == 0 {
		s.sitemaps = []string{"/sitemap.xml"}
	}
	var all []urllist.Page
	var faults []error
	add := func(pages []urllist.Page, err error) { all, faults = append(all, pages...), append(faults, err) }
	for _, arg := range args {
		add(s.argument(ctx, c, arg))
	}
	for _, name := range s.files {
		add(s.file(ctx, c, stdin, name))
	}
	for _, location := range s.sitemaps {
		add(s.sitemap(ctx, c, location))
	}
	for _, id := range s.deploys {
		add(s.deploy(ctx, c, id))
	}
	if err := cmp.Or(faults...); err != nil {
		return nil, err
	}

	for i := range all {
		all[i].Host = cmp.Or(s.host, all[i].Host)
	}
	return urllist.Distinct(all), nil
}

func (s *pageSources) argument(ctx context.Context, c *client, arg string) ([]urllist.Page, error) {
	if info, err := os.Stat(arg); err == nil && info.Mode().IsRegular() {
		return nil, usagef("%s is a file on this machine: to warm the pages that it lists, pass --file %[1]s", arg)
	}
	if strings.HasSuffix(arg, "sitemap.xml") {
		return nil, usagef("to warm the pages of %s, pass --sitemap %[1]s", arg)
	}
	return s.list(ctx, c, fmt.Sprintf("%q", arg), strings.NewReader(arg))
}

func (s *pageSources) file(ctx context.Context, c *client, stdin io.Reader, name string) ([]urllist.Page, error) {
	if name == "-" {
		return s.list(ctx, c, "standard input", stdin)
	}
	f, err := os.Open(name)
	if err != nil {
		return nil, usageError{err}
	}
	defer f.Close()
	return s.list(ctx, c, name, f)
}

// list reads a list or a sitemap. Those that an index names are read by the
// API, which alone knows the origin.
func (s *pageSources) list(ctx context.Context, c *client, name string, r io.Reader) ([]urllist.Page, error) {
	list, err := urllist.Read(ctx, r, func(ctx context.Context, path string) (io.ReadCloser, error) {
		pages, err := s.fetch(ctx, c, path)
		if err != nil && strings.HasSuffix(err.Error(), urllist.ErrEmpty.Error()) {
			err = urllist.ErrEmpty
		}
		var text strings.Builder
		for _, p := range pages {
			if p.Host != "" {
				text.WriteString("https://" + p.Host)
			}
			text.WriteString(p.Path + "\n")
		}
		return io.NopCloser(strings.NewReader(text.String())), err
	})
	if err != nil {
		return nil, usagef("%s: %w", name, err)
	}
	for _, skip := range list.Skipped {
		skip.Path = cmp.Or(skip.Path, name)
		s.skipped = append(s.skipped, skip)
	}
	return list.Pages, nil
}

func (s *pageSources) sitemap(ctx context.Context, c *client, location string) ([]urllist.Page, error) {
	pages, err := s.fetch(ctx, c, location)
	if isPageFault(err) {
		err = fmt.Errorf("%w; name the pages with --sitemap PATH or --file FILE", err)
	}
	return pages, err
}

func (s *pageSources) fetch(ctx context.Context, c *client, location string) (pages []urllist.Page, err error) {
	var sitemap control.Sitemap
	err = c.get(ctx, "/v1/sitemap", query("path", location, "host", s.host), &sitemap)
	s.skipped = append(s.skipped, sitemap.Skipped...)
	for _, p := range sitemap.Pages {
		pages = append(pages, urllist.Page{Host: p.Host, Path: p.Path})
	}
	return pages, err
}

func (s *pageSources) deploy(ctx context.Context, c *client, id string) (pages []urllist.Page, err error) {
	q := query("host", s.host)
	q.Set("deploy_id", id)
	list, err := listPages(ctx, c, q, 0)
	for _, p := range list.Pages {
		if p.State != isr.StatePass && p.Status < http.StatusBadRequest {
			pages = append(pages, urllist.Page{Host: p.Host, Path: p.URL})
		}
	}
	if err == nil && len(pages) == 0 {
		err = fmt.Errorf("deploy %q has no stored pages: check its id", id)
	}
	return pages, err
}
