// Package route gives a URL its key, its rule, its owner and the targets by
// which it is purged.
package route

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/dataurl"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/identity"
)

// ErrInvalid is input that would fail the same way if it were sent again.
var ErrInvalid = errors.New("invalid request")

// Invalid returns an [ErrInvalid].
func Invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

// Config describes a [Site], in the terms of isr.Config.
type Config struct {
	Tenant, DeployID, PublicURL string
	Hosts                       []string
	Rules                       []Spec
	Identity                    *identity.Net
}

// Site maps URLs to pages.
type Site struct {
	DeployID string
	rules    []*Rule
	noRule   *Rule
	tenants  map[string]*Tenant // by host; under "" alone if Hosts is not set
}

// Tenant is an owner of pages, keys and purges.
type Tenant struct {
	Name         string
	Host         string // its entry in Hosts, if any
	scheme, addr string // its public ones, if they are known
}

// New checks cfg.
func New(cfg Config) (*Site, error) {
	s := &Site{DeployID: cfg.DeployID, noRule: newRule(Spec{}, cfg.Identity), tenants: map[string]*Tenant{}}
	for i, spec := range cfg.Rules {
		if err := spec.check(); err != nil {
			return nil, fmt.Errorf("rule %d (%q): %w", i+1, spec.Match, err)
		}
		s.rules = append(s.rules, newRule(spec, cfg.Identity))
	}

	public, err := url.Parse(cfg.PublicURL)
	if err != nil || cfg.PublicURL != "" && (public.Host == "" || public.Scheme != "http" && public.Scheme != "https") {
		return nil, fmt.Errorf(`the PublicURL %q is not like "https://www.example.com"`, cfg.PublicURL)
	}
	if len(cfg.Hosts) == 0 {
		s.tenants[""] = &Tenant{Name: cfg.Tenant, scheme: public.Scheme, addr: public.Host}
	}
	for _, addr := range cfg.Hosts {
		host := httpcache.Hostname(addr)
		if host == "" || len(host) > 253 || strings.ContainsAny(addr, "/#*@ ") {
			return nil, fmt.Errorf(`the host %q is not like "www.example.com"`, addr)
		}
		name := strings.TrimPrefix(cfg.Tenant+"/"+host, "/")
		s.tenants[host] = &Tenant{Name: name, Host: host, scheme: cmp.Or(public.Scheme, "https"), addr: addr}
	}
	return s, nil
}

// Serving returns the tenant of a visitor's Host, or nil.
func (s *Site) Serving(host string) *Tenant {
	// The exact name comes first, as an IPv6 address has no brackets in a hint.
	if t := cmp.Or(s.tenants[""], s.tenants[host]); t != nil {
		return t
	}
	return s.tenants[httpcache.Hostname(host)]
}

// Named returns the tenant that a caller means. Where there is only one, it
// need not be named.
func (s *Site) Named(host string) (*Tenant, error) {
	if t := s.Serving(host); t != nil {
		return t, nil
	}
	hosts := slices.Sorted(maps.Keys(s.tenants))
	switch {
	case host != "":
		return nil, Invalid("the host %.80q is not one of %s", host, strings.Join(hosts, ", "))
	case len(hosts) > 1:
		return nil, Invalid("name a host: one of %s", strings.Join(hosts, ", "))
	}
	return s.tenants[hosts[0]], nil
}

// Locate returns the page, of no variant, that a request is for. It reports
// false if the URL is too long to have one.
func (s *Site) Locate(t *Tenant, u *url.URL) (Page, bool) {
	path, query := canonicalPath(u.EscapedPath()), escapeQuery(u.RawQuery)
	if len(path)+len(query) > MaxURL {
		return Page{}, false
	}
	return s.At(t, path, query), true
}

// At returns the page, of no variant, at a canonical path and an escaped query.
func (s *Site) At(t *Tenant, path, query string) Page {
	p := Page{Key: ddbmodel.PageKey{Tenant: t.Name, DeployID: s.DeployID, Path: path, Query: query}, Tenant: t}
	var inherited bool
	decoded := decodePath(path)
	if owners := dataurl.Owners(decoded); owners != nil {
		p.Rule, inherited = s.dataRule(decoded, owners)
	} else {
		p.Rule = s.ruleFor(decoded)
	}
	if !inherited { // a framework's own parameters are on nobody's list
		p.Key.Query = p.Rule.query(query)
	}
	return p
}

// Parse returns the page, of no variant, at a URL as a caller wrote it.
func (s *Site) Parse(host, rawURL string) (Page, error) {
	urlHost, path, query, err := SplitURL(rawURL)
	if err != nil {
		return Page{}, err
	}
	t, err := s.Named(cmp.Or(host, urlHost))
	if err != nil {
		return Page{}, err
	}
	if urlHost != "" && s.Serving(urlHost) != t {
		return Page{}, Invalid("the URL %.80q is not on the host %s", rawURL, t.Host)
	}
	return s.At(t, path, query), nil
}

// ruleFor returns the first rule that matches any of some decoded paths.
func (s *Site) ruleFor(paths ...string) *Rule {
	for _, r := range s.rules {
		if slices.ContainsFunc(paths, r.matches) {
			return r
		}
	}
	return s.noRule
}

// dataRule returns the rule of a data URL, and whether that is its owner's.
func (s *Site) dataRule(path string, owners []string) (r *Rule, inherited bool) {
	for owner := range slices.Chunk(owners, 2) {
		if r := s.ruleFor(owner...); r.Bypass {
			return r, true
		}
	}
	for _, r := range s.rules {
		if r.matches(path) && !slices.ContainsFunc(owners, r.matches) {
			return r, false
		}
	}
	return s.ruleFor(owners[:2]...), true
}

func (r *Rule) matches(path string) bool { return doublestar.MatchUnvalidated(r.Match, path) }
