package control_test

import (
	"bufio"
	"cmp"
	"encoding/base64"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/txtar"

	"github.com/regen/regen/internal/control"
	"github.com/regen/regen/isr"
)

// tagged is a site whose paths and tags each have a near miss.
var tagged = map[string][]string{
	"/":               {"config:system.site", "home"},
	"/blog":           {"feed", "home"},
	"/blog/a":         {"p-1", "home"},
	"/blog/caf%C3%A9": {"p-12", "home"},
	"/blogger":        {"config:system-site", "feeds"},
	"/books/1":        {"/books/1", "/authors/2"},
	"/books/11":       {"/books/11", "/authors/2"},
}

func trusting(network string) func(*isr.Config, *control.Config) {
	return func(_ *isr.Config, c *control.Config) { c.PurgeFrom = []netip.Prefix{netip.MustParsePrefix(network)} }
}

// send writes a request to the API over a connection, and returns the status and the body.
func (f *fixture) send(request string) (int, string) {
	f.t.Helper()
	server := httptest.NewServer(f.api)
	defer server.Close()
	conn := must(net.Dial("tcp", server.Listener.Addr().String()))
	defer conn.Close()
	io.WriteString(conn, request)
	resp := must(http.ReadResponse(bufio.NewReader(conn), nil))
	defer resp.Body.Close()
	return resp.StatusCode, strings.TrimSpace(string(must(io.ReadAll(resp.Body))))
}

// states returns the paths of the tagged site that are in a state.
func (f *fixture) states(host string, state isr.State) string {
	paths := slices.DeleteFunc(slices.Sorted(maps.Keys(tagged)), func(path string) bool {
		return must(f.coordinator.Inspect(f.t.Context(), host, path)).State != state
	})
	if len(paths) == len(tagged) {
		return "all"
	}
	return strings.Join(paths, " ")
}

func (f *fixture) storeTagged(host, field, separator string) {
	origin := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "s-maxage=600, stale-while-revalidate=600")
		w.Header().Set(field, strings.Join(tagged[r.URL.EscapedPath()], separator))
	})
	for path := range tagged {
		must(f.coordinator.Regenerate(f.t.Context(), isr.Request{Host: host, Path: path}, origin))
	}
}

func TestEachSenderPurgesWhatItNames(t *testing.T) {
	for _, file := range must(txtar.ParseFile("testdata/senders.txtar")).Files {
		t.Run(file.Name, func(t *testing.T) {
			t.Parallel()
			head, rest, _ := strings.Cut(string(file.Data), "\n\n")
			var body string
			want := map[string]string{}
			for line := range strings.Lines(rest) {
				if name, value, ok := strings.Cut(strings.TrimSpace(line), ": "); ok {
					want[name] = value
				} else {
					body = strings.TrimSpace(line)
				}
			}
			with := func(secret string) string {
				basic := base64.StdEncoding.EncodeToString([]byte("regen:" + secret))
				return strings.NewReplacer("TOKEN", secret, "BASIC", basic, "\n", "\r\n").Replace(head+"\n\n") + body
			}
			untrusted := newFixture(t, trusting("10.0.0.0/8"))
			f := untrusted
			if with("a") == with("b") { // it can carry no secret
				f = fixtureOn(t, f.AWS, trusting("127.0.0.0/8"))
			}
			field, separator, _ := strings.Cut(cmp.Or(want["field"], "Cache-Tag"), " ")
			f.storeTagged("", field, strings.ReplaceAll(cmp.Or(separator, "_"), "_", " "))

			f.Reset()
			unnamed := strings.NewReplacer("X-Purge-Token", "X-A", "Fastly-Key", "X-A", "Authorization", "X-A").Replace(with(purgeToken))
			for _, request := range []string{with(purgeToken + "x"), with(""), unnamed} {
				status, _ := untrusted.send(request)
				equal(t, "status without the secret", status, http.StatusUnauthorized)
			}
			equal(t, "AWS calls without the secret", len(f.Calls()), 0)

			status, answer := f.send(with(purgeToken))
			if status != http.StatusOK || answer != cmp.Or(want["answer"], answer) {
				t.Fatalf("the answer is %d %s, want 200 %s", status, answer, want["answer"])
			}
			equal(t, "purged", f.states("", isr.StateMissing), want["hard"])
			equal(t, "soft-purged", f.states("", isr.StateStale), want["soft"])
		})
	}
}

func TestAnAddressIsTrustedOnlyByItsConnection(t *testing.T) {
	const purge = "PURGE /a HTTP/1.1\r\nHost: cache\r\n"
	local := newFixture(t, trusting("127.0.0.1/32"), func(_ *isr.Config, c *control.Config) { c.Token, c.PurgeToken = "", "" })
	both, remote := fixtureOn(t, local.AWS, trusting("127.0.0.1/32")), fixtureOn(t, local.AWS, trusting("192.0.2.0/24"))
	for _, tt := range []struct {
		f       *fixture
		request string
		status  int
	}{
		{local, purge, 200},
		{local, purge + "X-Forwarded-For: 198.51.100.7\r\n", 200},
		{both, purge + "X-Purge-Token: wrong\r\n", 401},
		{remote, purge + "X-Forwarded-For: 192.0.2.1\r\nX-Real-Ip: 192.0.2.1\r\nForwarded: for=192.0.2.1\r\n", 401},
		{both, "POST /service/a/purge_all HTTP/1.1\r\nHost: cache\r\n", 401},
		{both, "POST /v1/purge HTTP/1.1\r\nHost: cache\r\n", 401},
		{both, "GET /v1/pages HTTP/1.1\r\nHost: cache\r\n", 401},
	} {
		status, _ := tt.f.send(tt.request + "\r\n")
		equal(t, tt.request, status, tt.status)
	}
	mentions(t, remote.logged(), "list its address 127.0.0.1 in purge_from")

	// As on Lambda, this has an address and no connection.
	r, w := httptest.NewRequest("PURGE", "/a", nil), httptest.NewRecorder()
	remote.api.ServeHTTP(w, r)
	equal(t, "status from "+r.RemoteAddr, w.Code, http.StatusUnauthorized)
}

func TestPluginsPlacesForATokenOpenNoOtherRoute(t *testing.T) {
	f := newFixture(t)
	for _, request := range []string{"POST /v1/regenerate", "POST /v1/purge", "GET /v1/pages", "GET /metrics", "POST /v1/webhooks/token"} {
		for _, secret := range []string{purgeToken, token} {
			f.call(401, request, `{}`, "Authorization", "", "Fastly-Key", secret, "X-Purge-Token", secret)
			f.call(401, request, `{}`, "Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(":"+secret)))
		}
	}
	f.call(404, "POST /service/a/version/1/activate", "", "Fastly-Key", purgeToken)
	mentions(t, f.call(401, "GET /service/a", "", "Authorization", "", "Fastly-Key", "x").Body.String(), `"msg":"wrong token`)
	equal(t, "AWS calls", len(f.Calls()), 0)
}

func TestWhichHostsAPluginPurges(t *testing.T) {
	hosts := []string{"a.example", "b.example"}
	f := newFixture(t, func(site *isr.Config, api *control.Config) { site.Hosts, api.Hosts = hosts, hosts })
	for _, tt := range []struct {
		request string
		status  int
		a, b    string
	}{
		{"PURGE /blog HTTP/1.1\nHost: B.example:8081", 200, "", "/blog"},
		{"PURGE / HTTP/1.1\nHost: a.example\nxkey: feed", 200, "/blog", ""},
		{"PURGE / HTTP/1.1\nHost: cache\nxkey: feed", 200, "/blog", "/blog"},
		{"BAN / HTTP/1.1\nHost: a.example\nX-Host: .*\nX-Url: ^/blog$", 200, "/blog", "/blog"},
		{"BAN / HTTP/1.1\nHost: a.example\nX-Host: ^(b.example)$\nX-Url: .*", 200, "", "all"},
		{"POST /purge/b.example/blog HTTP/1.1\nHost: a.example", 200, "", "/blog"},
		{"PURGE /blog HTTP/1.1\nHost: cache", 400, "", ""},
		{"BAN / HTTP/1.1\nHost: cache\nX-Host: a.example|c.example\nX-Url: .*", 400, "", ""},
	} {
		for _, host := range hosts {
			f.storeTagged(host, "Xkey", " ")
		}
		status, _ := f.send(tt.request + "\nX-Purge-Token: " + purgeToken + "\n\n")
		got := []any{status, f.states(hosts[0], isr.StateMissing), f.states(hosts[1], isr.StateMissing)}
		equal(t, tt.request, got, []any{tt.status, tt.a, tt.b})
	}
}
