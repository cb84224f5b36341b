package route

import (
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/regen/regen/internal/barehost"
)

// MaxURL is the longest path and query that regen takes.
const MaxURL = 8 << 10

// SplitURL reads a page's URL as people write it: a path, with or without its
// first slash or its percent-encoding, or a full URL, with or without its scheme.
// Host is "" for a path.
func SplitURL(s string) (host, path, query string, err error) {
	s, _, _ = strings.Cut(barehost.WithScheme(strings.TrimSpace(s)), "#")
	if s == "" {
		return "", "", "", Invalid(`the path is empty: the home page is "/"`)
	}
	path, query, _ = strings.Cut(s, "?")
	if scheme, rest, ok := strings.Cut(path, "://"); ok && !strings.Contains(scheme, "/") {
		if !strings.EqualFold(scheme, "http") && !strings.EqualFold(scheme, "https") {
			return "", "", "", Invalid("%.80q is neither a path nor an http or https URL", s)
		}
		host, path, _ = strings.Cut(rest, "/")
	}
	path, query = canonicalPath("/"+strings.TrimPrefix(path, "/")), escapeQuery(query)
	switch size := len(path) + len(query); {
	case size > MaxURL:
		return "", "", "", Invalid("the URL %.40q... is %d bytes long, and the limit is %d", s, size, MaxURL)
	case HasDotSegment(decodePath(path)):
		return "", "", "", Invalid(`the path %.80q has a "." or ".." segment`, s)
	}
	return host, path, query, nil
}

// canonicalPath gives all spellings of a path that RFC 3986 calls equivalent
// one form. An encoded delimiter, such as %2F, stays encoded.
func canonicalPath(path string) string {
	literal := func(b byte) bool { return unreserved(b) || strings.IndexByte("/!$&'()*+,;=:@[]", b) >= 0 }
	if every(path, literal) {
		return path
	}
	out := make([]byte, 0, len(path))
	for i := 0; i < len(path); i++ {
		b, keep := path[i], literal(path[i])
		if b == '%' && i+2 < len(path) {
			if n, err := strconv.ParseUint(path[i+1:i+3], 16, 8); err == nil {
				b, i = byte(n), i+2
				keep = unreserved(b)
			}
		}
		out = appendByte(out, b, keep)
	}
	return string(out)
}

// escapeQuery encodes only what cannot be sent as it is. Origins can tell
// "?a" from "?a=", and Next.js redirects for ever if one becomes the other.
func escapeQuery(query string) string {
	literal := func(b byte) bool { return b > ' ' && b < 0x7f && b != '#' }
	if every(query, literal) {
		return query
	}
	var out []byte
	for _, b := range []byte(query) {
		out = appendByte(out, b, literal(b))
	}
	return string(out)
}

// without returns a query less the parameters that drop accepts. The rest stay
// in order, and spelled as they were.
func without(query string, drop func(param string) bool) string {
	for param := range strings.SplitSeq(query, "&") {
		if drop(param) {
			return strings.Join(slices.DeleteFunc(strings.Split(query, "&"), drop), "&")
		}
	}
	return query
}

// selectQuery keeps the parameters that keep accepts, sorted by name. The
// values of one name stay in order.
func selectQuery(query string, keep func(name string) bool) string {
	params := slices.DeleteFunc(strings.Split(query, "&"), func(p string) bool { return p == "" || !keep(nameOf(p)) })
	slices.SortStableFunc(params, func(a, b string) int { return strings.Compare(nameOf(a), nameOf(b)) })
	return strings.Join(params, "&")
}

func nameOf(param string) string {
	raw, _, _ := strings.Cut(param, "=")
	if decoded, err := url.QueryUnescape(raw); err == nil {
		return decoded
	}
	return raw
}

// decodePath decodes a canonical path, whose every escape is valid.
func decodePath(path string) string {
	decoded, _ := url.PathUnescape(path)
	return decoded
}

// HasDotSegment finds a path that the origin may resolve to another, which
// could fall under another rule.
func HasDotSegment(decoded string) bool {
	for segment := range strings.FieldsFuncSeq(decoded, func(r rune) bool { return r == '/' || r == '\\' }) {
		if segment == "." || segment == ".." {
			return true
		}
	}
	return false
}

func unreserved(b byte) bool {
	return 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' || '0' <= b && b <= '9' || b == '-' || b == '.' || b == '_' || b == '~'
}

func every(s string, ok func(byte) bool) bool {
	for i := range len(s) {
		if !ok(s[i]) {
			return false
		}
	}
	return true
}

func appendByte(out []byte, b byte, literal bool) []byte {
	const hex = "0123456789ABCDEF"
	if literal {
		return append(out, b)
	}
	return append(out, '%', hex[b>>4], hex[b&15])
}
