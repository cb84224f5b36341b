package origin

import (
	"net/url"
	"slices"
	"strings"

	"github.com/regen/regen/internal/httpcache"
)

// sites are the schemes and hosts at which visitors find the origin's pages.
type sites struct {
	all    []*url.URL
	byHost bool // a request's Host picks one; otherwise there is one at most, for every request
}

func newSites(cfg Config) sites {
	s, scheme := sites{byHost: len(cfg.Hosts) > 0}, "https"
	if cfg.PublicURL != nil {
		scheme = cfg.PublicURL.Scheme
		if !s.byHost {
			s.all = []*url.URL{cfg.PublicURL}
		}
	}
	for _, host := range cfg.Hosts {
		s.all = append(s.all, &url.URL{Scheme: scheme, Host: host})
	}
	return s
}

// of returns the site that a request with this Host is for, or nil if that is not known.
func (s sites) of(host string) *url.URL {
	// Of two entries for one name, the coordinator takes the last.
	for _, site := range slices.Backward(s.all) {
		if !s.byHost || httpcache.Hostname(site.Host) == httpcache.Hostname(host) {
			return site
		}
	}
	return nil
}

// include reports whether a server is one of the sites, by either scheme.
func (s sites) include(server *url.URL) bool {
	return slices.ContainsFunc(s.all, func(site *url.URL) bool { return sameServer(site, server) })
}

// sameHost reports whether a browser takes a Host for the site's own.
func sameHost(site *url.URL, host string) bool {
	usual := ":80"
	if site.Scheme == "https" {
		usual = ":443"
	}
	return strings.EqualFold(strings.TrimSuffix(site.Host, usual), strings.TrimSuffix(host, usual))
}
