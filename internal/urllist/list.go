// Package urllist finds the pages named by a list of URLs or by a sitemap.
//
// It opens no connection. Sitemaps come through a function that is given only
// a path, so whatever host a sitemap names, only the caller's origin is asked.
package urllist

import (
	"errors"
	"fmt"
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
	// ignored matches a comment, which a spreadsheet may have quoted, a Markdown
	// fence or rule, and a line or a row with nothing in it.
	ignored = regexp.MustCompile("^(\"?# |#|```|[-:|,;\\s\"]*$)")
	// A comment follows white space; any other # starts a fragment.
	comment = regexp.MustCompile(`(^|\s)#.*`)
	// title matches a heading in any language, and few pages that have lost their slash.
	title = regexp.MustCompile(`^[\p{Lu}\p{Lo}][^/]*$`)
)

// A line is one that is not ignored.
type line struct {
	number int
	text   string
}

// parseList reads one URL or path a line, or a table with a column of them. It
// describes what it has passed over, if anything.
func parseList(text string, add func(Page) error) (passedOver string, _ error) {
	var lines []line
	for i, text := range strings.Split(text, "\n") {
		if !ignored.MatchString(trim(text)) {
			lines = append(lines, line{i + 1, text})
		}
	}
	t, err := findTable(lines)
	if err != nil {
		return "", err
	}
	pick := func(text string) (string, error) { return text, nil }
	var passed []line
	switch {
	case t != nil:
		lines, pick = lines[t.start:], t.pick
	case len(lines) < 2:
	case heading.MatchString(lines[0].bare()) && slices.ContainsFunc(lines, func(l line) bool { return strings.Contains(l.text, "/") }):
		lines = lines[1:] // anywhere else, "links" is a page
	case title.MatchString(lines[0].bare()) && !slices.ContainsFunc(lines[1:], func(l line) bool { return !plainlyPage(l.bare()) }):
		passed, lines = lines[:1:1], lines[1:]
	}

	for _, l := range lines {
		entry, err := pick(l.text)
		if err == nil {
			err = addEntry(entry, add)
		}
		if errors.Is(err, errNoPage) {
			passed = append(passed, l)
		} else if err != nil {
			return "", fmt.Errorf("line %d: %w", l.number, err)
		}
	}
	if len(passed) > 0 {
		passedOver = fmt.Sprintf("line %d names no page: %.60q", passed[0].number, trim(passed[0].text))
	}
	if len(passed) > 1 {
		passedOver += fmt.Sprintf(", and nor do %d more", len(passed)-1)
	}
	return passedOver, nil
}

func (l line) bare() string { return strings.Trim(trim(l.text), `"`) }

func addEntry(entry string, add func(Page) error) error {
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
