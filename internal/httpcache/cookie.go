package httpcache

import (
	"bytes"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

// longCookie is the length from which a cookie's value is not in a page by chance.
const longCookie = 16

// needsItsCookie reports whether a reply that sets a cookie cannot be stored without it,
// as far as its header shows.
func needsItsCookie(r Reply, ruled, override bool) bool {
	switch {
	case len(r.Header["Set-Cookie"]) == 0:
		return false
	case !ruled && !Public(r.Header), r.Status/100 == 3:
		return true
	}
	return (!ruled || !override) && slices.Contains(Vary(r.Header), "Cookie")
}

// EchoesCookie reports whether a reply repeats a long value of a cookie that it sets, or a
// long part of one, in its body or another field.
// Such a page, as a form with its token, belongs with that cookie.
func EchoesCookie(h http.Header, body []byte) bool {
	var values []string
	for _, line := range h["Set-Cookie"] {
		pair, _, _ := strings.Cut(line, ";")
		if _, value, _ := strings.Cut(pair, "="); len(unquote(trim(value))) >= longCookie {
			values = append(values, unquote(trim(value)))
		}
	}
	if values == nil {
		return false
	}
	var fields []byte
	for name, lines := range h {
		if name != "Set-Cookie" {
			fields = append(fields, strings.Join(lines, "\n")...)
		}
	}
	return repeats(fields, values) || repeats(body, values)
}

// repeats compares letters and digits alone, since templates escape the rest.
func repeats(text []byte, values []string) bool {
	bare, parts := alphanumerics(text), map[string]bool{}
	for _, value := range values {
		v := alphanumerics([]byte(value))
		if bytes.Contains(text, []byte(value)) || len(v) > longCookie/2 && bytes.Contains(bare, v) {
			return true
		}
		for ; len(v) >= longCookie; v = v[1:] {
			// A part may be the id in a signed cookie. In lower case alone it is words, or the site's address.
			parts[string(v[:longCookie])] = bytes.ContainsFunc(v[:longCookie], func(r rune) bool { return r < 'a' })
		}
	}
	for ; len(bare) >= longCookie; bare = bare[1:] {
		if parts[string(bare[:longCookie])] {
			return true
		}
	}
	return false
}

// escape is a character as HTML, JSON, JavaScript or a URL may write it.
var escape = regexp.MustCompile(`^(?:&#?\w{1,8};|\\u[[:xdigit:]]{4}|(?:\\x|%)[[:xdigit:]]{2})`)

// alphanumerics returns the ASCII letters and digits of a text, less those of its escapes.
func alphanumerics(text []byte) (kept []byte) {
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case '0' <= c && c <= '9', 'A' <= c && c <= 'Z', 'a' <= c && c <= 'z':
			kept = append(kept, c)
		case c == '&', c == '\\', c == '%':
			i += max(len(escape.Find(text[i:]))-1, 0)
		}
	}
	return kept
}
