//go:build sites

package sites

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/network"
)

// routedApp is an example whose router fetches a page's data from a second URL,
// and whose builds regen tells apart by release_path.
type routedApp struct {
	name     string
	sources  []string
	home     string // the source file of /
	data     string // the data URL of /news
	hydrated string // JavaScript that is true once the router has taken over
}

func TestNuxt(t *testing.T) {
	t.Parallel()
	routedApp{
		name:     "Nuxt",
		sources:  []string{"app", "server", "nuxt.config.ts"},
		home:     "app/pages/index.vue",
		data:     "/news/_payload.json",
		hydrated: "window.useNuxtApp?.().isHydrating === false",
	}.test(t, func(site) {})
}

func TestSvelteKit(t *testing.T) {
	t.Parallel()
	app := routedApp{
		name:     "SvelteKit",
		sources:  []string{"src", "vite.config.ts"},
		home:     "src/routes/+page.svelte",
		data:     "/news/__data.json",
		hydrated: `document.getElementById("svelte-announcer") !== null`,
	}
	app.test(t, func(s site) {
		t.Run("form", func(t *testing.T) { testAccount(t, s, func(b *browser) { b.await(app.hydrated) }) })
	})
}

// build builds a copy of the example whose home page has this greeting.
func (a routedApp) build(t *testing.T, greeting string) origin {
	t.Helper()
	o := copyExample(t, strings.ToLower(a.name), append([]string{"package.json", "regen.yaml", "content"}, a.sources...)...)
	o.rewrite(t, a.home, "Welcome.", greeting)
	o.run(t, nil, "npm", "run", "build")
	return o
}

// navigate opens / in a new browser, and follows the link to /news.
func (a routedApp) navigate(t *testing.T, s site, greeting, news string) *browser {
	t.Helper()
	b := newBrowser(t, s.Site)
	b.open("/")
	b.sees(greeting)
	b.await(a.hydrated)
	b.follow("/news")
	b.sees(news)
	b.close()
	return b
}

// routedBy returns the data URL that took b to /news, and fails if a full load did.
func (a routedApp) routedBy(t *testing.T, b *browser) string {
	t.Helper()
	loads := b.requests(func(e exchange) bool { return e.kind == network.ResourceTypeDocument })
	data := b.requests(func(e exchange) bool { return e.url.Path == a.data })
	if len(loads) != 1 || len(data) == 0 {
		t.Fatalf("the router did not navigate: %d full loads, and %d of %s", len(loads), len(data), a.data)
	}
	return data[0].url.RequestURI()
}

// test runs what such examples share, and then more before it replaces the build.
func (a routedApp) test(t *testing.T, more func(site)) {
	const welcome, rebuilt, correction = "Welcome.", "Welcome back.", "A correction."
	first, port := a.build(t, welcome), unusedPort(t)
	stop := first.npmStart(t, port)
	s := behindRegen(t, first, first.recipe())
	release := s.awaitRelease(t, "/", "")
	data := a.routedBy(t, a.navigate(t, s, welcome, oldNews)) // with the router's own query

	t.Run("pages and their data are hits", func(t *testing.T) {
		s.awaitHit(t, "/", welcome)
		s.awaitHit(t, "/news", oldNews)
		s.awaitHit(t, data, oldNews)
	})
	t.Run("a purge shows by link and by full load", func(t *testing.T) {
		s.edit(t, "news", correction)
		s.purge(t, map[string]any{"paths": []string{"/news"}})
		a.routedBy(t, a.navigate(t, s, welcome, correction))
		get(t, s.Site+"/news").expect(t, "MISS", correction)
	})
	t.Run("doctor", func(t *testing.T) { expectHealthy(t, s, a.name) })
	more(s)

	second := a.build(t, rebuilt)
	s.awaitHit(t, "/", welcome)
	stop()
	second.edit(t, "news", correction)
	second.npmStart(t, port)

	t.Run("a stored page keeps its scripts after a rebuild", func(t *testing.T) {
		// The browser fails the test on any 404.
		scripts := a.navigate(t, s, welcome, correction).requests(func(e exchange) bool { return strings.HasSuffix(e.url.Path, ".js") })
		if !slices.ContainsFunc(scripts, func(e exchange) bool { return get(t, s.url+e.url.Path).StatusCode == http.StatusNotFound }) {
			t.Error("the new build has all of the old one's scripts, so this shows nothing")
		}
	})
	t.Run("a rebuild is noticed", func(t *testing.T) {
		s.awaitRelease(t, "/", release)
		s.awaitHit(t, "/", rebuilt)
		s.awaitHit(t, data, correction) // Nuxt answers another build's data with a full load
		a.routedBy(t, a.navigate(t, s, rebuilt, correction))
	})
}
