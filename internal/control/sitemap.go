package control

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/regen/regen/internal/urllist"
)

const (
	maxRedirects   = 5
	sitemapTimeout = time.Minute
)

// sitemap lists the pages of a sitemap, so that a client which warms them need
// not know the origin, or be able to reach it.
func (a *api) sitemap(r *http.Request) (reply, error) {
	query, err := readQuery(r, "path", "host")
	if err != nil {
		return reply{}, err
	}
	location := cmp.Or(query.Get("path"), "/sitemap.xml")
	parsed, err := url.Parse(location)
	if err != nil {
		return reply{}, invalid("path must be the path or URL of a sitemap: %v", err)
	}
	f := fetcher{a.Origin, cmp.Or(query.Get("host"), parsed.Host)}
	list, err := urllist.Fetch(r.Context(), location, f.fetch)
	if err != nil {
		return reply{}, problem(http.StatusBadGateway, "read the sitemap: %v", err)
	}
	out := Sitemap{Skipped: list.Skipped}
	for _, page := range list.Pages {
		out.Pages = append(out.Pages, SitemapPage{page.Host, page.Path})
	}
	return ok(out, nil)
}

// A fetcher gets files from the origin's handler, and so from nowhere else.
type fetcher struct {
	origin http.Handler
	host   string // the public host that the origin is told of, if any
}

// fetch is a [urllist.Fetcher]. Of a redirect it takes only the path and query.
func (f fetcher) fetch(ctx context.Context, path string) (io.ReadCloser, error) {
	ctx, cancel := context.WithTimeout(ctx, sitemapTimeout)
	defer cancel()
	target, err := url.ParseRequestURI(path)
	if err != nil {
		return nil, err
	}
	for range maxRedirects + 1 {
		got := f.get(ctx, target)
		switch location := got.header.Get("Location"); {
		case got.err != nil:
			return nil, got.err
		case got.status == http.StatusOK:
			return io.NopCloser(&got.body), nil
		case got.status/100 != 3 || location == "":
			return nil, fmt.Errorf("the origin answered %d %s", got.status, http.StatusText(got.status))
		default:
			if target, err = target.Parse(location); err != nil {
				return nil, fmt.Errorf("the origin redirects to a bad address: %w", err)
			}
		}
	}
	return nil, fmt.Errorf("the origin redirects more than %d times, or to another site", maxRedirects)
}

func (f fetcher) get(ctx context.Context, target *url.URL) (got *download) {
	got = &download{header: http.Header{}, status: http.StatusOK}
	r, err := http.NewRequestWithContext(ctx, http.MethodGet, "/", http.NoBody)
	if err != nil {
		got.Fail(err)
		return got
	}
	r.URL = &url.URL{Path: cmp.Or(target.Path, "/"), RawPath: target.RawPath, RawQuery: target.RawQuery}
	r.Host = f.host
	r.Header.Set("User-Agent", "regen")

	defer func() {
		if v := recover(); v == http.ErrAbortHandler { //nolint:errorlint // net/http compares it so
			got.Fail(errors.New("the origin's reply was cut short"))
		} else if v != nil {
			panic(v)
		}
	}()
	f.origin.ServeHTTP(got, r)
	return got
}

// A download is a ResponseWriter that keeps a reply in memory.
type download struct {
	header http.Header
	status int
	body   bytes.Buffer
	err    error
}

func (d *download) Header() http.Header    { return d.header }
func (d *download) WriteHeader(status int) { d.status = status }

func (d *download) Write(p []byte) (int, error) {
	if d.body.Len()+len(p) > urllist.MaxBytes {
		d.Fail(urllist.ErrTooLarge)
		return 0, d.err
	}
	return d.body.Write(p)
}

// Fail keeps the first cause. The origin's proxy calls it when there is no reply.
func (d *download) Fail(err error) { d.err = cmp.Or(d.err, err) }
