package urllist

import (
	"bufio"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/regen/regen/internal/textfile"
)

// MaxBytes is the most that one file may unpack to: the sitemap protocol's own limit.
const MaxBytes = 50 << 20

// ErrTooLarge means that a file is over MaxBytes.
var ErrTooLarge = fmt.Errorf("the file is over %d MiB: split it, under a sitemap index", MaxBytes>>20)

const (
	maxDepth    = 3 // index files above a sitemap
	maxSitemaps = 5000
	maxPages    = 1_000_000
	maxTotal    = 256 << 20 // bytes of all pages' URLs
)

// A Fetcher returns the body of a path on the origin, or an error for any
// status but 200. The path is like Page.Path. It must not follow a redirect to
// another host.
type Fetcher func(ctx context.Context, path string) (io.ReadCloser, error)

// Read returns the distinct pages in r, in order. It holds a list of URLs, a
// sitemap or a sitemap index, and may be gzipped. The sitemaps that an index
// names are fetched. Finding no page is an error.
func Read(ctx context.Context, r io.Reader, fetch Fetcher) ([]Page, error) {
	c := newCollector(fetch)
	return c.result(c.read(ctx, r, 0))
}

// Fetch is Read for a file on the origin, given as a path or a full URL. Only
// the URL's path and query are used.
func Fetch(ctx context.Context, location string, fetch Fetcher) ([]Page, error) {
	file, err := parsePage(trim(location))
	if err != nil {
		return nil, err
	}
	c := newCollector(fetch)
	return c.result(c.follow(ctx, file.Path, 0))
}

// A collector gathers the pages of one file and the files that it names.
type collector struct {
	fetch   Fetcher
	fetched map[string]bool
	seen    map[Page]bool
	pages   []Page
	size    int
}

func newCollector(fetch Fetcher) *collector {
	return &collector{fetch: fetch, fetched: map[string]bool{}, seen: map[Page]bool{}}
}

func (c *collector) result(err error) ([]Page, error) {
	if err != nil {
		return nil, err
	}
	if len(c.pages) == 0 {
		return nil, errors.New("it names no pages")
	}
	return c.pages, nil
}

func (c *collector) add(page Page) error {
	if c.seen[page] {
		return nil
	}
	if c.size += len(page.Host) + len(page.Path); len(c.pages) == maxPages || c.size > maxTotal {
		return fmt.Errorf("more than %d pages or %d MiB of URLs: warm one sitemap at a time", maxPages, maxTotal>>20)
	}
	c.seen[page] = true
	c.pages = append(c.pages, page)
	return nil
}

// follow reads the file at path, unless it has been read already.
func (c *collector) follow(ctx context.Context, path string, depth int) error {
	switch {
	case c.fetched[path]:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	case depth > maxDepth:
		return fmt.Errorf("%s: index files are nested more than %d deep", path, maxDepth)
	case len(c.fetched) == maxSitemaps:
		return fmt.Errorf("more than %d sitemaps: warm one index file at a time", maxSitemaps)
	}
	c.fetched[path] = true

	body, err := c.fetch(ctx, path)
	if err == nil {
		defer body.Close()
		err = c.read(ctx, body, depth)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func (c *collector) read(ctx context.Context, r io.Reader, depth int) error {
	data, err := unpack(r)
	if err != nil {
		return err
	}
	text, err := textfile.Decode(fromDeclaredEncoding(data))
	if err != nil {
		return err
	}
	if !isMarkup(text) {
		return parseList(text, c.add)
	}
	sitemaps, err := parseSitemap(text, c.add)
	if err != nil {
		return err
	}
	for _, path := range sitemaps {
		if err := c.follow(ctx, path, depth+1); err != nil {
			return err
		}
	}
	return nil
}

// unpack reads r to its end. It goes by content, because servers label gzipped
// sitemaps in every way, and some compress them a second time.
func unpack(r io.Reader) ([]byte, error) {
	for range 2 {
		buffered := bufio.NewReader(io.LimitReader(r, MaxBytes+1))
		r = buffered
		magic, err := buffered.Peek(2)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, damaged(err)
		}
		if string(magic) != "\x1f\x8b" {
			break
		}
		unzipped, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, damaged(err)
		}
		r = unzipped
	}
	data, err := io.ReadAll(io.LimitReader(r, MaxBytes+1))
	if err != nil {
		return nil, damaged(err)
	}
	if len(data) > MaxBytes {
		return nil, ErrTooLarge
	}
	return data, nil
}

func damaged(err error) error { return fmt.Errorf("the file is cut short or damaged: %w", err) }

// isMarkup tells XML and HTML from a list, whose first entry may be <in brackets>.
func isMarkup(text string) bool {
	rest, ok := strings.CutPrefix(trim(text), "<")
	return ok && !strings.HasPrefix(rest, "http") && !strings.HasPrefix(rest, "/")
}
