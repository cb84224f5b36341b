package doctor_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/regen/regen/internal/identity"
)

func TestRecognises(t *testing.T) {
	for _, tc := range []struct {
		want   string
		origin http.HandlerFunc
	}{
		{"Next.js", page("", nextJS)},
		{"Next.js", page("", "Vary: rsc, next-router-state-tree")},
		{"Next.js", page(`<script src="/_next/static/chunks/a.js?dpl=1"></script>`)},
		{"Astro", page(`<link rel="stylesheet" href="/_astro/a.css">`)},
		{"Nuxt", page(`<div id="__nuxt">`)},
		{"SvelteKit", page("", "X-Sveltekit-Page: true")},
		{"Django", page("", "Set-Cookie: csrftoken=a")},
		{"Django", page("", "Server: gunicorn", "Referrer-Policy: same-origin")},
		{"WordPress", page("", wordPress, "X-Powered-By: PHP/8.2")},
		{"PHP", page("", "Set-Cookie: PHPSESSID=a")},
		{"", page("", "Server: gunicorn")},
		{"", page(`We left WordPress, with its /wp-includes/a.js, for Next.js and Django. <code>&lt;div id="__nuxt"&gt;</code>`)},
	} {
		server := httptest.NewServer(tc.origin)
		if got := (scenario{}).examine(t, server.URL).Framework; got != tc.want {
			t.Errorf("got %q, want %q", got, tc.want)
		}
		server.Close()
	}
}

func TestRecipes(t *testing.T) {
	django := answer(200, "", "Server: gunicorn", "Referrer-Policy: same-origin", "Vary: Cookie")
	run(t, []scenario{
		{name: "a plain site", origin: answer(200, `<a href="/about"><script src="/site.js"></script>`)},
		{name: "an API", origin: page(`{"id":1}`, "Content-Type: application/json")},
		{name: "Basic auth", origin: answer(401, "", "WWW-Authenticate: Basic"), settings: public},
		{name: "Nuxt", origin: answer(200, `<script src="/_nuxt/a.js"></script>`, nuxt), says: "same for everyone", cured: true,
			needs: "release_path: /_nuxt/builds/latest.json\nroutes:\n  - {match: /, revalidate: 1h}\n"},
		{name: "SvelteKit", origin: answer(200, "", "X-Sveltekit-Page: true"), path: "/news", cured: true,
			needs: "routes:\n  - {match: /news, revalidate: 1h, override: true}\n"},
		{name: "whose private page gets no override", origin: answer(200, "", "X-Sveltekit-Page: true", "Cache-Control: private"), says: "not stored (private)"},
		{name: "Django", origin: django, settings: public, cured: true,
			needs: djangoCookie + needsPublic + "routes:\n  - {match: /**, revalidate: 5m}\n"},
		{name: "whose own routes and cookies stay", origin: django, settings: byPublic + "bypass_cookies: [cart]\nroutes: [{match: /cart, cache: false}]",
			needs: "bypass_cookies: [cart, sessionid, messages]\nrevalidate: 5m\n"},
		{name: "which does not take the public host yet", origin: when(asOrigin, django, answer(400, "")), settings: public + djangoCookie + "revalidate: 1m",
			says: "ALLOWED_HOSTS", needs: needsPublic},
		{name: "WordPress", origin: answer(200, "", wordPress), settings: public, says: "frameworks.md#wordpress", needs: needsPublic + staticFiles, cured: true},
		{name: "PHP", origin: answer(200, "", "Set-Cookie: PHPSESSID=a", "Cache-Control: no-store"), says: "bypass_cookies"},
	})
}

func TestGivesUp(t *testing.T) {
	endless := func(contentType string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", contentType)
			for chunk := strings.Repeat("a", 1<<16); ; {
				if _, err := io.WriteString(w, chunk); err != nil {
					return
				}
			}
		}
	}
	run(t, []scenario{
		{name: "no reply", origin: func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, says: "not examined, as there was no reply"},
		{name: "an error", origin: answer(503, "", nextJS), says: "not examined, as / answers 503"},
		{name: "a body without end", origin: endless("application/octet-stream"), says: "same in each language"},
		{name: "an event stream", origin: endless("text/event-stream"), says: "same in each language"},
	})
}

func TestAsksOnlyTheOriginAndNamesNobody(t *testing.T) {
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("another server was asked") }))
	defer elsewhere.Close()
	server := httptest.NewServer(each(func(r *http.Request) http.HandlerFunc {
		if r.Method != http.MethodGet || r.Header.Get("Cookie") != "" || r.Header.Get("X-Forwarded-For") != identity.Nobody {
			t.Errorf("the origin got %s with %v", r.Method, r.Header)
		}
		return when(at("/"), redirect("/a", "Set-Cookie: id=1"), redirect(elsewhere.URL+"/a"))
	}))
	defer server.Close()
	s := scenario{settings: public, says: "redirects to " + elsewhere.URL}
	s.expect(t, s.examine(t, server.URL))
}

func TestTheOriginsTextStaysText(t *testing.T) {
	const path = "/a\n}\norigin: http://other.example\x1b[2J\u202e/${HOME}/:id/%41?/*[x]\\\"#"
	to := (&url.URL{Path: path}).EscapedPath() + "?\u009b"
	odd := when(has("Accept-Language", "de"), page("Hallo"), page("Hello", "X-Cache: HIT \u009b2J", "Regen-Release: \u202e"))
	server := httptest.NewServer(when(at("/"), redirect(to), odd))
	defer server.Close()

	report := scenario{}.examine(t, server.URL)
	if text := fmt.Sprint(report); strings.ContainsFunc(text, func(r rune) bool { return r > '~' || r < ' ' && r != '\n' }) {
		t.Errorf("the report is %q", text)
	}
	if s := load(t, report.Settings); s.Origin != nil || len(s.Routes) != 1 || s.RouteOf(path) != 0 || s.RouteOf(strings.Replace(path, "*", "b", 1)) == 0 {
		t.Errorf("the settings are\n%s", report.Settings)
	}
}
