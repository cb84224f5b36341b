// Package purgeproto reads the purges that CMS plugins send to Varnish and to
// Fastly. It does no I/O, and never runs a sender's pattern.
package purgeproto

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr"
)

// A Request is a purge as its sender wrote it.
type Request struct {
	purge isr.Purge // of no host
	host  string    // as the request has it: the site's, or only the cache's own
	hosts []string  // those that it lists instead, if any
	every bool      // it says that it is for every host
}

// Purges returns the purge for a site that has these hosts, or none. If there are several and
// the request names none, its tags or "everything" are purged on each, as by Varnish and Fastly.
func (r Request) Purges(hosts []string) ([]isr.Purge, error) {
	served := func(name string) bool {
		return slices.ContainsFunc(hosts, func(h string) bool { return httpcache.Hostname(h) == httpcache.Hostname(name) })
	}
	var meant []string
	switch {
	case len(hosts) == 0:
		meant = []string{""}
	case r.hosts != nil:
		meant = r.hosts
	case served(r.host) && !r.every:
		meant = []string{r.host}
	case len(hosts) == 1, r.every, r.purge.Paths == nil && r.purge.Prefixes == nil:
		meant = hosts
	default:
		meant = []string{r.host}
	}

	var purges []isr.Purge
	for _, host := range meant {
		if len(hosts) > 0 && !served(host) {
			return nil, fmt.Errorf("the host %.80q is not one of %s: have the sender name the site", host, strings.Join(hosts, ", "))
		}
		r.purge.Host = host
		purges = append(purges, r.purge)
	}
	return purges, nil
}

// Tags returns the tags that r names.
func (r Request) Tags() []string { return r.purge.Tags }

func newRequest(r *http.Request) Request {
	return Request{host: r.Host, purge: isr.Purge{Soft: r.Header["Fastly-Soft-Purge"] != nil}}
}

// sentPath returns a request's path with the escapes that it was sent with.
func sentPath(r *http.Request) string { return cmp.Or(r.URL.RawPath, r.URL.EscapedPath()) }
