package isr

import (
	"cmp"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/regen/regen/ddbmodel"
)

// site maps URLs to pages.
type site struct {
	deployID string
	rules    []*rule
	noRule   *rule
	tenants  map[string]*tenant // by host; under "" alone if Hosts is not set
}

// tenant is an owner of pages, keys and purges.
type tenant struct {
	name         string
	host         string // its entry in Hosts, if any
	scheme, addr string // what its renders are told that they are for, if anything
}

// address is a page and the rule that it is stored under.
type address struct {
	key    ddbmodel.PageKey
	tenant *tenant
	rule   *rule
}

func newSite(cfg Config) (*site, error) {
	s := &site{deployID: cfg.DeployID, tenants: map[string]*tenant{}}
	var err error
	if s.noRule, err = newRule(Rule{Match: "/**"}); err != nil {
		return nil, err
	}
	s.noRule.Match = ""
	for i, r := range cfg.Rules {
		checked, err := newRule(r)
		if err != nil {
			return nil, fmt.Errorf("rule %d (%q): %w", i+1, r.Match, err)
		}
		s.rules = append(s.rules, checked)
	}

	public, err := url.Parse(cfg.PublicURL)
	if err != nil || cfg.PublicURL != "" && (public.Host == "" || public.Scheme != "http" && public.Scheme != "https") {
		return nil, fmt.Errorf(`the PublicURL %q is not like "https://www.example.com"`, cfg.PublicURL)
	}
	if len(cfg.Hosts) == 0 {
		s.tenants[""] = &tenant{name: cfg.Tenant, scheme: public.Scheme, addr: public.Host}
	}
	for _, addr := range cfg.Hosts {
		host := hostname(addr)
		if host == "" || len(host) > 253 || strings.ContainsAny(addr, "/#*@ ") {
			return nil, fmt.Errorf(`the host %q is not like "www.example.com"`, addr)
		}
		name := strings.TrimPrefix(cfg.Tenant+"/"+host, "/")
		s.tenants[host] = &tenant{name: name, host: host, scheme: cmp.Or(public.Scheme, "https"), addr: addr}
	}
	return s, nil
}

// hostname returns a Host header in lower case, less its port and final dot.
func hostname(host string) string {
	return strings.TrimSuffix(strings.ToLower((&url.URL{Host: host}).Hostname()), ".")
}

// serving returns the tenant of a visitor's Host, or nil.
func (s *site) serving(host string) *tenant {
	if only, ok := s.tenants[""]; ok {
		return only
	}
	if t := s.tenants[host]; t != nil { // as in a hint, where an IPv6 address has no brackets
		return t
	}
	return s.tenants[hostname(host)]
}

// named returns the tenant that a caller means. Where there is only one, it
// need not be named.
func (s *site) named(host string) (*tenant, error) {
	if t := s.serving(host); t != nil {
		return t, nil
	}
	hosts := slices.Sorted(maps.Keys(s.tenants))
	switch {
	case host != "":
		return nil, invalid("the host %.80q is not one of %s", host, strings.Join(hosts, ", "))
	case len(hosts) > 1:
		return nil, invalid("name a host: one of %s", strings.Join(hosts, ", "))
	}
	return s.tenants[hosts[0]], nil
}

// locate returns the plain page at a canonical path and an escaped query.
func (s *site) locate(t *tenant, path, query string) address {
	r, inherited := s.ruleFor(path), false
	if owners := owners(path); owners != nil {
		r, inherited = s.dataRule(path, owners)
	}
	if !inherited {
		query = r.query(query)
	}
	return address{ddbmodel.PageKey{Tenant: t.name, DeployID: s.deployID, Path: path, Query: query}, t, r}
}

// parse returns the plain page at a URL as a caller wrote it.
func (s *site) parse(host, rawURL string) (address, error) {
	urlHost, path, query, err := splitURL(rawURL)
	if err != nil {
		return address{}, err
	}
	t, err := s.named(cmp.Or(host, urlHost))
	if err != nil {
		return address{}, err
	}
	if urlHost != "" && s.serving(urlHost) != t {
		return address{}, invalid("the URL %.80q is not on the host %s", rawURL, t.host)
	}
	return s.locate(t, path, query), nil
}

// withVariant returns another variant of the same URL.
func (a address) withVariant(variant string) address {
	a.key.Variant = variant
	return a
}

// url returns the URL that the origin is asked for.
func (a address) url() *url.URL {
	return &url.URL{Scheme: a.tenant.scheme, Host: a.tenant.addr, Path: decodePath(a.key.Path), RawPath: a.key.Path, RawQuery: a.key.Query}
}
