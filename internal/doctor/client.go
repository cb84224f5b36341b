package doctor

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/regen/regen/internal/entity"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/identity"
	"github.com/regen/regen/internal/origin"
)

// The bounds of one request. A body that passes either is judged by its start.
const (
	requestTimeout = 10 * time.Second
	maxBodyBytes   = 2 << 20
)

// A client asks the origin as regen's shared requests do. It goes through the
// proxy, so whatever a URL's host is, the request reaches only the origin.
type client struct {
	origin.Config
	proxy http.Handler
}

func newClient(cfg origin.Config) client {
	cfg.Logger = slog.New(slog.DiscardHandler)
	return client{cfg, origin.New(cfg)}
}

// byOtherHost returns the client of the other value of origin_host.
func (c client) byOtherHost() client {
	c.SendPublicHost = !c.SendPublicHost
	return newClient(c.Config)
}

// as returns a client that asks by the scheme and host of site.
func (c client) as(site *url.URL) client {
	c.PublicURL, c.Hosts, c.SendPublicHost = &url.URL{Scheme: site.Scheme, Host: site.Host}, nil, true
	return newClient(c.Config)
}

// public returns the host by which visitors know a page, or "" if no setting says.
func (c client) public(page *url.URL) string {
	if len(c.Hosts) == 0 && c.PublicURL != nil {
		return c.PublicURL.Host
	}
	return page.Host
}

// host returns the Host that a page is asked by.
func (c client) host(page *url.URL) string {
	if c.SendPublicHost {
		return c.public(page)
	}
	return c.URL.Host
}

// locate returns the page that a reference in another leads to, or nil if it leaves the site.
func (c client) locate(from, ref *url.URL) *url.URL {
	to := from.ResolveReference(ref)
	page := &url.URL{Host: from.Host, Path: cmp.Or(to.Path, "/"), RawPath: to.RawPath, RawQuery: to.RawQuery}
	if ref.Scheme == "" && ref.Host == "" || ref.Host != "" && sameServer(ref.Host, c.public(from)) {
		return page
	}
	if i := slices.IndexFunc(c.Hosts, func(host string) bool { return sameServer(host, ref.Host) }); i >= 0 {
		page.Host = c.Hosts[i]
		return page
	}
	return nil
}

// sameServer compares two hosts without their usual ports, and takes a machine's names for itself as one.
func sameServer(a, b string) bool {
	name := func(host string) string {
		u := url.URL{Host: strings.TrimSuffix(strings.TrimSuffix(host, ":80"), ":443")}
		if isLocal(&u) {
			return "localhost:" + u.Port()
		}
		return strings.ToLower(u.Host)
	}
	return name(a) == name(b)
}

func isLocal(u *url.URL) bool {
	ip, _ := netip.ParseAddr(u.Hostname())
	return ip.IsLoopback() || ip.IsUnspecified() || strings.EqualFold(u.Hostname(), "localhost")
}

// A reply is the origin's answer for a page.
type reply struct {
	page   *url.URL
	status int
	header http.Header
	body   []byte
	document
}

// name is the page's path and query, to be shown.
func (r *reply) name() string { return plain(r.page.RequestURI()) }

// redirect returns where r leads, or nil.
func (r *reply) redirect() *url.URL {
	to, err := url.Parse(r.header.Get("Location"))
	if r.status/100 != 3 || r.header.Get("Location") == "" || err != nil {
		return nil
	}
	return to
}

func (c client) get(ctx context.Context, page *url.URL, header http.Header) (*reply, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	r := &http.Request{
		Method: http.MethodGet, URL: page, Host: page.Host, RemoteAddr: identity.Nobody + ":0",
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Body: http.NoBody,
		// An adapter knows regen by Regen-As-Of, and 0 has it wait for no purge.
		Header: http.Header{"User-Agent": {"regen"}, "Regen-As-Of": {"0"}},
	}
	maps.Copy(r.Header, header)
	w := &recorder{reply: reply{page: page, header: http.Header{}}}
	w.record(c.proxy, r.WithContext(ctx))
	if w.err != nil {
		return nil, w.err
	}
	httpcache.Canonicalize(w.header)
	if encoding := w.header.Get("Content-Encoding"); encoding != "" {
		w.body, _ = entity.Decode(encoding, w.body, maxBodyBytes) // what can't be read is no evidence
	}
	w.document = parse(w.header.Get("Content-Type"), w.body)
	return &w.reply, nil
}

// A recorder is a ResponseWriter that keeps the start of a reply.
type recorder struct {
	reply
	err error
}

var errEnough = errors.New("enough of the body is read")

func (w *recorder) record(h http.Handler, r *http.Request) {
	defer func() {
		if v := recover(); v != nil && v != http.ErrAbortHandler { //nolint:errorlint // net/http compares it so
			panic(v)
		}
	}()
	h.ServeHTTP(w, r)
}

func (w *recorder) Header() http.Header    { return w.header }
func (w *recorder) WriteHeader(status int) { w.status = status }

// Fail is called by the proxy when there is no reply.
func (w *recorder) Fail(err error) { w.err = err }

func (w *recorder) Write(p []byte) (int, error) {
	n := min(len(p), maxBodyBytes-len(w.body))
	w.body = append(w.body, p[:n]...)
	if n < len(p) || strings.HasPrefix(w.header.Get("Content-Type"), "text/event-stream") {
		return n, errEnough
	}
	return n, nil
}
