package httpcache

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"
)

// partial fields would get less from the origin than the whole page in plain bytes.
var partial = []string{
	"If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since", "If-Range", "Range", "Accept-Encoding",
}

// MissHeader returns the header to send for a visitor's miss, whose reply may be stored. It is a copy
// without hop-by-hop fields, validators, Range, Accept-Encoding, and the fields by which a visitor
// could make the origin answer for another host, URL, method or client, or pass for regen.
func MissHeader(visitor http.Header) http.Header {
	h := endToEnd(visitor)
	remove(h, partial)
	maps.DeleteFunc(h, func(name string, _ []string) bool { return forwarding(name) })
	return h
}

// Withholds reports whether a request's Connection makes a field hop-by-hop that would
// otherwise reach the origin (RFC 9110 §7.6.1).
func Withholds(request http.Header) bool {
	for member := range members(request["Connection"]) {
		name := http.CanonicalHeaderKey(member)
		if request[name] != nil && name != "Http2-Settings" && !slices.Contains(hopByHop, name) {
			return true
		}
	}
	return false
}

func forwarding(name string) bool {
	// CGI and its heirs read X_Forwarded_Host as X-Forwarded-Host.
	name = strings.ReplaceAll(strings.ToLower(name), "_", "-")
	switch name {
	case "x-host", "x-http-host-override", "x-rewrite-url",
		"x-scheme", "x-url-scheme", "front-end-https", "cf-visitor",
		"x-http-method", "x-http-method-override", "x-method-override",
		"x-middleware-subrequest", "x-middleware-prefetch", "x-matched-path", "x-now-route-matches":
		return true
	}
	return Reserved(name) || strings.HasPrefix(name, "x-original-") || strings.HasPrefix(name, "x-invoke-") ||
		slices.ContainsFunc(addressWords, func(word string) bool { return strings.Contains(name+"-", word) })
}

// addressWords are in the names under which proxies and CDNs pass on a client's address.
var addressWords = []string{
	"forwarded", "proxied", "-ip-", "-ipv4-", "-ipv6-", "-addr-", "-address-",
	"clientip", "socketip", "realip", "remoteip", "sourceip", "remoteaddr", "client-host", "remote-host",
}

// Reserved reports whether a request's field is regen's alone to send.
func Reserved(name string) bool {
	return len(name) > len("regen") && strings.EqualFold(name[:len("regen")], "regen") && strings.IndexByte("-_", name[len("regen")]) >= 0
}

// BrowserAccepts are what browsers send in Accept when they navigate: Chrome and
// Edge, and then Firefox from 132 and Safari from 18.
var BrowserAccepts = [...]string{
	"text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8,application/signed-exchange;v=b3;q=0.7",
	"text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8",
}

// Navigates reports whether a request is a browser's for a whole document, as for a link or a form.
func Navigates(request http.Header) bool {
	if mode := request.Get("Sec-Fetch-Mode"); mode != "" {
		return mode == "navigate"
	}
	return request["X-Requested-With"] == nil && strings.Contains(request.Get("Accept"), "text/html")
}

// Scripted reports whether a request says that a page's script made it.
func Scripted(request http.Header) bool {
	return request.Get("Sec-Fetch-Dest") == "empty" || request["X-Requested-With"] != nil || request.Get("Accept") == "text/event-stream"
}

// Wishes are a visitor's own cache directives (RFC 9111 §5.2.1). The zero value wishes nothing.
type Wishes struct {
	// NoStore asks that the reply not be stored.
	NoStore bool
	// OnlyIfCached asks for a stored page or a 504.
	OnlyIfCached bool

	noCache          bool
	hasMaxAge        bool
	hasMinFresh      bool
	maxAge, minFresh time.Duration
	maxStale         time.Duration
}

// ParseWishes reads a request's Cache-Control or, if it has none, its Pragma.
func ParseWishes(request http.Header) Wishes {
	if len(request[cacheControl]) == 0 {
		return Wishes{noCache: parseDirectives(request["Pragma"]).has("no-cache")}
	}
	ds := parseDirectives(request[cacheControl])
	w := Wishes{NoStore: ds.has("no-store"), OnlyIfCached: ds.has("only-if-cached"), noCache: ds.has("no-cache")}
	w.maxAge, w.hasMaxAge = ds.seconds(maxAge)
	w.minFresh, w.hasMinFresh = ds.seconds("min-fresh")
	if arg, ok := ds.arg("max-stale"); ok && arg == "" {
		w.maxStale = forever
	} else {
		w.maxStale = deltaSeconds(arg)
	}
	return w
}

// Accepts reports whether the visitor is content with a page of this age and lifetime.
// It can only narrow what the page's own directives allow.
func (w Wishes) Accepts(age, lifetime time.Duration) bool {
	switch {
	case w.noCache, w.hasMaxAge && age > w.maxAge, w.hasMinFresh && lifetime-age < w.minFresh:
		return false
	case w.hasMaxAge, w.maxStale > 0:
		return age < lifetime+w.maxStale
	}
	return true
}

// NotModified reports whether a GET or HEAD may be answered 304 by a stored 200 that has this
// entity tag and this header (RFC 9111 §4.3.2).
func NotModified(request http.Header, etag string, stored http.Header) bool {
	if lines := request["If-None-Match"]; len(lines) > 0 {
		for tag := range members(lines) {
			if tag == "*" || weakMatch(tag, etag) {
				return true
			}
		}
		return false
	}
	lines := request["If-Modified-Since"]
	if len(lines) != 1 {
		return false
	}
	since, valid := parseDate(lines[0])
	modified, known := parseDate(stored.Get("Last-Modified"))
	if !known {
		modified, known = parseDate(stored.Get("Date"))
	}
	return valid && known && !modified.After(since)
}

// Conditional reports whether a request may be answered 304.
func Conditional(request http.Header) bool {
	return request["If-None-Match"] != nil || request["If-Modified-Since"] != nil
}
