//go:build sites

package sites

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"github.com/regen/regen/tests/internal/proc"
)

const (
	next        = "node_modules/next/dist/bin/next"
	draftSecret = "open-sesame"
)

// startNext runs the example without the adapter.
func startNext(t *testing.T) origin {
	t.Helper()
	o := copyExample(t, "nextjs", "content", "package.json")
	copyInto(t, o.dir, withoutAdapter.dir(t)+"/.next")
	o.startNext(t)
	return o
}

func (o *origin) startNext(t *testing.T) {
	t.Helper()
	o.start(t, []string{"NEXT_TELEMETRY_DISABLED=1", "DRAFT_SECRET=" + draftSecret},
		"node", next, "start", "--hostname", "127.0.0.1", "--port", "0")
}

// nextSettings returns the variables for the example's without-adapter.yaml, with routes added to it.
func nextSettings(t *testing.T, o origin, routes string) []string {
	t.Helper()
	file := filepath.Join(o.dir, "regen.yaml")
	settings, err := os.ReadFile(nextExample + "/without-adapter.yaml")
	check(t, err)
	check(t, os.WriteFile(file, append(settings, routes...), 0o600))

	text, err := os.ReadFile(filepath.Join(o.dir, ".next/prerender-manifest.json"))
	check(t, err)
	var manifest struct {
		Preview struct{ PreviewModeID string }
	}
	check(t, json.Unmarshal(text, &manifest))
	return []string{"REGEN_CONFIG=" + file, "NEXT_PREVIEW_ID=" + manifest.Preview.PreviewModeID}
}

func TestNextWithNoSettings(t *testing.T) {
	s := behindRegen(t, startNext(t))
	t.Run("crawl", func(t *testing.T) { testNextCrawl(t, behindRegen(t, s.origin)) })
	t.Run("regeneration", func(t *testing.T) { testRegeneration(t, s) })
	t.Run("navigation", func(t *testing.T) { testNavigation(t, s) })
	t.Run("dynamic page", func(t *testing.T) { testDynamicPage(t, s) })
	t.Run("draft mode", func(t *testing.T) { testDraftMode(t, s) })
	t.Run("login", func(t *testing.T) { testLogin(t, s) })
	t.Run("server action on a stored page", func(t *testing.T) { testLike(t, s) })

	// This is why the example has the adapter.
	t.Run("a purge is undone by Next.js's own cache", func(t *testing.T) {
		s.edit(t, "about", "We have moved.")
		s.purge(t, map[string]any{"paths": []string{"/about"}})
		get(t, s.Site+"/about").expect(t, "MISS", "We make small things.")
	})
}

// The browser knows the site as 127.0.0.1, and Next.js only by its production name.
func TestNextByAnotherName(t *testing.T) {
	for _, originHost := range []string{"origin", "public"} {
		t.Run("origin_host "+originHost, func(t *testing.T) {
			s := behindRegen(t, startNext(t), "REGEN_PUBLIC_URL=https://www.example.com", "REGEN_ORIGIN_HOST="+originHost)
			t.Run("server action", func(t *testing.T) { testLike(t, s) })
			t.Run("login", func(t *testing.T) { testLogin(t, s) })
		})
	}
}

func TestNextWithRenderHeaders(t *testing.T) {
	for name, routes := range map[string]string{
		"the origin declares": "",
		"a rule declares": `
  - {match: /api/**, cache: false}
  - {match: /news, revalidate: 3s}
  - {match: /**, revalidate: 1h}
`,
	} {
		t.Run(name, func(t *testing.T) {
			o := startNext(t)
			settings := nextSettings(t, o, routes)
			s := behindRegen(t, o, settings...)
			t.Run("crawl", func(t *testing.T) { testNextCrawl(t, behindRegen(t, o, settings...)) })
			t.Run("regeneration", func(t *testing.T) { testRegeneration(t, s) })
			t.Run("navigation", func(t *testing.T) { testNavigation(t, s) })
			t.Run("dynamic page", func(t *testing.T) { testDynamicPage(t, s) })
			t.Run("draft mode", func(t *testing.T) { testDraftMode(t, s) })
			t.Run("purge", func(t *testing.T) { testPurge(t, s) })
			t.Run("login", func(t *testing.T) { testLogin(t, s) })
		})
	}
}

func testNextCrawl(t *testing.T, s site) {
	expectMade(t, testCrawl(t, s, "/about/"), map[string]string{"/": "HIT", "/about": "HIT", "/account": "BYPASS"})
}

// hydrated waits until React handles the page's clicks.
func hydrated(b *browser) {
	b.t.Helper()
	b.await(`Object.keys(document.querySelector("main > *")).some(key => key.startsWith("__reactProps"))`)
}

func isDocument(e exchange) bool { return e.kind == network.ResourceTypeDocument }

// payloadOf matches the router's requests for a path.
func payloadOf(path string) func(exchange) bool {
	return func(e exchange) bool { return e.url.Path == path && e.url.Query().Has("_rsc") }
}

// stayedOnPage fails if the router gave up and loaded a document, or was redirected.
func stayedOnPage(b *browser) {
	b.t.Helper()
	if documents := b.requests(isDocument); len(documents) != 1 {
		b.t.Errorf("the browser loaded %d documents, want 1", len(documents))
	}
	if redirects := b.requests(func(e exchange) bool { return e.status == http.StatusTemporaryRedirect }); len(redirects) > 0 {
		b.t.Errorf("the router was redirected: %v", redirects)
	}
}

func testNavigation(t *testing.T, s site) {
	tour := func() *browser {
		b := newBrowser(t, s.Site)
		b.open("/")
		hydrated(b)
		b.await(`getComputedStyle(document.querySelector("nav")).display === "flex"`)
		proc.Eventually(t, "a prefetch of /about", func() bool { return len(b.requests(payloadOf("/about"))) > 0 })
		for _, stop := range [][2]string{{"/about", "small things"}, {"/news", "happened"}, {"/account", "stranger"}, {"/", "Welcome."}} {
			b.follow(stop[0])
			b.sees(stop[1])
		}
		b.do(chromedp.Evaluate[chromedp.Void]("history.back()"))
		b.sees("stranger")
		stayedOnPage(b)
		return b
	}
	tour()

	// A second visitor is served what the first had stored, and a crawler still gets HTML.
	if first := tour().requests(payloadOf("/about"))[0]; first.cache != "HIT" {
		t.Errorf("the second visitor's prefetch was not a hit: %v", first)
	}
	get(t, s.Site+"/about")
	get(t, s.Site+"/about").expect(t, "HIT", "<!DOCTYPE html>")
}

func testDynamicPage(t *testing.T, s site) {
	testAccount(t, s, hydrated)
	for _, name := range []string{"Ada", "Grace", "Ada"} {
		get(t, s.Site+"/account", "name="+name).expectUnstored(t, "Hello, "+name+".")
	}
	_, text, err := s.Call(client, http.MethodGet, "/v1/pages?path=/account", nil)
	check(t, err)
	var page struct{ State string }
	if check(t, json.Unmarshal(text, &page)); page.State != "pass" {
		t.Errorf("the table has more than a marker for /account: %s", text)
	}
}

func testDraftMode(t *testing.T, s site) {
	const published, draft = "We make small things.", "We will make large things."
	get(t, s.Site+"/about")
	for range 2 { // the link that sets the cookie works more than once
		b := newBrowser(t, s.Site)
		b.open("/api/draft?secret=" + draftSecret)
		b.sees(draft)
		hydrated(b)
		b.follow("/")
		b.sees("Welcome.")
		b.follow("/about")
		b.sees(draft)
		get(t, s.Site+"/about").expect(t, "HIT", published)
	}
}

// testLogin has a member be the first to ask for a guarded page, before and after a purge.
func testLogin(t *testing.T, s site) {
	for range 2 {
		get(t, s.Site+"/members", "name=Ada").expectUnstored(t, "For members only.")
		// Meanwhile an anonymous render may have been deciding what strangers get.
		for range 2 {
			if r := get(t, s.Site+"/members"); r.StatusCode != http.StatusTemporaryRedirect || r.Header.Get("Location") != "/account" {
				t.Fatalf("a stranger got status %d as a %s, and was sent to %q", r.StatusCode, r.cache, r.Header.Get("Location"))
			}
		}
		s.purge(t, map[string]any{"paths": []string{"/members"}})
	}
}

// testLike needs no purge: a POST to a stored page is one.
func testLike(t *testing.T, s site) {
	get(t, s.Site+"/likes")
	get(t, s.Site+"/likes").expect(t, "HIT", "Likes: 0")
	b := newBrowser(t, s.Site)
	b.open("/likes")
	hydrated(b)
	b.click("button")
	b.sees("Likes: 1")
	stayedOnPage(b)
	get(t, s.Site+"/likes").expect(t, "MISS", "Likes: 1")
}

func testPurge(t *testing.T, s site) {
	byLink := func(text string) {
		t.Helper()
		b := newBrowser(t, s.Site)
		defer b.close() // or a late prefetch could have Next.js render during the next edit
		b.open("/")
		hydrated(b)
		b.follow("/about")
		b.sees(text)
		stayedOnPage(b)
	}
	byURL := func(text string) {
		t.Helper()
		get(t, s.Site+"/about").expect(t, "MISS", text)
		get(t, s.Site+"/about").expect(t, "HIT", text)
	}
	publish := func(text string) {
		s.edit(t, "about", text)
		s.purge(t, map[string]any{"paths": []string{"/about"}})
	}

	// The document and the router's payloads are separate pages, and either may be asked for first.
	publish("We have moved.")
	byURL("We have moved.")
	byLink("We have moved.")
	publish("We have moved again.")
	byLink("We have moved again.")
	byURL("We have moved again.")

	// A query that regen has never seen must not bring the old page back either.
	publish("We are staying.")
	get(t, s.Site+"/about?from=mail").expect(t, "MISS", "We are staying.")
}
