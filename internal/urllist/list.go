// Package urllist finds the pages named by a list of URLs or by a sitemap.
//
// It opens no connection. Sitemaps come through a function that is given only
// a path, so whatever host a sitemap names, only the caller's origin is asked.
package urllist

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/regen/regen/internal/barehost"
)

// maxURL is the longest URL that regen serves.
const maxURL = 8 << 10

// A Page is one entry of a list or a sitemap.
type Page struct {
	// Host is the host of a full URL, in lower case, and empty for a path. It
	// can pick a tenant; it is never a place to connect to.
	Host string
	// Path starts with one slash, is percent-encoded and includes the query.
	Path string
}

var (
	// ignored matches a comment, a Markdown fence, and a line or a row with nothing in it.
	ignored = regexp.MustCompile("^(#|```|[,;\\s\"]*$)")
	// total matches the label of a spreadsheet's last row.
	total = regexp.MustCompile(`(?i)^((grand )?totals?|sum):?$`)
	// A comment follows white space; any other # starts a fragment.
	comment = regexp.MustCompile(`(^|\s)#.*`)
	// heading matches the title that exports give to a column of pages.
	heading = regexp.MustCompile(`(?i)^((top|landing) pages?|(page[ _])?(urls?|paths?)|pages?|address|loc|links?|permalink)$`)
)

// parseList reads one URL or path a line, or a table with a column of them.
func parseList(text string, add func(Page) error) error {
	lines := strings.Split(text, "\n")
	start, column := findTable(lines)
	for i := start; i < len(lines); i++ {
		if ignored.MatchString(trim(lines[i])) {
			continue
		}
		if err := addLine(lines[i], column, add); err != nil {
			return fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	return nil
}

// findTable returns the index of the first entry, and a function that picks the
// page from a line. A table's header comes before any URL, perhaps below a title.
func findTable(lines []string) (start int, column func(string) (string, error)) {
	first := slices.IndexFunc(lines, func(line string) bool {
		return strings.Contains(line, "/") && !ignored.MatchString(trim(line))
	})
	for i, line := range lines[:max(first, 0)] {
		if column, ok := parseHeader(line); ok && !ignored.MatchString(trim(line)) {
			return i + 1, column
		}
		if i == 0 && heading.MatchString(strings.Trim(trim(line), `"`)) {
			start = 1 // the heading of a single column; anywhere else, "links" is a page
		}
	}
	return start, func(line string) (string, error) { return line, nil }
}

func addLine(line string, column func(string) (string, error), add func(Page) error) error {
	entry, err := column(line)
	if err != nil {
		return err
	}
	entry = trim(comment.ReplaceAllString(entry, ""))
	for _, quotes := range [][2]string{{`"`, `"`}, {"'", "'"}, {"<", ">"}, {"“", "”"}} {
		if inner, ok := strings.CutPrefix(entry, quotes[0]); ok && strings.HasSuffix(inner, quotes[1]) {
			entry = trim(strings.TrimSuffix(inner, quotes[1]))
		}
	}
	if entry == "" {
		return nil
	}
	page, err := parsePage(entry)
	if err != nil {
		return err
	}
	return add(page)
}

// parseHeader recognises the first row of a table, and returns a function that
// picks the page from each later row.
func parseHeader(line string) (func(string) (string, error), bool) {
	for _, separator := range "\t,;|" {
		cells, _ := splitRow(line, separator) // a row that is not CSV has no cells
		at := slices.IndexFunc(cells, func(cell string) bool { return heading.MatchString(trim(cell)) })
		if at < 0 || len(cells) < 2 {
			continue
		}
		return func(line string) (string, error) {
			cells, err := splitRow(line, separator)
			if err != nil || at >= len(cells) {
				return "", fmt.Errorf("the row has no column %d, where the first row puts the URLs", at+1)
			}
			if total.MatchString(trim(cells[at])) {
				return "", nil
			}
			return cells[at], nil
		}, true
	}
	return nil, false
}

func splitRow(line string, separator rune) ([]string, error) {
	r := csv.NewReader(strings.NewReader(line))
	r.Comma, r.LazyQuotes, r.TrimLeadingSpace = separator, true, separator != '\t'
	cells, err := r.Read()
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return cells, err
}

// parsePage reads a full URL, a host and path, or a path.
func parsePage(entry string) (Page, error) {
	if len(entry) > maxURL {
		return Page{}, fmt.Errorf("%.40q… is over the limit of %d bytes for a URL", entry, maxURL)
	}
	raw, _, _ := strings.Cut(barehost.WithScheme(entry), "#")
	raw, query, hasQuery := strings.Cut(raw, "?")
	switch {
	case strings.Contains(raw, "://"), strings.HasPrefix(raw, "/"):
	case strings.ContainsAny(raw, " :,;\\\"<{["):
		raw = "" // prose or another format, more likely than a path with no slash
	default:
		raw = "/" + raw
	}

	u, err := url.Parse(escape(raw))
	if err != nil || raw == "" || strings.ContainsFunc(entry, unicode.IsControl) ||
		u.Scheme != "" && (u.Scheme != "http" && u.Scheme != "https" || u.Host == "") {
		return Page{}, fmt.Errorf("%.80q is not a page: give one http(s) URL or path a line, and start a comment with #", entry)
	}
	// Joined to an origin, a path that starts with two slashes would name a host.
	page := Page{Host: strings.ToLower(u.Host), Path: "/" + strings.TrimLeft(u.EscapedPath(), "/")}
	if hasQuery {
		page.Path += "?" + escape(query)
	}
	return page, nil
}

// escape percent-encodes what may not be in a URL, and leaves the rest as it is.
func escape(s string) string {
	var b strings.Builder
	for i := range len(s) {
		c := s[i]
		_, stray := url.PathUnescape(s[i:min(i+3, len(s))])
		if c <= ' ' || c > '~' || strings.IndexByte("\"<>\\", c) >= 0 || c == '%' && stray != nil {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}

// trim also removes the invisible characters that come along with pasted text.
func trim(s string) string {
	return strings.TrimFunc(s, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
}

// Distinct returns the first of each entry in list, in order.
func Distinct[E comparable](list []E) []E {
	seen := map[E]bool{}
	return slices.DeleteFunc(slices.Clone(list), func(entry E) bool {
		repeat := seen[entry]
		seen[entry] = true
		return repeat
	})
}
