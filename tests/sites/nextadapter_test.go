//go:build sites

package sites

import (
	"bytes"
	"cmp"
	"fmt"
	"image"
	"image/png"
	"maps"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/regen/regen/tests/internal/proc"
)

// newsPages all show the CMS's "news", as /live does on each request. /other shows "other".
var newsPages = []string{"/news/a", "/news/b", "/news/c"}

func TestNextExample(t *testing.T) {
	o := copyExample(t, "nextjs", ".next", "content", "package.json", "next.config.ts")
	origin := newBalancer(t)
	o.url = origin.URL
	s := behindRegen(t, o, "REGEN_PURGE_TOKEN="+nextPurgeToken)
	server := startNode(t, o.dir, []string{"REGEN_API=" + s.Control, "REGEN_PURGE_TOKEN=" + nextPurgeToken, "DRAFT_SECRET=" + draftSecret},
		next, "start", "--hostname", "127.0.0.1", "--port", "0")
	origin.use(server.url)
	(&nextFleet{regens: []*proc.Regen{s.Regen}}).awaitRelease(t, server)

	t.Run("regeneration", func(t *testing.T) { testRegeneration(t, s) })
	t.Run("navigation", func(t *testing.T) { testNavigation(t, s) })
	t.Run("draft mode", func(t *testing.T) { testDraftMode(t, s) })
	t.Run("purge", func(t *testing.T) { testPurge(t, s) })
	t.Run("login", func(t *testing.T) { testLogin(t, s) })
	t.Run("server action", func(t *testing.T) { testLike(t, s) })
}

func TestNextFetchTags(t *testing.T) {
	t.Parallel()
	f := startNextFleet(t, fetchTags)
	testAppRouter(t, f)
	t.Run("members' page", func(t *testing.T) { testMembers(t, f) })

	site := f.regens[0].Site
	t.Run("a route handler, and a rewritten path", func(t *testing.T) {
		for _, path := range []string{"/feed", "/alias"} {
			get(t, site+path)
			text := f.edit("news")
			f.revalidate(t, url.Values{"tag": {"news"}})
			get(t, site+path).expect(t, "MISS", text)
			text = f.edit("news")
			f.purge(t, map[string]any{"paths": []string{path}})
			get(t, site+path).expect(t, "MISS", text)
			get(t, site+path).expect(t, "HIT", text)
		}
	})
	t.Run("the site's own headers", func(t *testing.T) {
		text := f.edit("other")
		f.purge(t, map[string]any{"tags": []string{"from-config"}})
		f.expectNew(t, text, "/other")
		if got := get(t, site+"/other").Header.Get("X-Own"); got != "kept" {
			t.Errorf("X-Own is %q", got)
		}
	})
	t.Run("more tags than the adapter sends", func(t *testing.T) {
		for range 2 {
			get(t, site+"/many").shows(t, "many, as built")
		}
		text := f.edit("many")
		f.revalidate(t, url.Values{"tag": {"y99"}})
		for range 2 {
			get(t, site+"/many").shows(t, text)
		}
	})
	t.Run("a lifetime ends with a new render, and no purge", func(t *testing.T) {
		purges := f.purges(t)
		shared := http.Header{"Regen-As-Of": {strconv.Itoa(purges)}}
		for range 2 {
			text := f.edit("timed")
			time.Sleep(2100 * time.Millisecond)
			ask(t, http.MethodGet, f.servers[0].url+"/timed", shared).shows(t, text)
		}
		if got := f.purges(t); got != purges {
			t.Errorf("there were %d purges", got-purges)
		}
	})
	t.Run("a failed render leaves the old page", func(t *testing.T) { testFailedRender(t, f, "/timed", "timed") })
	t.Run("regen unreachable", func(t *testing.T) { testUnreachable(t, f) })
	t.Run("restart", func(t *testing.T) { testRestart(t, f) })
}

func TestNextUseCache(t *testing.T) {
	t.Parallel()
	f := startNextFleet(t, useCache)
	f.awaitAssets(t, "?dpl=constant")
	if page := get(t, f.regens[0].Site+"/shop/other"); !strings.Contains(page.body, ".js?dpl=constant") {
		t.Error("the page's scripts are not the ones that were announced")
	}
	testAppRouter(t, f)
	t.Run("a page that the build did not render", func(t *testing.T) {
		for i, purge := range []func(){
			func() { f.revalidate(t, url.Values{"path": {"/news/unbuilt"}}) },
			func() { f.revalidate(t, url.Values{"path": {"/"}, "type": {"layout"}}) },
			func() { f.purge(t, map[string]any{"all": true}) },
		} {
			text := f.edit("news")
			purge()
			f.expectAtOrigin(t, text, "/news/unbuilt")
			get(t, f.regens[0].Site+f.app.base+"/news/unbuilt").shows(t, text)
			if i > 0 {
				f.expectAtOrigin(t, text, "/news/unvisited"+strconv.Itoa(i))
			}
		}
	})
	t.Run("regen unreachable", func(t *testing.T) { testUnreachable(t, f) })
	t.Run("restart", func(t *testing.T) { testRestart(t, f) })
}

func TestNextPagesRouterWithAdapter(t *testing.T) {
	t.Parallel()
	f := startNextFleet(t, pagesRouter)
	f.settle(t, "as built", append(newsPages, "/other")...)
	b := newBrowser(t, f.regens[1].Site)

	t.Run("res.revalidate", func(t *testing.T) {
		text := f.edit("news")
		f.revalidate(t, url.Values{"path": {"/news/a"}})
		f.expectNew(t, text, "/news/a")
		f.expectAtOrigin(t, text, "/news/a")
		f.expectByLink(t, b, text, "/news/a")
		f.each(t, []string{"/news/b", "/other"}, func(get func() reply) { get().expect(t, "HIT", "as built") })
	})
	t.Run("a failed res.revalidate leaves the old page", func(t *testing.T) {
		f.cms.intercept(func(string) int { return http.StatusServiceUnavailable })
		defer f.cms.intercept(nil)
		ask(t, http.MethodPost, f.servers[0].url+"/api/revalidate?path=/news/b", nil)
		time.Sleep(nextPurgeLag)
		get(t, f.regens[0].Site+"/news/b").shows(t, "as built")
	})
	t.Run("res.revalidate throws if regen can't be told", func(t *testing.T) {
		text := f.edit("news")
		f.api.use()
		if r := ask(t, http.MethodPost, f.servers[0].url+"/api/revalidate?path=/news/a", nil); r.StatusCode < http.StatusInternalServerError {
			t.Errorf("it passed for done: %d %s", r.StatusCode, r.body)
		}
		f.api.use(f.regens[0].Control, f.regens[1].Control)
		f.settle(t, text, "/news/a")
	})
	t.Run("a page that the build did not find", func(t *testing.T) {
		text := f.edit("unwritten")
		f.purge(t, map[string]any{"paths": []string{"/unwritten"}})
		f.expectNew(t, text, "/unwritten")
	})
	testPurgesInRegen(t, f, b)
	t.Run("members' page", func(t *testing.T) { testMembers(t, f) })
	t.Run("restart", func(t *testing.T) { testRestart(t, f) })
}

// byLink lets the router prefetch a page, follows the link, and returns the page's text.
func (f *nextFleet) byLink(b *browser, path string) string {
	b.t.Helper()
	prefetch := func(e exchange) bool { return !isDocument(e) && strings.Contains(e.url.Path, path) }
	prefetches, documents := len(b.requests(prefetch)), len(b.requests(isDocument))
	b.open(f.app.base + "/other")
	hydrated(b)
	proc.Eventually(b.t, "a prefetch of "+path, func() bool { return len(b.requests(prefetch)) > prefetches })
	const shown = `document.querySelector("main").innerText.trim()`
	left, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](shown))
	check(b.t, err)
	b.follow(f.app.base + path)
	b.await(fmt.Sprintf(`location.pathname.endsWith(%q) && !["", %q].includes(%s)`, path, left, shown))
	if got := len(b.requests(isDocument)) - documents; got != 1 {
		b.t.Errorf("the browser loaded %d documents, want 1", got)
	}
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](shown))
	check(b.t, err)
	return text
}

func (f *nextFleet) expectByLink(t *testing.T, b *browser, text, path string) {
	t.Helper()
	if got := f.byLink(b, path); got != text {
		t.Errorf("the link to %s shows %q, want %q", path, got, text)
	}
}

func testAppRouter(t *testing.T, f *nextFleet) {
	f.settle(t, "as built", append(newsPages, "/other")...)
	b := newBrowser(t, f.regens[1].Site)
	othersStay := func(t *testing.T) {
		t.Helper()
		f.each(t, []string{"/other"}, func(get func() reply) { get().expect(t, "HIT", "other, as built") })
	}
	allNew := func(t *testing.T, text string) {
		t.Helper()
		f.expectAtOrigin(t, text, "/live")
		get(t, f.regens[1].Site+f.app.base+"/live").expectUnstored(t, text)
		f.expectNew(t, text, newsPages...)
		f.expectByLink(t, b, text, "/news/b")
		othersStay(t)
	}
	f.expectAtOrigin(t, "as built", "/live")

	t.Run("updateTag in a server action", func(t *testing.T) {
		author := newBrowser(t, f.regens[0].Site)
		author.open(cmp.Or(f.app.base, "/"))
		hydrated(author)
		author.signIn("By the author.") // the form is alike
		author.sees("By the author.")
		stayedOnPage(author)
		author.close()
		time.Sleep(nextPurgeLag)
		allNew(t, "By the author.")
	})
	t.Run("revalidateTag that expires at once", func(t *testing.T) {
		text := f.edit("news")
		f.revalidate(t, url.Values{"tag": {"news"}})
		allNew(t, text)
	})
	t.Run("revalidateTag with a profile", func(t *testing.T) {
		text := f.edit("news")
		f.revalidate(t, url.Values{"tag": {"news"}, "profile": {"max"}})
		f.each(t, newsPages, func(get func() reply) {
			if r := get(); r.cache != "STALE" && (r.cache != "HIT" || !strings.Contains(r.body, text)) {
				t.Errorf("%s was a %s, and neither stale nor new", r.Request.URL, r.cache)
			}
		})
		f.settle(t, text, newsPages...)
		for _, s := range f.servers {
			proc.Eventually(t, "new data", func() bool { return strings.Contains(get(t, s.url+f.app.base+"/live").body, text) })
		}
		proc.Eventually(t, "the new page by link", func() bool { return f.byLink(b, "/news/b") == text })
		othersStay(t)
	})
	t.Run("revalidatePath", func(t *testing.T) {
		text := f.edit("news")
		f.revalidate(t, url.Values{"path": {"/news/a"}})
		f.expectNew(t, text, "/news/a")
		f.expectByLink(t, b, text, "/news/a")
		f.each(t, []string{"/news/b"}, func(get func() reply) { get().expect(t, "HIT", "Edition") })
		othersStay(t)
	})
	t.Run("revalidatePath of a route", func(t *testing.T) {
		text := f.edit("news")
		f.revalidate(t, url.Values{"path": {"/news/[id]"}, "type": {"page"}})
		f.expectNew(t, text, newsPages...)
		othersStay(t)
	})
	t.Run("a tag purged in regen", func(t *testing.T) {
		text := f.edit("news")
		f.purge(t, map[string]any{"tags": []string{"news"}})
		allNew(t, text)
	})
	t.Run("awkward tags", func(t *testing.T) {
		for _, tag := range []string{"a,b c", " café ", strings.Repeat("長", 100)} {
			text := f.edit("other")
			f.revalidate(t, url.Values{"tag": {tag}})
			f.expectNew(t, text, "/other")
		}
	})
	testPurgesInRegen(t, f, b)
	b.close()
	t.Run("a purge during a render", func(t *testing.T) { testOvertaken(t, f) })
}

func testPurgesInRegen(t *testing.T, f *nextFleet, b *browser) {
	for name, what := range map[string]map[string]any{
		"a path":     {"paths": []string{f.app.base + "/news/c"}},
		"a prefix":   {"prefixes": []string{f.app.base + "/news"}},
		"everything": {"all": true},
	} {
		t.Run(name+" purged in regen", func(t *testing.T) {
			text := f.edit("news")
			f.purge(t, what)
			f.expectNew(t, text, "/news/c")
			f.expectAtOrigin(t, text, "/news/c")
			f.expectByLink(t, b, text, "/news/c")
		})
	}
	t.Run("a forced regeneration", func(t *testing.T) {
		text := f.edit("news")
		f.call(t, http.MethodPost, "/v1/regenerate", map[string]any{"path": f.app.base + "/news/c", "force": true}, nil)
		get(t, f.regens[0].Site+f.app.base+"/news/c").expect(t, "HIT", text)
		f.settle(t, text, "/news/c")
	})
}

// testOvertaken has a render read the old text, and be joined after a purge by
// requests for the same page and for another with the same data.
func testOvertaken(t *testing.T, f *nextFleet) {
	defer f.rotate(f.servers...)
	f.rotate(f.servers[0])
	defer f.cms.intercept(nil)
	var reading atomic.Bool
	proceed := make(chan struct{})
	f.cms.intercept(func(string) int {
		if !reading.Swap(true) {
			select {
			case <-proceed:
			case <-t.Context().Done():
			}
		}
		return http.StatusOK
	})
	var visitors sync.WaitGroup
	visit := func(url string) {
		visitors.Go(func() { _, _ = tryAsking(http.MethodGet, url, nil) })
	}

	f.purge(t, map[string]any{"tags": []string{"news"}})
	visit(f.servers[0].url + f.app.base + "/news/a")
	proc.Eventually(t, "the render to read the CMS", reading.Load)
	text := f.edit("news")
	f.purge(t, map[string]any{"tags": []string{"news"}})
	visit(f.regens[0].Site + f.app.base + "/news/a")
	visit(f.regens[0].Site + f.app.base + "/news/b")
	proc.Eventually(t, "a request at the origin", func() bool { return f.origin.open.Load() > 0 })
	time.Sleep(time.Second) // for it to join, which nothing shows
	close(proceed)
	visitors.Wait()
	f.expectNew(t, text, "/news/a", "/news/b")
}

// testRestart purges a page while an instance is down. It has the old one on disk, twice over.
// The fleet is of no use afterwards.
func testRestart(t *testing.T, f *nextFleet) {
	stopped := f.servers[1]
	f.rotate(stopped)
	text := f.edit("news")
	f.purge(t, map[string]any{"all": true})
	f.expectNew(t, text, "/news/a")
	stopped.stop(t)

	text = f.edit("news")
	f.purge(t, map[string]any{"paths": []string{f.app.base + "/news/a"}})
	f.rotate(f.start(t, stopped.dir))
	f.expectNew(t, text, "/news/a")
}

func testMembers(t *testing.T, f *nextFleet) {
	const secret = "For members only."
	for range 2 {
		for _, v := range f.views(t, "/members") {
			member := view{v.path, http.Header{"Cookie": {"name=Ada"}}}
			maps.Copy(member.header, v.header)
			for _, regen := range slices.Concat(f.regens, f.regens) {
				member.get(t, regen.Site).shows(t, secret)
				if r := v.get(t, regen.Site); r.StatusCode >= http.StatusInternalServerError || strings.Contains(r.body, secret) {
					t.Fatalf("a stranger got %s as a %d %s: %.200s", v.path, r.StatusCode, r.cache, r.body)
				}
			}
		}
		f.purge(t, map[string]any{"paths": []string{"/members"}})
	}
}

func testFailedRender(t *testing.T, f *nextFleet, path, name string) {
	site := f.regens[0].Site
	old := f.edit(name)
	f.purge(t, map[string]any{"paths": []string{path}})
	get(t, site+path).shows(t, old)
	f.cms.intercept(func(string) int { return http.StatusServiceUnavailable })
	text, reads := f.edit(name), f.cms.timesRead(name)
	proc.Eventually(t, "a render to fail", func() bool {
		get(t, site+path).shows(t, old)
		return f.cms.timesRead(name) > reads
	})
	get(t, site+path).shows(t, old)
	f.cms.intercept(nil)
	proc.Eventually(t, "the new page", func() bool { return strings.Contains(get(t, site+path).body, text) })
}

func testUnreachable(t *testing.T, f *nextFleet) {
	text := f.edit("news")
	f.purge(t, map[string]any{"all": true})
	f.settle(t, text, newsPages...)
	f.api.use()

	// Next.js can't learn what this purge names, so it must not refill regen from its cache.
	text = f.edit("news")
	f.purge(t, map[string]any{"paths": []string{f.app.base + "/news/a"}})
	f.expectNew(t, text, "/news/a")

	text = f.edit("news")
	f.tell(t, url.Values{"tag": {"news"}})
	told := f.servers[0]
	told.Await(t, `regen: the purge of "news" is not delivered`)
	get(t, told.url+f.app.base+"/news/b").shows(t, text)
	get(t, told.url+f.app.base+"/live").shows(t, text)

	f.api.use(f.regens[0].Control)
	told.Await(t, `regen: the purge of "news" is now delivered`)
	time.Sleep(nextPurgeLag)
	f.expectNew(t, text, newsPages...)
	if bytes.Contains(told.Output(), []byte(nextPurgeToken)) {
		t.Error("the token is in the log")
	}
}

func TestNextStandalone(t *testing.T) {
	t.Parallel()
	f := newNextFleet(t, fetchTags)
	built, dir := fetchTags.dir(t), t.TempDir()
	copyInto(t, dir, built+"/.next/standalone/.")
	dir = filepath.Join(dir, ".builds", fetchTags.name)
	copyInto(t, dir+"/.next", built+"/.next/static")
	var picture bytes.Buffer
	check(t, png.Encode(&picture, image.NewGray(image.Rect(0, 0, 99, 99))))
	check(t, os.Mkdir(dir+"/public", 0o750))
	check(t, os.WriteFile(dir+"/public/picture.png", picture.Bytes(), 0o600))

	port := unusedPort(t) // server.js takes port 0 for 3000
	env := append(f.env(), "HOSTNAME=127.0.0.1", "PORT="+port)

	t.Run("the very first request", func(t *testing.T) {
		text := f.edit("news")
		f.purge(t, map[string]any{"paths": []string{"/news/a"}})
		header := http.Header{"Regen-As-Of": {strconv.Itoa(f.purges(t))}}
		first := make(chan reply, 1)
		go func() {
			for t.Context().Err() == nil {
				if r, err := tryAsking(http.MethodGet, "http://127.0.0.1:"+port+"/news/a", header); err == nil {
					first <- r
					return
				}
				time.Sleep(time.Millisecond)
			}
		}()
		startNode(t, dir, env, "server.js")
		r := <-first
		r.shows(t, text)
		if !slices.Contains(strings.Split(r.Header.Get("Cache-Tag"), ","), "news") || !strings.Contains(r.Header.Get("Cache-Control"), "s-maxage") {
			t.Errorf("it can't be stored with its tags: %v", r.Header)
		}
	})

	server := startNode(t, dir, env, "server.js")
	f.rotate(server)
	f.awaitRelease(t, server)
	t.Run("revalidateTag", func(t *testing.T) {
		f.settle(t, "", "/news/b")
		text := f.edit("news")
		f.revalidate(t, url.Values{"tag": {"news"}})
		f.expectNew(t, text, "/news/b")
	})
	t.Run("every reply names the release", func(t *testing.T) {
		for _, path := range []string{"/", "/live", "/feed", "/nothing", "/_next/static/nothing.js", "/picture.png", "/other/"} {
			r := ask(t, http.MethodGet, server.url+path, http.Header{"Regen-As-Of": {"0"}})
			if !slices.Equal(r.Header["Regen-Release"], []string{f.release(t)}) || r.Header.Get("Regen-Adapter") != "next" {
				t.Errorf("%s: %d %v", path, r.StatusCode, r.Header)
			}
		}
	})
	t.Run("the image optimiser", func(t *testing.T) {
		proc.Eventually(t, "a hit", func() bool {
			r := get(t, f.regens[0].Site+"/_next/image?url=%2Fpicture.png&w=64&q=75")
			if small, err := png.DecodeConfig(strings.NewReader(r.body)); err != nil || small.Width != 64 {
				t.Fatalf("status %d, width %d, error %v", r.StatusCode, small.Width, err)
			}
			return r.cache == "HIT"
		})
	})
	t.Run("with no variables", func(t *testing.T) {
		server.stop(t)
		server := startNode(t, dir, append(env, "REGEN_API=", "REGEN_PURGE_TOKEN="), "server.js")
		for _, path := range []string{"/other", "/live", "/other"} {
			get(t, server.url+path).shows(t, "</html>")
		}
		if out := string(server.Output()); strings.Count(out, "regen: ") != 1 || !strings.Contains(out, "REGEN_API and REGEN_PURGE_TOKEN are not set") {
			t.Errorf("want one message that names the variables:\n%s", out)
		}
	})
}
