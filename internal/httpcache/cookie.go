package httpcache

import (
	"bytes"
	"cmp"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"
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

// EchoesCookie reports whether a reply repeats a long value of a cookie that it sets, or a token
// in one, in its body or another field. Such a page, as a form is, belongs with that cookie.
func EchoesCookie(h http.Header, body []byte) bool {
	var secrets []string
	for _, line := range h["Set-Cookie"] {
		pair, _, _ := strings.Cut(line, ";")
		if _, value, _ := strings.Cut(pair, "="); len(unquote(trim(value))) >= longCookie {
			secrets = append(secrets, tokens(unquote(trim(value)))...)
		}
	}
	if secrets == nil {
		return false
	}
	var fields []byte
	for name, lines := range h {
		if name != "Set-Cookie" {
			fields = append(fields, strings.Join(lines, "\n")...)
		}
	}
	return repeats(fields, secrets) || repeats(body, secrets)
}

// tokenShapes are what may stand in a signed or compound cookie: a UUID, an id, and base64.
var tokenShapes = []*regexp.Regexp{
	regexp.MustCompile(`[[:xdigit:]]{8}(-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}`),
	regexp.MustCompile(`[\w-]{16,}`),
	regexp.MustCompile(`[[:alnum:]+/]{16,}`),
}

// words have such a shape too: a slug, a name in camel case, and a path that lacks capitals or digits.
var words = regexp.MustCompile(`^(([a-z]*\d{0,4}[_-])+[a-z]*\d{0,4}|[a-z]+([A-Z][a-z]{2,})+|[^A-Z]*/[^A-Z]*|\D*/\D*)$`)

// tokens returns a cookie's value, and those of its parts that are not in a page by chance.
func tokens(value string) []string {
	decoded, _ := url.PathUnescape(value)
	found := []string{value}
	for _, shape := range tokenShapes {
		for _, part := range shape.FindAllString(cmp.Or(decoded, value), -1) {
			if !words.MatchString(part) || !strings.ContainsFunc(part, unicode.IsLetter) {
				found = append(found, part)
			}
		}
	}
	return found
}

// repeats also compares letters and digits alone, since templates escape the rest.
func repeats(text []byte, secrets []string) bool {
	bare := alphanumerics(text)
	return slices.ContainsFunc(secrets, func(secret string) bool {
		s := alphanumerics([]byte(secret))
		return bytes.Contains(text, []byte(secret)) || len(s) > longCookie/2 && bytes.Contains(bare, s)
	})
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
