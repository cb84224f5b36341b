package origin

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/regen/regen/internal/identity"
)

var (
	www       = &url.URL{Scheme: "https", Host: "www.example.com"}
	plainWWW  = &url.URL{Scheme: "http", Host: "www.example.com"}
	twoHosts  = []string{"example.com", "www.example.com"}
	originURL = &url.URL{Scheme: "http", Host: "origin.internal"}
)

// ask returns a visitor's request for a line such as "GET http://a.example/b". Headers come as names and values in turn.
func ask(line string, header ...string) *http.Request {
	method, target, _ := strings.Cut(line, " ")
	r := httptest.NewRequest(method, target, nil)
	for pair := range slices.Chunk(header, 2) {
		r.Header.Add(pair[0], pair[1])
	}
	return r
}

func shared(r *http.Request) *http.Request {
	r.RemoteAddr, r.Host = identity.Nobody+":0", r.URL.Host
	return r
}

// dialing returns a Dial that reaches s, whatever the address.
func dialing(s *httptest.Server) func(context.Context, string, string) (net.Conn, error) {
	return func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, s.Listener.Addr().String())
	}
}

// proxyOf returns a proxy to h, which is at originURL unless cfg says otherwise.
func proxyOf(t *testing.T, cfg Config, h http.HandlerFunc) *proxy {
	cfg.URL, cfg.Dial, cfg.Logger = cmp.Or(cfg.URL, originURL), dialing(start(t, h)), slog.New(slog.NewTextHandler(t.Output(), nil))
	return New(cfg).(*proxy)
}

func serve(h http.Handler, r *http.Request) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return w
}

func describe(w http.ResponseWriter, r *http.Request) {
	h := r.Header
	fmt.Fprint(w, strings.TrimSpace(fmt.Sprintf("%s %s://%s %s %s", r.Host, h.Get(forwardedProto), h.Get(forwardedHost), h.Get(forwardedFor), h.Get(forwarded))))
}

func TestWhatTheOriginIsTold(t *testing.T) {
	forged := []string{forwardedHost, "other.example", forwardedProto, "http", forwarded, "host=other.example"}
	onPath := func(path string) bool { return path == "/keyed" }
	for _, tt := range []struct {
		name string
		cfg  Config
		r    *http.Request
		want string // Host, X-Forwarded-Proto://X-Forwarded-Host, X-Forwarded-For, Forwarded
	}{
		{"own", Config{PublicURL: www}, ask("POST http://localhost/", forged...), "origin.internal https://www.example.com 192.0.2.1"},
		{"shared", Config{PublicURL: www}, shared(ask("GET /")), "origin.internal https://www.example.com 192.31.196.1"},
		{"shared, for no known site", Config{}, shared(ask("GET /")), "origin.internal :// 192.31.196.1"},
		{"own, by the public host", Config{PublicURL: www, SendPublicHost: true}, ask("GET http://localhost/"), "www.example.com https://www.example.com 192.0.2.1"},
		{"own, one of the hosts", Config{Hosts: twoHosts, SendPublicHost: true}, ask("GET http://Example.com.:8080/"), "example.com https://example.com 192.0.2.1"},
		{"shared, one of the hosts", Config{Hosts: twoHosts, SendPublicHost: true}, shared(ask("GET https://www.example.com/")), "www.example.com https://www.example.com 192.31.196.1"},
		{"the only host, unnamed", Config{Hosts: twoHosts[:1], SendPublicHost: true}, shared(ask("GET /")), "example.com https://example.com 192.31.196.1"},
		{"the hosts' scheme", Config{Hosts: twoHosts, PublicURL: plainWWW}, ask("GET https://example.com/"), "origin.internal http://example.com 192.0.2.1"},

		{"shared, keyed", Config{}, shared(ask("GET /", forged...)), "origin.internal http://other.example 192.31.196.1 host=other.example"},
		{"shared, keyed on the scheme", Config{PublicURL: www}, shared(ask("GET /", forwardedProto, "http")), "origin.internal http://www.example.com 192.31.196.1"},
		{"shared, keyed on the address", Config{}, shared(ask("GET /", forwardedFor, "127.0.0.1")), "origin.internal :// 127.0.0.1, 192.31.196.1"},
		{"own, keyed on the scheme", Config{PublicURL: www, KeysOnProto: onPath}, ask("GET /keyed", forged...), "origin.internal http://www.example.com 192.0.2.1"},
		{"own, without the keyed header", Config{PublicURL: www, KeysOnProto: onPath}, ask("GET /keyed"), "origin.internal https://www.example.com 192.0.2.1"},
		{"own, on another route", Config{PublicURL: www, KeysOnProto: onPath}, ask("GET /", forged...), "origin.internal https://www.example.com 192.0.2.1"},
	} {
		if got := serve(proxyOf(t, tt.cfg, describe), tt.r).Body.String(); got != tt.want {
			t.Errorf("%s:\n got %s\nwant %s", tt.name, got, tt.want)
		}
	}
}

func TestTLSNamesTheOriginUnderThePublicHost(t *testing.T) {
	s := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.TLS.ServerName, " ", r.Host) }))
	defer s.Close()
	p := New(Config{URL: &url.URL{Scheme: "https", Host: "example.com"}, Hosts: []string{"a.example"}, SendPublicHost: true, Dial: dialing(s)}).(*proxy)
	transport := p.reverse.Transport.(retryAfresh)
	transport.Proxy, transport.TLSClientConfig = nil, s.Client().Transport.(*http.Transport).TLSClientConfig
	if got := serve(p, ask("GET http://a.example/")).Body.String(); got != "example.com a.example" {
		t.Errorf("the server name and Host are %q", got)
	}
}

func redirectTo(location string, header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Location", location)
		for pair := range slices.Chunk(header, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		w.WriteHeader(http.StatusFound)
	}
}

func TestRedirectsUnderThePublicHost(t *testing.T) {
	apex := &url.URL{Scheme: "http", Host: "example.com"}
	based := &url.URL{Scheme: "http", Host: "origin.internal", Path: "/app"}
	for _, tt := range []struct {
		name           string
		origin         *url.URL
		location, want string // an empty want: unchanged
	}{
		{"to https, where the origin has the public name", plainWWW, "https://www.example.com/b", ""},
		{"to another of the hosts, which is the origin's too", apex, "http://example.com/b", ""},
		{"to the origin's name, because it refuses the public one", originURL, "http://origin.internal/a", ""},
		{"to a page, by the origin's name", originURL, "http://origin.internal/b", "/b"},
		{"to a page below the base path", based, "http://www.example.com/app/b", "http://www.example.com/b"},
	} {
		cfg := Config{URL: tt.origin, PublicURL: plainWWW, Hosts: twoHosts, SendPublicHost: true}
		got := serve(proxyOf(t, cfg, redirectTo(tt.location)), ask("GET http://www.example.com/a")).Header().Get("Location")
		if want := cmp.Or(tt.want, tt.location); got != want {
			t.Errorf("%s: got %s, want %s", tt.name, got, want)
		}
	}
}

func TestOnlyASameOriginFormComesFromThePublicSite(t *testing.T) {
	h := Aliases(Config{PublicURL: www}, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Header.Get("Origin")) }))
	for _, tt := range []struct {
		target, origin, fetchSite string
		mapped                    bool
	}{
		{"http://localhost:8080", "http://localhost:8080", "same-origin", true},
		{"http://localhost:8080", "http://localhost:8080", "", true},
		{"http://alias.example:443", "https://alias.example", "", true}, // TLS ended in front
		{"http://www.example.com", "http://www.example.com", "", true},
		{"http://localhost:8080", "http://localhost:3000", "", false},
		{"http://localhost:8080", "https://other.example", "same-origin", false},
		{"http://localhost:8080", "null", "", false},
		{"http://localhost:8080", "", "", false},
		{"https://www.example.com", "http://www.example.com", "", false},
		{"http://www.example.com", "http://www.example.com", "cross-site", false},
	} {
		want := tt.origin
		if tt.mapped {
			want = www.String()
		}
		if got := serve(h, ask("POST "+tt.target, "Origin", tt.origin, "Sec-Fetch-Site", tt.fetchSite)).Body.String(); got != want {
			t.Errorf("%+v: the origin got %q", tt, got)
		}
	}
}

func TestRedirectsKeepAVisitorOnTheirName(t *testing.T) {
	const alias = "GET http://localhost:8080/a"
	one, ported := Config{PublicURL: www}, Config{Hosts: []string{"a.localhost:8080", "b.localhost:8080"}}
	for _, tt := range []struct {
		name                    string
		cfg                     Config
		request, location, want string // an empty want: unchanged
		header                  []string
	}{
		{name: "an alias", cfg: one, request: alias, location: "https://www.example.com/b?c#d", want: "/b?c#d"},
		{name: "the usual port", cfg: one, request: alias, location: "HTTPS://WWW.example.com:443", want: "/"},
		{name: "a path like a host", cfg: one, request: alias, location: "https://www.example.com//other.example", want: "/.//other.example"},
		{name: "after a form", cfg: one, request: "POST http://localhost:8080/a", location: "https://www.example.com/a", want: "/a"},
		{name: "back, with a cookie", cfg: one, request: alias, location: "https://www.example.com/a", want: "/a", header: []string{"Set-Cookie", "a=1"}},
		{name: "a port with no TLS", cfg: ported, request: "GET http://a.localhost:8080/a", location: "https://a.localhost:8080/b", want: "/b"},

		{name: "the public name", cfg: one, request: "GET http://www.example.com/a", location: "https://www.example.com/b"},
		{name: "it would loop", cfg: one, request: alias, location: "https://www.example.com/a"},
		{name: "to https", cfg: Config{PublicURL: plainWWW}, request: alias, location: "https://www.example.com/b"},
		{name: "another site", cfg: one, request: alias, location: "https://www.example.com.example/b"},
		{name: "another of the hosts", cfg: ported, request: "GET http://a.localhost:8080/a", location: "https://b.localhost:8080/b"},
	} {
		got := serve(Aliases(tt.cfg, redirectTo(tt.location, tt.header...)), ask(tt.request)).Header().Get("Location")
		if want := cmp.Or(tt.want, tt.location); got != want {
			t.Errorf("%s: got %s, want %s", tt.name, got, want)
		}
	}
}
