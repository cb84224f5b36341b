package urllist

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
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

// ErrEmpty means that a file names no pages.
var ErrEmpty = errors.New("it names no pages")

// A List is the distinct pages of a file and of those that it names, in order.
type List struct {
	Pages   []Page
	Skipped []Skip
}

// A Skip is a part of a list that gave no page.
type Skip struct {
	Path   string `json:"path"` // of the file on the origin; "" for the one given to [Read]
	Detail string `json:"detail"`
	Failed bool   `json:"failed"` // it could not be read, so pages may be missing
}

// Read returns the pages in r, which holds a list of URLs, a sitemap or a sitemap
// index, and may be gzipped. The sitemaps that an index names are fetched, and
// one that fails holds up no other. Finding no page is an error.
func Read(ctx context.Context, r io.Reader, fetch Fetcher) (List, error) {
	c := newCollector(fetch)
	return c.result(c.read(ctx, r, "", 0))
}

// Fetch is Read for a file on the origin, given as a path or a full URL. Only
// the URL's path and query are used.
func Fetch(ctx context.Context, location string, fetch Fetcher) (List, error) {
	file, err := parsePage(trim(location))
	if err != nil {
		return List{}, err
	}
	c := newCollector(fetch)
	return c.result(c.follow(ctx, file.Path, 0))
}

// A collector gathers the pages of one file and the files that it names.
type collector struct {
	fetch   Fetcher
	fetched map[string]bool
	seen    map[Page]bool
	size    int
	entries int // that were read, repeats included
	List
}

func newCollector(fetch Fetcher) *collector {
	return &collector{fetch: fetch, fetched: map[string]bool{}, seen: map[Page]bool{}}
}

// A limitError ends the whole list.
type limitError struct{ error }

func (c *collector) result(err error) (List, error) {
	failed := slices.IndexFunc(c.Skipped, func(s Skip) bool { return s.Failed })
	switch {
	case err != nil:
		return List{}, err
	case len(c.Pages) > 0:
		return c.List, nil
	case failed >= 0:
		return List{}, fmt.Errorf("%s: %s", c.Skipped[failed].Path, c.Skipped[failed].Detail)
	}
	return List{}, ErrEmpty
}

func (c *collector) add(page Page) error {
	if c.entries++; c.seen[page] {
		return nil
	}
	if c.size += len(page.Host) + len(page.Path); len(c.Pages) == maxPages || c.size > maxTotal {
		return limitError{fmt.Errorf("more than %d pages or %d MiB of URLs: warm one sitemap at a time", maxPages, maxTotal>>20)}
	}
	c.seen[page] = true
	c.Pages = append(c.Pages, page)
	return nil
}

// follow reads the file at path, unless it has been read already.
func (c *collector) follow(ctx context.Context, path string, depth int) error {
	switch {
	case c.fetched[path]:
		return nil
	case depth > maxDepth:
		return limitError{fmt.Errorf("%s: index files are nested more than %d deep", path, maxDepth)}
	case len(c.fetched) == maxSitemaps:
		return limitError{fmt.Errorf("more than %d sitemaps: warm one index file at a time", maxSitemaps)}
	}
	c.fetched[path] = true

	body, err := c.fetch(ctx, path)
	if err == nil {
		defer body.Close()
		err = c.read(ctx, body, path, depth)
	}
	switch _, fatal := errors.AsType[limitError](err); {
	case err == nil:
		return ctx.Err()
	case fatal || depth == 0 || ctx.Err() != nil:
		return fmt.Errorf("%s: %w", path, err)
	}
	c.Skipped = append(c.Skipped, Skip{path, err.Error(), !errors.Is(err, ErrEmpty)})
	return nil
}

func (c *collector) read(ctx context.Context, r io.Reader, path string, depth int) error {
	data, err := unpack(r)
	if err != nil {
		return err
	}
	text, err := textfile.Decode(fromDeclaredEncoding(data))
	if err != nil {
		return err
	}
	before := c.entries
	var sitemaps []string
	var passedOver string
	if isMarkup(text) {
		sitemaps, err = parseSitemap(text, c.add)
	} else {
		passedOver, err = parseList(text, c.add)
	}
	switch {
	case err != nil:
		return err
	case c.entries == before && len(sitemaps) == 0:
		return ErrEmpty
	case passedOver != "":
		c.Skipped = append(c.Skipped, Skip{Path: path, Detail: passedOver})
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
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) {
		return nil, errors.New("this is a ZIP archive or a spreadsheet: take out, or save as CSV, the table of pages")
	}
	return data, nil
}

func damaged(err error) error { return fmt.Errorf("the file is cut short or damaged: %w", err) }

// isMarkup tells XML and HTML from a list, whose first entry may be <in brackets>.
func isMarkup(text string) bool {
	rest, ok := strings.CutPrefix(trim(text), "<")
	return ok && !strings.HasPrefix(rest, "http") && !strings.HasPrefix(rest, "/")
}
