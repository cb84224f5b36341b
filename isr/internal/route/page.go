package route

import (
	"net/url"
	"strings"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/dataurl"
	"github.com/regen/regen/internal/httpcache"
)

// Page is a page's key and the rule that it is stored under.
type Page struct {
	Key    ddbmodel.PageKey
	Tenant *Tenant
	Rule   *Rule
}

// WithVariant returns another variant of the same URL.
func (p Page) WithVariant(variant string) Page {
	p.Key.Variant = variant
	return p
}

// Plain returns the page that p is a query, a variant or the data of, or else p.
func (p Page) Plain() Page {
	if owners := dataurl.Owners(p.Key.Path); owners != nil {
		p.Key.Path = owners[0]
	}
	p.Key.Query, p.Key.Variant = "", ""
	return p
}

// Twin returns the page, of no variant, whose path differs from p's by a final slash.
// To a purge, the two are one. The home page has none.
func (s *Site) Twin(p Page) (twin Page, ok bool) {
	path, had := strings.CutSuffix(p.Key.Path, "/")
	if !had {
		path += "/"
	}
	return s.At(p.Tenant, path, p.Key.Query), path != ""
}

// IsData reports whether p has an owner.
func (p Page) IsData() bool { return dataurl.Owners(p.Key.Path) != nil }

// Target takes in all of the queries, variants and data of p's path.
func (p Page) Target() ddbmodel.Target { return pathTarget(p.Key.Tenant, p.Key.Path) }

// URL returns what a shared request asks for.
func (p Page) URL() *url.URL {
	return &url.URL{Scheme: p.Tenant.scheme, Host: p.Tenant.addr, Path: decodePath(p.Key.Path), RawPath: p.Key.Path, RawQuery: p.Key.Query}
}

// LeadsBack reports whether a redirect would loop once stored, as one to the
// same page with a parameter that is not in the key does.
func (p Page) LeadsBack(location string) bool {
	to, err := p.URL().Parse(location)
	if err != nil {
		return true
	}
	// Where the site's own name is not known, any host may be it.
	sameHost := to.Host == "" || p.Tenant.addr == "" || httpcache.Hostname(to.Host) == httpcache.Hostname(p.Tenant.addr)
	query := escapeQuery(to.RawQuery)
	return sameHost && canonicalPath("/"+strings.TrimPrefix(to.EscapedPath(), "/")) == p.Key.Path && (query == p.Key.Query || p.Rule.query(query) == p.Key.Query)
}

// Redirect returns a Location for one visitor, who asked host for a query. If it
// stays on the site, it gets back the parameters that p's key dropped.
func (p Page) Redirect(location, host, query string) string {
	to, err := url.Parse(location)
	if err != nil || strings.Contains(location, `\`) || !httpcache.OnHost(to, host) && !httpcache.OnHost(to, p.Tenant.addr) {
		return location
	}
	dropped := lacking(query, p.Key.Query+"&"+to.RawQuery)
	if dropped == "" {
		return location
	}
	page, _, _ := strings.Cut(location, "#")
	if to.RawQuery == "" {
		return strings.TrimSuffix(page, "?") + "?" + dropped + location[len(page):]
	}
	return page + "&" + dropped + location[len(page):]
}

// Trims reports whether p's key leaves out a parameter of query that the origin may need.
func (p Page) Trims(query string) bool {
	return selectQuery(lacking(query, p.Key.Query), func(name string) bool { return !tracks(name) }) != ""
}

// lacking returns the parameters of a visitor's query whose names another query does not have.
func lacking(query, other string) string {
	has := map[string]bool{"": true}
	for param := range strings.SplitSeq(other, "&") {
		has[nameOf(param)] = true
	}
	return without(escapeQuery(query), func(param string) bool { return has[nameOf(param)] })
}
