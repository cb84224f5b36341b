package identity

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// Analytics are the cookies that a [Net] ignores unless it is given others.
// No prefix may take in a session such as Rails's "_gateway_session".
var Analytics = []string{
	"_ga", "_ga_*", "_gid", "_gat", "_gat_*", "_gcl_*", "_fbp", "_fbc", "_pk_*",
	"_hjSession*", "_hjIncludedIn*", "_hjFirstSeen", "_hjAbsoluteSessionInProgress", "_hjTLDTest", "_clck", "_clsk",
}

// words make a header speak of who is asking, wherever in its name they stand
// and however that is hyphenated.
var words = []string{
	"user", "auth", "token", "session", "jwt", "principal", "email", "login", "identity", "oidc", "credential", "password", "secret", "bearer",
	"account", "customer", "consumer", "member", "key", "cert", "subject", "clientid", "sslclient", "tlsclient", "mtls", "clientdn",
	"remotename", "group", "role",
}

// abbreviations do so only as a whole part of a name: "X-Request-Uuid" is nobody's.
var abbreviations = []string{"uid", "sid", "sub", "dn", "cn", "upn", "eppn", "mail"}

// session is narrower, since to catch too much in a reply keeps its page from the store.
var session = regexp.MustCompile(`sess(ion|id)|(token|jwt|authorization)($|id|[-_.])`)

// namesSession spares the pattern most names, as it would take a tenth of the time of a reply that is passed on.
func namesSession(name string) bool {
	name = strings.ToLower(name)
	has := func(word string) bool { return strings.Contains(name, word) }
	return (has("sess") || has("token") || has("jwt") || has("authorization")) && session.MatchString(name)
}

// A Net tells which of a request's headers and cookies say who is asking. It
// errs on the wide side: to catch too much only costs a page's first visitor a
// request of their own.
type Net struct {
	added, removed []string
	ignored        []string
	bypass         []string
}

// NewNet returns a Net that also catches headers, less those that start with
// "-". It lets ignored cookies through, or if that is nil [Analytics], unless
// they are among bypass.
func NewNet(headers, ignored, bypass []string) (*Net, error) {
	n := &Net{ignored: slices.Clone(ignored), bypass: bypass}
	if ignored == nil {
		n.ignored = Analytics
	}
	for _, entry := range headers {
		name, remove := strings.CutPrefix(entry, "-")
		switch name = http.CanonicalHeaderKey(name); {
		case !httpguts.ValidHeaderFieldName(name):
			return nil, fmt.Errorf("%q is not the name of a header", entry)
		case !remove:
			n.added = append(n.added, name)
		case name == "Authorization" || name == "Cookie":
			return nil, fmt.Errorf("%s always says who is asking, so %q cannot take it out", name, entry)
		default:
			n.removed = append(n.removed, name)
		}
	}
	return n, nil
}

// Certain reports whether a header is known to say who is asking. Its value may
// be a secret, and is nobody else's.
func (n *Net) Certain(name string) bool {
	is := func(other string) bool { return sameName(name, other) }
	known := name == "Cookie" || slices.ContainsFunc(Keys, is) || slices.ContainsFunc(Assertions, is)
	return slices.ContainsFunc(n.added, is) || known && !slices.ContainsFunc(n.removed, is)
}

// Catches reports whether a header says who is asking, or is named as if it did.
func (n *Net) Catches(name string) bool {
	if n.Certain(name) {
		return true
	}
	if name == "Sec-Fetch-User" || slices.Contains(n.removed, name) {
		return false
	}
	parts := strings.FieldsFunc(strings.ToLower(name), func(r rune) bool { return r == '-' || r == '_' || r == '.' })
	bare := strings.ReplaceAll(strings.Join(parts, ""), "useragent", "")
	return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(bare, word) }) ||
		slices.ContainsFunc(parts, func(part string) bool { return slices.Contains(abbreviations, part) })
}

// Issues reports whether a reply starts a session with a header, as an API may in place of a cookie.
func (n *Net) Issues(reply http.Header) bool {
	for name := range reply {
		named := namesSession(name) && !strings.HasPrefix(name, "X-Debug-Token") // Symfony's, which names a profile
		if named && !slices.Contains(n.removed, name) || slices.Contains(n.added, name) {
			return true
		}
	}
	return false
}

// sameName compares names as CGI and its heirs do, for which "_" is "-".
func sameName(a, b string) bool {
	return len(a) == len(b) && strings.EqualFold(strings.ReplaceAll(a, "_", "-"), strings.ReplaceAll(b, "_", "-"))
}

// Counts reports whether a cookie, as [Cookies] yields it, may say who is asking.
// A proxy that joins lines with a comma can hide another cookie in an ignored one.
func (n *Net) Counts(name, pair string) bool {
	return !Listed(n.ignored, name) || Listed(n.bypass, name) || strings.Contains(pair, ", ")
}

// Names reports whether anything in a request may say who is asking.
func (n *Net) Names(r *http.Request) bool {
	for name := range r.Header {
		if name != "Cookie" && n.Catches(name) {
			return true
		}
	}
	for name, pair := range Cookies(r.Header) {
		if n.Counts(name, pair) {
			return true
		}
	}
	return Certified(r)
}

// Certified reports whether a request came with a client certificate.
func Certified(r *http.Request) bool { return r.TLS != nil && len(r.TLS.PeerCertificates) > 0 }

// Bypasses reports whether a request has a cookie that keeps it from stored pages.
func (n *Net) Bypasses(h http.Header) bool {
	for name := range Cookies(h) {
		if Listed(n.bypass, name) {
			return true
		}
	}
	return false
}

// Listed reports whether name is in names, where a final * makes a prefix.
func Listed(names []string, name string) bool {
	for _, want := range names {
		if prefix, ok := strings.CutSuffix(want, "*"); want == name || ok && strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return false
}
