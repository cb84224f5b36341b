package origin

import (
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// relocate points the references in a reply's header at the public site.
func (p *proxy) relocate(reply *http.Response) error {
	for _, name := range []string{"Location", "Content-Location"} {
		for i, ref := range reply.Header[name] {
			reply.Header[name][i] = p.public(ref)
		}
	}
	return nil
}

// public returns a reference to one of the origin's pages as a path on the public site, byte for byte
// but for the origin's address and base path. Any other reference is returned as it is.
func (p *proxy) public(ref string) string {
	rest, ok := p.cutAddress(ref)
	if !ok {
		return ref
	}
	rest, ok = strings.CutPrefix(rest, p.prefix)
	switch {
	case !ok:
		return ref
	case rest == "" || rest[0] == '?' || rest[0] == '#':
		return "/" + rest
	case rest[0] != '/':
		return ref // "/application" is not below "/app"
	case len(rest) > 1 && strings.ContainsRune("/\\\t", rune(rest[1])):
		// A browser reads "//x" and "/\x" as the host x, and skips tabs. It drops a "/." and keeps the path.
		return "/." + rest
	}
	return rest
}

// cutAddress returns ref from its path on, if it has the origin's address or is a path from the root.
func (p *proxy) cutAddress(ref string) (rest string, ok bool) {
	if strings.HasPrefix(ref, "/") && !strings.HasPrefix(ref, "//") {
		return ref, p.prefix != ""
	}
	before, after, ok := strings.Cut(ref, "//")
	if !ok || before != "" && !strings.EqualFold(before, "http:") && !strings.EqualFold(before, "https:") {
		return "", false
	}
	end := strings.IndexAny(after, "/?#")
	if end < 0 {
		end = len(after)
	}
	u, err := url.Parse(before + "//" + after[:end])
	return after[end:], err == nil && address(u) == address(p.base)
}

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
