package origin

import (
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/regen/regen/internal/identity"
)

const (
	forwarded      = "Forwarded"
	forwardedFor   = "X-Forwarded-For"
	forwardedHost  = "X-Forwarded-Host"
	forwardedProto = "X-Forwarded-Proto"
)

// forwarding returns the fields that tell the origin who is asking, and for which site. Where
// the public site is nil, that is the one which r names, if any.
func (p *proxy) forwarding(r *http.Request, site *url.URL) http.Header {
	h := http.Header{}
	if client := client(r); client != "" {
		h.Set(forwardedFor, strings.Join(append(slices.Clip(r.Header[forwardedFor]), client), ", "))
	}
	if site == nil {
		site = &url.URL{Scheme: scheme(r), Host: r.Host}
	}
	if site.Host != "" {
		h.Set(forwardedHost, site.Host)
		h.Set(forwardedProto, site.Scheme)
	}
	for _, name := range p.keyed(r) {
		if values := r.Header[name]; values != nil {
			h[name] = values
		}
	}
	return h
}

// keyed returns the forwarding fields that go to the origin as they are, since they select the page.
func (p *proxy) keyed(r *http.Request) []string {
	switch {
	case client(r) == identity.Nobody: // a shared request has none that is not in its key
		return []string{forwarded, forwardedHost, forwardedProto}
	case p.KeysOnProto != nil && p.KeysOnProto(r.URL.Path):
		return []string{forwardedProto}
	}
	return nil
}

// client returns the address that a request is from, without its port.
func client(r *http.Request) string {
	if host, _, err := net.SplitHostPort(r.RemoteAddr); err == nil {
		return host
	}
	return r.RemoteAddr
}

// scheme returns the scheme that the visitor used.
func scheme(r *http.Request) string {
	first, _, _ := strings.Cut(r.Header.Get(forwardedProto), ",")
	if r.TLS != nil || r.URL.Scheme == "https" || strings.EqualFold(strings.TrimSpace(first), "https") {
		return "https"
	}
	return "http"
}
