//go:build sites

package sites

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/regen/regen/tests/internal/proc"
)

var (
	rolloutPages = []string{"/", "/other", "/news/a", "/news/b"}
	nextAsset    = regexp.MustCompile(`/_next/static/[^"\\]+`)
)

func builtBy(app *nextApp) string { return fmt.Sprintf("data-build=%q", app.name) }

// TestNextRollout has nobody tell regen anything.
func TestNextRollout(t *testing.T) {
	t.Parallel()
	fetchTagsAgain.dir(t)
	f := startNextFleet(t, fetchTags)
	old := f.servers
	f.awaitBuild(t, fetchTags)
	f.awaitAssets(t, "")
	tab := newBrowser(t, f.regens[0].Site)
	tab.open("/")
	hydrated(tab)
	stopCrawl := f.crawl(t)

	// A new instance announces itself before it is in rotation, and then shares it with an old one.
	first := f.start(t, fetchTagsAgain.copy(t))
	f.awaitRelease(t, first)
	f.rotate(old[0], old[1], first)
	second := f.start(t, fetchTagsAgain.copy(t))
	time.Sleep(3 * time.Second)
	f.rotate(old[0], first, second)
	time.Sleep(3 * time.Second)
	f.rotate(first, second)
	f.awaitBuild(t, fetchTagsAgain)
	for _, s := range old {
		s.stop(t)
	}

	tab.click("#lazy")
	tab.sees("Loaded by build one.")
	stopCrawl() // the action purges, and then a visitor does wait
	tab.open("/")
	hydrated(tab)
	tab.signIn("After the rollout.")
	tab.sees("After the rollout.")
	tab.click("#lazy")
	tab.sees("Loaded by build two.")
	tab.close()
	time.Sleep(nextPurgeLag)
	f.awaitBuild(t, fetchTagsAgain)

	stopCrawl = f.crawl(t)
	f.rotate(f.start(t, old[0].dir), f.start(t, old[1].dir))
	was := f.release(t)
	// regen takes a minute of the old build's replies to believe in a rollback.
	for deadline := time.Now().Add(4 * time.Minute); f.release(t) == was; time.Sleep(time.Second) {
		if time.Now().After(deadline) {
			t.Fatal("the rollback went unnoticed")
		}
	}
	f.awaitBuild(t, fetchTags)
	stopCrawl()
	for _, regen := range f.regens {
		get(t, regen.Site+"/news/a").expect(t, "HIT", "After the rollout.")
	}
}

// awaitBuild waits until every page is a hit, and of this build.
func (f *nextFleet) awaitBuild(t *testing.T, app *nextApp) {
	t.Helper()
	for _, regen := range f.regens {
		for _, path := range rolloutPages {
			proc.Eventually(t, path+" with "+builtBy(app), func() bool {
				r := get(t, regen.Site+path)
				return r.cache == "HIT" && strings.Contains(r.body, builtBy(app))
			})
		}
	}
}

// awaitAssets waits until regen has all the build's scripts, though nobody has asked for them.
func (f *nextFleet) awaitAssets(t *testing.T, query string) {
	t.Helper()
	scripts, err := os.ReadDir(f.servers[0].dir + "/.next/static/chunks")
	check(t, err)
	for _, script := range scripts {
		proc.Eventually(t, script.Name()+" to be stored", func() bool {
			path := f.app.base + "/_next/static/chunks/" + script.Name() + query
			_, page, err := f.regens[0].Call(client, http.MethodGet, "/v1/pages?path="+url.QueryEscape(path), nil)
			return err == nil && strings.Contains(string(page), `"fresh"`)
		})
	}
}

// crawl visits the stored pages and their assets until it is stopped. No visit may fail, or wait for a page.
func (f *nextFleet) crawl(t *testing.T) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	visit := func(address string) reply {
		r, err := tryAsking(http.MethodGet, address, nil)
		if err != nil || r.StatusCode != http.StatusOK {
			t.Errorf("GET %s: %v, error %v", address, r.Response, err)
			cancel()
		}
		return r
	}
	var crawler sync.WaitGroup
	crawler.Go(func() {
		for i := 0; ctx.Err() == nil; i++ {
			site, path := f.regens[i%2].Site, rolloutPages[i/2%len(rolloutPages)]
			page := visit(site + path)
			if page.Response != nil && page.cache != "HIT" && page.cache != "STALE" {
				t.Errorf("a visitor waited for %s: %s", path, page.Header.Get("Cache-Status"))
			}
			seen := map[string]bool{}
			for _, asset := range nextAsset.FindAllString(page.body, -1) {
				if !seen[asset] {
					seen[asset] = true
					visit(site + asset)
				}
			}
			time.Sleep(100 * time.Millisecond)
		}
	})
	stop = func() { cancel(); crawler.Wait() }
	t.Cleanup(stop)
	return stop
}
