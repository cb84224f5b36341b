package doctor_test

import (
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

const (
	nextJS        = "X-Powered-By: Next.js"
	nuxt          = "X-Powered-By: Nuxt"
	wordPress     = `Link: <https://www.example.com/wp-json/>; rel="https://api.w.org/"`
	byWordPress   = "X-Redirect-By: WordPress"
	djangoRefusal = "<title>Bad Request (400)</title>"

	needsPublic  = "origin_host: public\n"
	unknownURL   = "# public_url: https://www.example.com  # the address that visitors use\n"
	djangoCookie = "bypass_cookies: [sessionid, messages]\n"
	staticFiles  = "routes:\n  - {match: \"/wp-{content,includes}/**/*.{css,js,woff2,ttf,svg,png,jpg,jpeg,gif,webp}\", revalidate: 1h}\n"
)

var hello = page("Hello.")

func TestHost(t *testing.T) {
	django := when(asPublic, hello, answer(400, djangoRefusal))
	home := when(asPublic, page("", wordPress), redirect("https://www.example.com/", byWordPress))
	run(t, []scenario{
		{name: "Django takes only the public host", origin: django, settings: public,
			fails: "host", says: `/ answers 400; as www.example.com, / answers 200: set "origin_host: public"`, needs: djangoCookie + needsPublic, cured: true},
		{name: "and no setting gives that", origin: django,
			fails: "host", says: "ALLOWED_HOSTS", needs: unknownURL + djangoCookie + needsPublic},
		{name: "or a setting gives another", origin: django, settings: "public_url: https://example.org\n" + needsPublic + djangoCookie,
			fails: "host", says: "ALLOWED_HOSTS"},
		{name: "Django takes only its own", origin: when(asOrigin, hello, answer(400, djangoRefusal)), settings: byPublic + djangoCookie,
			fails: "host", says: "add the public host to ALLOWED_HOSTS", needs: "origin_host: origin\n"},
		{name: "Django has no home page", origin: when(asPublic, answer(404, ""), answer(400, "")), settings: public,
			fails: "host", says: "answers 404", needs: needsPublic, cured: true},
		{name: "WordPress redirects to the public host", origin: home, settings: public,
			fails: "host", says: "redirects in a loop", needs: needsPublic + staticFiles, cured: true},
		{name: "to a host that no setting gives", origin: home,
			fails: "host", says: "which the origin itself serves", needs: needsPublic + public + staticFiles, cured: true},
		{name: "to its own name without the port", origin: redirect("http://127.0.0.1/", byWordPress), settings: byPublic + staticFiles,
			fails: "host", says: "WP_HOME"},
		{name: "to https, for ever", origin: redirect("https://www.example.com/", byWordPress), settings: byPublic + staticFiles,
			fails: "host", says: "$_SERVER['HTTPS']"},
		{name: "a 404 for each unknown host", origin: when(asPublic, hello, answer(404, "")), settings: public,
			fails: "host", needs: needsPublic, cured: true},
		{name: "a gateway's 403 for any but its own", origin: when(asOrigin, hello, answer(403, "")), settings: byPublic,
			fails: "host", needs: "origin_host: origin\n"},
		{name: "regen dev stands in for the public host", origin: django, settings: "public_url: http://127.0.0.1:8080\n" + djangoCookie,
			fails: "host", says: "set public_url", needs: unknownURL + needsPublic},
		{name: "another server that says why", origin: answer(400, "Invalid host header", "Content-Type: text/plain"), settings: byPublic,
			fails: "host", says: "check that visitors use www.example.com, and give the site"},
		{name: "421", origin: answer(421, ""), fails: "host", needs: unknownURL + needsPublic},
		{name: "redirects without end", origin: each(func(r *http.Request) http.HandlerFunc { return redirect(r.URL.Path + "a") }),
			settings: byPublic, fails: "host", says: "loop"},
		{name: "the second of several hosts", origin: when(asPublic, hello, answer(400, "")), settings: "hosts: [a.example, www.example.com]",
			path: "//www.example.com/", fails: "host", needs: needsPublic, cured: true},

		{name: "an honest 403", origin: answer(403, ""), settings: public, says: "answers 403"},
		{name: "an honest 404", origin: when(asOrigin, answer(404, ""), answer(400, "")), settings: public, says: "answers 404"},
		{name: "a 404 beside the server's default site", origin: when(asOrigin, answer(404, ""), hello), settings: public},
		{name: "Basic auth beside the server's default site", origin: when(asOrigin, answer(401, "", "WWW-Authenticate: Basic"), hello), settings: public},
		{name: "an API's 400", origin: answer(400, `{"error":"no key"}`, "Content-Type: application/json"), settings: public},
		{name: "Django's 400 for one page", origin: when(at("/"), answer(400, djangoRefusal), answer(404, "")), settings: byPublic + djangoCookie},
		{name: "a rate limit", origin: when(asOrigin, answer(429, ""), hello), settings: public},
		{name: "a redirect within the site", origin: when(at("/"), redirect("https://www.example.com/en"), hello), settings: public,
			says: "/ leads to /en, which answers 200"},
		{name: "a redirect to another of the hosts", origin: when(asPublic, hello, redirect("https://www.example.com/")),
			settings: "hosts: [example.com, www.example.com]\n" + needsPublic, path: "//example.com/", says: "answers 200"},
		{name: "a site that has moved", origin: redirect("https://new.example/"), settings: public, says: "redirects to https://new.example/"},
		{name: "a redirect that sets a cookie", origin: redirect("/", "Set-Cookie: seen=1"), settings: public, says: "cookie"},
	})
}

func TestLinks(t *testing.T) {
	// linking answers with the address that it was asked by, or else the one that it listens at.
	linking := func(format string, byHost bool, headers ...string) http.HandlerFunc {
		return each(func(r *http.Request) http.HandlerFunc {
			if byHost {
				return page(fmt.Sprintf(format, r.Host), headers...)
			}
			return page(fmt.Sprintf(format, r.Context().Value(http.LocalAddrContextKey).(net.Addr)), headers...)
		})
	}
	const anchor = `<a href="http://%s/about">`
	run(t, []scenario{
		{name: "built from Host", origin: linking(anchor, true), settings: public, fails: "links", says: "/about, which is the origin", needs: needsPublic, cured: true},
		{name: "with no public host", origin: linking(anchor, true), fails: "links", says: "set public_url", needs: unknownURL},
		{name: "from the site's own settings", origin: linking(anchor, false, wordPress), settings: byPublic + staticFiles, fails: "links", says: "WP_HOME"},
		{name: "which origin_host would not mend", origin: linking(`<img src=//%s/a.png>`, false), settings: public, fails: "links", says: "whatever the Host"},
		{name: "in JSON", origin: linking(`{"next":"http:\/\/%s\/2"}`, true, "Content-Type: application/json"), settings: public, fails: "links", needs: needsPublic},
		{name: "in a sitemap", origin: linking(`<loc>http://%s/</loc>`, true, "Content-Type: text/xml"), settings: public, fails: "links", needs: needsPublic},

		{name: "a part that is left to the cache", origin: page(`<nav><esi:include src="/menu" /></nav>`), settings: public, fails: "esi", says: "render it in place"},

		{name: "the origin is the public host", origin: linking(anchor, true), settings: "public_url: ORIGIN"},
		{name: "an address in the text", origin: linking(`<p>http://%[1]s/</p><a href="https://other.example/?from=http://%[1]s/">`, true), settings: public},
		{name: "another port of the machine", origin: page(`<a href="http://127.0.0.1:1/"><a href="/about">`), settings: public},
	})
}

func TestOriginCache(t *testing.T) {
	const renderHeader = "render_headers: {x-prerender-revalidate: right}"
	next := when(has("X-Prerender-Revalidate", "right"), page("", "X-Nextjs-Cache: REVALIDATED"), page("", "X-Nextjs-Cache: HIT"))
	adapted := page("", nextJS, "X-Nextjs-Cache: HIT", "Regen-Adapter: next", "Regen-Release: b1")
	var asked atomic.Int32
	young := each(func(*http.Request) http.HandlerFunc { return page("", fmt.Sprint("Age: ", asked.Add(1)/3)) })
	nitro := []string{nuxt, `Etag: W/"Zk3f-9aQ1x"`, "Last-Modified: Thu, 01 Jan 2026 00:00:00 GMT", "Cache-Control: s-maxage=60, stale-while-revalidate"}
	scenarios := []scenario{
		{name: "Next.js", origin: next, fails: "origin-cache", says: "withRegen"},
		{name: "whose home page is dynamic", origin: answer(200, "", nextJS, "Cache-Control: no-store"), fails: "origin-cache"},
		{name: "with another build's render header", origin: next, settings: "render_headers: {x-prerender-revalidate: old}", fails: "origin-cache", says: "even with render_headers"},
		{name: "with an adapter that is not heard from", origin: adapted, fails: "origin-cache", says: "REGEN_PURGE_TOKEN"},
		{name: "Nitro", origin: page("", nitro...), fails: "origin-cache", says: "routeRules"},
		{name: "a WordPress plugin", origin: answer(200, "<!-- Cached page generated by WP-Super-Cache on 2026 -->", wordPress),
			settings: byPublic + staticFiles, fails: "origin-cache", says: "WP Super Cache"},
		{name: "a copy of under a second", origin: young, fails: "origin-cache", says: "Age: 1"},

		{name: "Next.js with the render header", origin: next, settings: renderHeader, says: "get past it"},
		{name: "which a login never gets", settings: renderHeader, says: "never sent", origin: each(func(r *http.Request) http.HandlerFunc {
			if r.Header.Get("X-Prerender-Revalidate") != "" {
				t.Error("the header went to a page that was rewritten")
			}
			return page("", "X-Nextjs-Cache: HIT", "X-Middleware-Rewrite: /login")
		})},
		{name: "Next.js with the adapter", origin: adapted, announced: true, says: "follow regen's purges"},
		{name: "Next.js exported to files", origin: page(`<script src="/_next/static/a.js"></script>`), settings: "deploy_id: a"},
		{name: "Nuxt with no such rule", origin: page("", nuxt)},
		{name: "a page that is never stored", origin: page("", "X-Cache: HIT"), settings: "routes: [{match: /, cache: false}]"},
	}
	for _, header := range []string{"Age: 12", "X-Cache: Hit from cloudfront", "X-Cache: TCP_HIT", "Cf-Cache-Status: HIT", "Cache-Status: Caddy; hit", "X-Varnish: 5 3"} {
		scenarios = append(scenarios, scenario{name: header, origin: page("", header), fails: "origin-cache", says: header})
	}
	for _, header := range []string{"Age: 0", "X-Cache: MISS", "Cf-Cache-Status: DYNAMIC", "Cache-Status: a; fwd=miss", "X-Varnish: 5", "Cache-Tag: hit"} {
		scenarios = append(scenarios, scenario{name: header, origin: page("", header)})
	}
	run(t, scenarios)
}

func TestRelease(t *testing.T) {
	const script = `<script src="/assets/index-B3kQx9Zp.js"></script>`
	const svelte = `<script>import("./_app/immutable/entry/start.js")</script>`
	const byFile = "release_path: /version"
	withFile := func(file http.HandlerFunc) http.HandlerFunc { return when(at("/version"), file, page(script)) }
	var reads atomic.Int32
	scenarios := []scenario{
		{name: "SvelteKit", origin: when(at("/"), page(svelte), page("1", "Content-Type: application/json")), fails: "release", needs: "release_path: /_app/version.json\n", cured: true},
		{name: "without its version file", origin: when(at("/"), page(svelte), answer(404, "")), fails: "release", says: "regen release ID"},
		{name: "a release_path that is missing", origin: withFile(answer(404, "")), settings: byFile, fails: "release", says: "answers 404"},
		{name: "or redirects", origin: withFile(redirect("/")), settings: byFile, fails: "release", says: "answers 302"},
		{name: "or is empty", origin: withFile(page("\n")), settings: byFile, fails: "release", says: "empty"},
		{name: "or is too large", origin: withFile(page(strings.Repeat("a", 1<<20))), settings: byFile, fails: "release", says: "512 KiB"},
		{name: "or is what any path gives", origin: page("<div id=app>"), settings: byFile, fails: "release", says: "any unknown path"},
		{name: "an id that is new in each reply", fails: "release", says: "differs in each reply",
			origin: each(func(*http.Request) http.HandlerFunc { return page(script, "Regen-Release: "+rand.Text()) })},
		{name: "a release_path that has a clock", origin: withFile(each(func(*http.Request) http.HandlerFunc { return page(fmt.Sprint(time.Now().Unix())) })),
			settings: byFile, fails: "release", says: "differs on each read"},

		{name: "a release between two reads", settings: byFile,
			origin: withFile(each(func(*http.Request) http.HandlerFunc { return page(fmt.Sprint(reads.Add(1) > 1)) }))},
		{name: "Regen-Release", origin: page(script, "Regen-Release: b1"), says: "b1"},
		{name: "deploy_id", origin: page(script), settings: "deploy_id: b1"},
		{name: "announced", origin: page(script), announced: true},
		{name: "not stored", origin: answer(200, script), says: "is not stored; before it is"},
		{name: "a plain site with no lifetime", origin: answer(200, "Hello"), says: "give its route revalidate"},
	}
	for _, asset := range []string{"/assets/index-B3kQx9Zp.js", "main.3f2a9c1b.chunk.js", "/static/base.5af66c1b1797.css", "/_astro/a.js"} {
		scenarios = append(scenarios, scenario{name: asset, origin: page(`<link href="` + asset + `">`), fails: "release", says: asset})
	}
	for _, asset := range []string{
		"/app.js?v=3f2a9c1b", "/jquery.scrollTo.js", "/site-20260101.css", "/jquery-3.7.1.min.js", "/ui-facebook.js", "/photo-3f2a9c1b.png",
		"https://cdn.example/index-B3kQx9Zp.js", "https://cdn.example/_astro/a.js",
	} {
		scenarios = append(scenarios, scenario{name: asset, origin: page(`<link href="` + asset + `">`)})
	}
	run(t, scenarios)
}

func TestLanguage(t *testing.T) {
	const keyed = "routes:\n  - {match: /, headers: [Accept-Language]}\n"
	german := has("Accept-Language", "de")
	noisy := func(body string) http.HandlerFunc {
		return each(func(*http.Request) http.HandlerFunc {
			return page(fmt.Sprintf(`<script nonce=%q></script>%s %d`, rand.Text(), body, time.Now().UnixNano()))
		})
	}
	// turns changes its page after every so many requests.
	turns := func(every, versions int32) http.HandlerFunc {
		var n atomic.Int32
		return each(func(*http.Request) http.HandlerFunc { return page(strings.Repeat("a", int(n.Add(1)/every%versions))) })
	}
	home := func(h http.HandlerFunc) http.HandlerFunc { return when(at("/"), h, hello) }
	dutch := func(r *http.Request) bool { return strings.Contains(r.Header.Get("Accept-Language"), "nl") }
	run(t, []scenario{
		{name: "status", origin: when(german, redirect("/de"), hello), fails: "language", says: "the status of /", needs: keyed, cured: true},
		{name: "Location", origin: home(when(german, redirect("/de"), redirect("/en"))), fails: "language", says: "the Location of /", needs: keyed, cured: true},
		{name: "text beside a nonce and a clock", origin: when(german, noisy("Hallo"), noisy("Hello")), fails: "language", says: "the text of /", needs: keyed},
		{name: "JSON", origin: when(german, page(`["Hallo"]`, "Content-Type: application/json"), page(`["Hello"]`, "Content-Type: application/json")), fails: "language", needs: keyed},
		{name: "a rarer language", origin: when(dutch, page("Hoi"), hello), fails: "language", needs: keyed},
		{name: "a site that is not in English first", origin: when(has("Accept-Language", "en"), hello, page("<html lang=de>")), fails: "language", needs: keyed},
		{name: "Vary on the redirect alone", origin: when(german, redirect("/de", "Vary: Accept-Language"), hello), fails: "language", needs: keyed},
		{name: "Next.js has a cookie too", origin: when(german, redirect("/de"), page("", "Regen-Adapter: next")), announced: true,
			fails: "language", needs: "routes:\n  - {match: /, headers: [Accept-Language], cookies: [NEXT_LOCALE]}\n", cured: true},
		{name: "the new route keeps what the old one said", origin: when(german, page("Hallo"), hello), fails: "language",
			settings: "routes: [{match: /**, revalidate: 90s, max_stale: 0, override: true, query: [], tags: [a], idempotency: {by: key, key_field: a.b, at_most_once: true, lifetime: 48h, audit: true}}]",
			needs: "routes:  # first in your list, in place of any with the same match\n" +
				"  - {match: /, revalidate: 1m30s, max_stale: 0s, override: true, query: [], headers: [Accept-Language], tags: [a], idempotency: {by: key, key_field: a.b, at_most_once: true, lifetime: 48h, audit: true}}\n"},

		{name: "Vary", origin: when(german, page("Hallo", "Vary: accept-language"), page("Hello", "Vary: Accept-Language")), says: "says so in Vary"},
		{name: "Vary on all that is stored", origin: when(german, redirect("/de"), page("Hello", "Vary: Accept-Language"))},
		{name: "never stored", origin: when(german, answer(200, "Hallo", "Cache-Control: private"), answer(200, "Hello", "Cache-Control: private"))},
		{name: "a nonce and a clock", origin: noisy("Hello")},
		{name: "a nonce in Location", origin: each(func(*http.Request) http.HandlerFunc { return redirect("https://login.example/in?state=" + rand.Text()) })},
		{name: "two servers in turn", origin: turns(1, 2)},
		{name: "three servers in turn", origin: turns(1, 3)},
		{name: "two that take two turns each", origin: turns(2, 2)},
		{name: "an edit meanwhile", origin: turns(4, 100)},
	})
}
