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

// EchoesCookie reports whether a reply repeats a long value of a cookie that it sets, in its
// body or another field. Such a page, as a form with its token, belongs with that cookie.
func EchoesCookie(h http.Header, body []byte) bool {
	for _, line := range h["Set-Cookie"] {
		pair, _, _ := strings.Cut(line, ";")
		_, value, _ := strings.Cut(pair, "=")
		if value = unquote(trim(value)); len(value) < longCookie {
			continue
		}
		repeats := echoOf(value)
		for name, lines := range h {
			if name != "Set-Cookie" && repeats([]byte(strings.Join(lines, "\n"))) {
				return true
			}
		}
		if repeats(body) {
			return true
		}
	}
	return false
}

// punctuation is what is neither letter nor digit, however HTML, JSON or a URL escapes it.
var punctuation = regexp.MustCompile(`(?:&#?\w+;|\\[ux][[:xdigit:]]{2,4}|%[[:xdigit:]]{2}|[^[:alnum:]])+`)

// echoOf returns a test for a cookie's value in any escaping, or for a long part of
// it, such as the id in a signed cookie.
func echoOf(value string) func(text []byte) bool {
	runs := strings.Fields(punctuation.ReplaceAllString(value, " "))
	long := slices.DeleteFunc(slices.Clone(runs), func(run string) bool { return len(run) < longCookie })
	if len(long) == 0 && len(strings.Join(runs, "")) > longCookie/2 {
		return regexp.MustCompile(strings.Join(runs, punctuation.String())).Match // runs have nothing to quote
	}
	return func(text []byte) bool {
		return slices.ContainsFunc(append(long, value), func(part string) bool { return bytes.Contains(text, []byte(part)) })
	}
}
