package origin

import (
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// locations are the fields of a reply that refer to a page.
var locations = []string{"Location", "Content-Location"}

// relocate points the references in a reply's header at the public site.
func (p *proxy) relocate(reply *http.Response) error {
	for _, name := range locations {
		for i, ref := range reply.Header[name] {
			// An origin that turns the public host away would do so again.
			if !p.SendPublicHost || !asksAgain(reply.Request, reply.StatusCode, reply.Header, ref) {
				reply.Header[name][i] = p.public(ref)
			}
		}
	}
	return nil
}

// public returns a reference to one of the origin's pages as one to the public site, byte for byte
// but for the origin's address and base path. Any other reference is returned as it is.
func (p *proxy) public(ref string) string {
	server, rest := splitAddress(ref)
	head := ref[:len(ref)-len(rest)]
	rest, below := cutBase(rest, p.prefix)
	switch {
	case !below:
	case server == nil:
		if p.prefix != "" && !strings.HasPrefix(ref, "//") {
			return rootPath(rest)
		}
	case p.SendPublicHost && p.sites.include(server):
		return head + rest // it may lead to another scheme, or another of the hosts
	case sameServer(server, p.URL):
		return rootPath(rest)
	}
	return ref
}

// splitAddress returns the scheme and host of an HTTP reference, and the rest from its path on.
// If it has no host, they are nil and ref.
func splitAddress(ref string) (server *url.URL, rest string) {
	before, after, ok := strings.Cut(ref, "//")
	if !ok || before != "" && !strings.EqualFold(before, "http:") && !strings.EqualFold(before, "https:") {
		return nil, ref
	}
	end := strings.IndexAny(after, "/?#")
	if end < 0 {
		end = len(after)
	}
	server, err := url.Parse(before + "//" + after[:end])
	if err != nil {
		return nil, ref
	}
	return server, after[end:]
}

// cutBase takes a base path off the front of a path, if that is below it as "/app/a" is and "/application" is not.
func cutBase(path, base string) (rest string, below bool) {
	rest, ok := strings.CutPrefix(path, base)
	return rest, ok && (rest == "" || strings.ContainsRune("/?#", rune(rest[0])))
}

// rootPath returns what follows a reference's host as a reference that keeps a browser on the host it is on.
func rootPath(rest string) string {
	switch {
	case !strings.HasPrefix(rest, "/"):
		return "/" + rest
	case len(rest) > 1 && strings.ContainsRune("/\\\t", rune(rest[1])):
		// A browser reads "//x" and "/\x" as the host x, and skips tabs. It drops a "/." and keeps the path.
		return "/." + rest
	}
	return rest
}

// asksAgain reports whether a reply redirects r to the same path and query at some address, with
// no new cookie. Only that address keeps such a redirect from being a loop.
func asksAgain(r *http.Request, status int, reply http.Header, ref string) bool {
	keepsMethod := r.Method == http.MethodGet || r.Method == http.MethodHead ||
		status == http.StatusTemporaryRedirect || status == http.StatusPermanentRedirect
	to, err := url.Parse(ref)
	return status/100 == 3 && keepsMethod && reply["Set-Cookie"] == nil &&
		err == nil && to.Host != "" && to.RequestURI() == r.URL.RequestURI()
}

func sameServer(a, b *url.URL) bool { return address(a) == address(b) }

// address names a server in one way. It leaves out the scheme and the usual ports, since an origin that
// is told of https writes that before its own name, and it takes all of a machine's names for itself as one.
func address(u *url.URL) string {
	host, port := strings.ToLower(u.Hostname()), u.Port()
	if ip, err := netip.ParseAddr(host); err == nil && (ip.IsLoopback() || ip.IsUnspecified()) {
		host = "localhost"
	}
	if port == "80" || port == "443" {
		port = ""
	}
	return host + ":" + port
}
