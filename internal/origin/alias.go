package origin

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/regen/regen/internal/peek"
)

// Aliases lets a visitor use the site by another name than the public one, such as localhost,
// although the origin is told only that. Their forms come from the public site, as far as the
// origin can see, and its redirects leave them on the name that has their cookies.
//
// It goes in front of the store, where a redirect is kept as the origin wrote it.
func Aliases(cfg Config, next http.Handler) http.Handler {
	sites := newSites(cfg)
	if len(sites.all) == 0 {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		site := sites.of(r.Host)
		if site == nil {
			next.ServeHTTP(w, r)
			return
		}
		if isSameOrigin(r) {
			r = r.Clone(r.Context())
			r.Header.Set("Origin", site.String())
		}
		if isAlias(r, site) {
			r = r.WithContext(r.Context())
			r.Host = site.Host // so that a POST purges the page that its reply names
			w = relativizing(w, r, site)
		}
		next.ServeHTTP(w, r)
	})
}

// isSameOrigin reports whether r has an Origin, and that is where r was sent.
func isSameOrigin(r *http.Request) bool {
	from, host, _ := strings.Cut(r.Header.Get("Origin"), "://")
	if relation := r.Header.Get("Sec-Fetch-Site"); len(r.Header["Origin"]) != 1 || relation != "" && relation != "same-origin" {
		return false
	}
	// What ends TLS in front of regen may not say that it did.
	return (from == "https" || from == scheme(r)) && sameHost(&url.URL{Scheme: from, Host: host}, r.Host)
}

// isAlias reports whether a link to site would take r's visitor elsewhere. A step up from
// http to https, on the usual ports, does not count.
func isAlias(r *http.Request, site *url.URL) bool {
	stepsUp := site.Scheme == "https" && site.Port() == ""
	return !sameHost(site, r.Host) || !stepsUp && scheme(r) != site.Scheme
}

// relativizing returns a writer that turns a reply's references to the public site into paths.
func relativizing(w http.ResponseWriter, r *http.Request, site *url.URL) http.ResponseWriter {
	return peek.New(w, func(status int) bool {
		h := w.Header()
		for _, name := range locations {
			ref := h.Get(name)
			server, rest := splitAddress(ref)
			onSite := server != nil && (server.Scheme == "" || server.Scheme == site.Scheme) && sameHost(site, server.Host)
			if onSite && !asksAgain(r, status, h, ref) {
				h.Set(name, rootPath(rest))
			}
		}
		return true
	})
}
