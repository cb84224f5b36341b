package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"
	"golang.org/x/term"

	"github.com/regen/regen/internal/control"
	"github.com/regen/regen/internal/urllist"
	"github.com/regen/regen/isr"
)

const (
	maxConcurrency = 256
	// queuePart is how many pages one call queues. So many of the longest URLs
	// still fit in a request's body.
	queuePart = 100
	// maxListed bounds the pages that a summary for people names.
	maxListed = 20

	outcomeFailed = "failed"
)

func warmCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "warm [PATH...]",
		Short: "Store pages before visitors ask for them",
		Long: `Store the pages of a sitemap, a list or an earlier deploy, or those named here.
With none of these, it reads /sitemap.xml. Pages and sitemaps come only from the
configured origin, whatever host a URL names.

A file is in UTF-8 or UTF-16. It is a sitemap; or paths or URLs, one a line, with
blank lines and # comments; or an export, as from Search Console or Analytics. An
export's column of pages is found by its content: if two could be it, head one URL.

It exits with 1 if a page fails, as a 404 does, or if a file of a sitemap index can't
be read. Neither holds up the rest. It sends no Accept, so use --browser where pages
vary on that, or no browser will get what it stores.`,
		Example: `  regen warm
  regen warm --file urls.txt --concurrency 16
  regen warm --from-deploy v41 --async`,
	}
	var from pageSources
	from.addFlags(cmd)
	var w warmer
	cmd.Flags().BoolVar(&w.force, "force", false, "render pages even if they are fresh")
	addBrowserFlag(cmd, &w.browser)
	async := cmd.Flags().Bool("async", false, "put the pages on the queue, and do not wait")
	concurrency := cmd.Flags().Int("concurrency", 4, "render `N` pages at a time")
	cmd.MarkFlagsMutuallyExclusive("async", "concurrency")

	return operate(cmd, func(ctx context.Context, c *client, out *output, args []string) error {
		if *concurrency < 1 || *concurrency > maxConcurrency {
			return usagef("--concurrency must be from 1 to %d", maxConcurrency)
		}
		pages, err := from.read(ctx, c, cmd.InOrStdin(), args)
		if err != nil {
			return err
		}
		began := time.Now()
		w.client, w.bar = c, newProgressBar(cmd.ErrOrStderr(), len(pages))
		w.summary = warmSummary{Pages: len(pages), Outcomes: map[string]int{}, NotStored: []warmNote{}, Failures: []warmNote{}, Skipped: from.skipped}
		if *async {
			err = w.enqueue(ctx, pages)
		} else {
			err = w.render(ctx, pages, *concurrency)
		}
		_ = w.bar.Clear()

		s := w.summary
		if len(s.Outcomes) == 0 {
			return err
		}
		byURL := func(a, b warmNote) int { return strings.Compare(a.URL, b.URL) }
		slices.SortFunc(s.NotStored, byURL)
		slices.SortFunc(s.Failures, byURL)
		if err == nil && len(s.Failures) > 0 {
			err = fmt.Errorf("%d of %s failed", len(s.Failures), count(s.Pages, "page"))
		}
		if i := slices.IndexFunc(s.Skipped, func(skip urllist.Skip) bool { return skip.Failed }); err == nil && i >= 0 {
			err = fmt.Errorf("the sitemap %s could not be read, so its pages were not warmed", s.Skipped[i].Path)
		}
		return cmp.Or(out.show(s, func() { s.describe(out, time.Since(began)) }), err)
	})
}

func addBrowserFlag(cmd *cobra.Command, browser *bool) {
	cmd.Flags().BoolVar(browser, "browser", false, "ask as browsers do, for pages that vary on Accept")
}

// newProgressBar returns a bar that shows only on a terminal.
func newProgressBar(w io.Writer, total int) *progressbar.ProgressBar {
	if f, ok := w.(*os.File); !ok || !term.IsTerminal(int(f.Fd())) {
		w = io.Discard
	}
	return progressbar.NewOptions(total, progressbar.OptionSetWriter(w), progressbar.OptionSetDescription("warming"),
		progressbar.OptionShowCount(), progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
}

type warmer struct {
	client         *client
	force, browser bool
	bar            *progressbar.ProgressBar

	mu      sync.Mutex
	summary warmSummary
}

// render regenerates pages, and stops early only at a fault that is not one page's.
func (w *warmer) render(ctx context.Context, pages []urllist.Page, concurrency int) error {
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(concurrency)
	for _, page := range pages {
		if running.Err() != nil {
			break
		}
		group.Go(func() error {
			var r regeneration
			err := w.client.post(running, "/v1/regenerate", control.RegenerateRequest{Path: page.Path, Host: page.Host, Force: w.force, Browser: w.browser}, &r)
			switch {
			case err == nil && r.Status >= http.StatusBadRequest: // even if that was stored
				w.note(page, outcomeFailed, fmt.Sprint("the origin answered ", r.Status))
			case err == nil:
				w.note(page, r.Outcome, r.Explanation)
			case isPageFault(err):
				w.note(page, outcomeFailed, err.Error())
			default:
				return err
			}
			return nil
		})
	}
	return cmp.Or(group.Wait(), ctx.Err())
}

// enqueue queues pages, some of one host at a time.
func (w *warmer) enqueue(ctx context.Context, pages []urllist.Page) error {
	paths := map[string][]string{}
	for _, page := range pages {
		paths[page.Host] = append(paths[page.Host], page.Path)
	}
	for _, host := range slices.Sorted(maps.Keys(paths)) {
		for part := range slices.Chunk(paths[host], queuePart) {
			var batch control.Batch
			err := w.client.post(ctx, "/v1/warm", control.WarmRequest{Paths: part, Host: host, Force: w.force, Browser: w.browser}, &batch)
			if isPageFault(err) { // all of them were refused
				for _, path := range part {
					batch.Refused = append(batch.Refused, control.RefusedPage{Path: path, Detail: err.Error()})
				}
			} else if err != nil {
				return err
			}
			for _, p := range batch.Queued {
				w.note(urllist.Page{Host: host, Path: p.Path}, control.OutcomeQueued, "")
			}
			for _, p := range batch.Refused {
				w.note(urllist.Page{Host: host, Path: p.Path}, outcomeFailed, p.Detail)
			}
		}
	}
	return nil
}

func isPageFault(err error) bool {
	p, ok := errors.AsType[control.Problem](err)
	return ok && (p.Status == http.StatusBadRequest || p.Status == http.StatusBadGateway)
}

func (w *warmer) note(page urllist.Page, outcome, detail string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.summary.Outcomes[outcome]++
	switch note := (warmNote{page.Host + page.Path, detail}); outcome {
	case outcomeFailed:
		w.summary.Failures = append(w.summary.Failures, note)
	case string(isr.OutcomeUncacheable):
		w.summary.NotStored = append(w.summary.NotStored, note)
	}
	_ = w.bar.Add(1)
}

type warmSummary struct {
	Pages     int            `json:"pages"`
	Outcomes  map[string]int `json:"outcomes"`
	NotStored []warmNote     `json:"uncacheable"`
	Failures  []warmNote     `json:"failures"`
	Skipped   []urllist.Skip `json:"skipped,omitempty"`
}

type warmNote struct {
	URL    string `json:"url"`
	Detail string `json:"detail"`
}

func (s warmSummary) describe(out *output, took time.Duration) {
	list := func(label string, notes []warmNote) {
		for _, n := range notes[:min(len(notes), maxListed)] {
			out.row(label, n.URL, n.Detail)
		}
		if more := len(notes) - maxListed; more > 0 {
			out.linef("... and %d more, which --json lists", more)
		}
	}
	var skipped []warmNote
	for _, skip := range s.Skipped {
		skipped = append(skipped, warmNote{skip.Path, skip.Detail})
	}
	list("skipped", skipped)
	list(string(isr.OutcomeUncacheable), s.NotStored)
	list(outcomeFailed, s.Failures)

	var counts []string
	for _, outcome := range slices.Sorted(maps.Keys(s.Outcomes)) {
		counts = append(counts, fmt.Sprintf("%d %s", s.Outcomes[outcome], strings.ReplaceAll(outcome, "_", " ")))
	}
	out.linef("%s in %s: %s.", count(s.Pages, "page"), span(took.Seconds()), strings.Join(counts, ", "))
}
