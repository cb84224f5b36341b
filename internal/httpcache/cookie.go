package httpcache

import (
	"bytes"
	"net/http"
	"net/url"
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

// EchoesCookie reports whether a reply repeats a long value of a cookie that it sets, in its
// body or another field. Such a page, as a form with its token, belongs with that cookie.
func EchoesCookie(h http.Header, body []byte) bool {
	repeats := func(value string) bool {
		for name, lines := range h {
			if name != "Set-Cookie" && strings.Contains(strings.Join(lines, "\n"), value) {
				return true
			}
		}
		return bytes.Contains(body, []byte(value))
	}
	for _, line := range h["Set-Cookie"] {
		pair, _, _ := strings.Cut(line, ";")
		_, value, _ := strings.Cut(pair, "=")
		value = unquote(trim(value))
		decoded, _ := url.PathUnescape(value)
		if len(value) >= longCookie && repeats(value) || len(decoded) >= longCookie && repeats(decoded) {
			return true
		}
	}
	return false
}
