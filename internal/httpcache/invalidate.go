package httpcache

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// Safe reports whether a method is known to change nothing at the origin (RFC 9110 §9.2.1).
func Safe(method string) bool {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, "QUERY", "PROPFIND", "REPORT", "SEARCH":
		return true
	}
	return false
}

// Submits reports whether an unsafe request acts on the page at its path, as a form or a framework's
// action does. Otherwise it may be a script's errand, which only borrows that path and adds a query.
func Submits(r *http.Request, status int) bool {
	h := r.Header
	kind := strings.ToLower(h.Get("Content-Type"))
	form := strings.HasPrefix(kind, "application/x-www-form-urlencoded") || strings.HasPrefix(kind, "multipart/form-data")
	action := h["Next-Action"] != nil || h["X-Sveltekit-Action"] != nil ||
		strings.HasPrefix(r.URL.RawQuery, "/") || strings.Contains(r.URL.RawQuery, "&/") // SvelteKit's "?/name"
	return r.Method != http.MethodPost || status != http.StatusOK && status != http.StatusNoContent ||
		action || Navigates(h) || form && h["Sec-Fetch-Mode"] == nil && h["X-Requested-With"] == nil
}

// InvalidatedURLs returns the URLs, as path and query, whose pages a request has made obsolete
// (RFC 9111 §4.4): its target, and the reply's Location and Content-Location if they are on
// the same host. There are none unless the method is unsafe and the status is 2xx or 3xx.
func InvalidatedURLs(r *http.Request, status int, h http.Header) []*url.URL {
	if Safe(r.Method) || status < http.StatusOK || status >= http.StatusBadRequest {
		return nil
	}
	target := &url.URL{Path: r.URL.Path, RawPath: r.URL.RawPath, RawQuery: r.URL.RawQuery}
	urls := []*url.URL{target}
	for _, name := range []string{"Location", "Content-Location"} {
		ref, err := url.Parse(h.Get(name))
		if err != nil || h.Get(name) == "" || !OnHost(ref, r.Host) {
			continue
		}
		abs := target.ResolveReference(ref)
		u := &url.URL{Path: abs.Path, RawPath: abs.RawPath, RawQuery: abs.RawQuery}
		if u.Path == "" {
			u.Path = "/"
		}
		if !slices.ContainsFunc(urls, func(seen *url.URL) bool { return seen.RequestURI() == u.RequestURI() }) {
			urls = append(urls, u)
		}
	}
	return urls
}

// Hostname returns a Host header in lower case, less its port and final dot.
func Hostname(host string) string {
	return strings.TrimSuffix(strings.ToLower((&url.URL{Host: host}).Hostname()), ".")
}

// OnHost reports whether a reference stays on host. The scheme is not compared: TLS often ends in front of regen.
func OnHost(ref *url.URL, host string) bool {
	if ref.Scheme == "" && ref.Host == "" {
		return !strings.HasPrefix(strings.ReplaceAll(ref.Path, `\`, "/"), "//") // where browsers read a host
	}
	bare := func(host string) string { return strings.TrimSuffix(strings.TrimSuffix(host, ":80"), ":443") }
	web := ref.Scheme == "" || ref.Scheme == "http" || ref.Scheme == "https"
	return web && ref.Host != "" && strings.EqualFold(bare(ref.Host), bare(host))
}
