package isr_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/regen/regen/isr"
)

// Next.js skips its middleware for a request with its header.
func TestMembersDataNeverReachesAStranger(t *testing.T) {
	for name, guard := range map[string]option{
		"its owner is not cached": rules(isr.Rule{Match: "/members/**", Bypass: true}),
		"it was rewritten":        rules(),
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.origin(func(rw http.ResponseWriter, r *http.Request) {
				if r.Header.Get("X-Prerender-Revalidate") == "" {
					reply(rw, 200, "sign in", "Cache-Control", isrPage, "X-Middleware-Rewrite", "/login")
					return
				}
				reply(rw, 200, "for members", "Cache-Control", isrPage)
			})
			a := w.start(guard, func(c *isr.Config) { c.RenderHeaders = http.Header{"X-Prerender-Revalidate": {"secret"}} })
			for range 3 {
				equal(t, "the stranger's data", a.get("/_next/data/b1/members/x.json").Body.String(), "sign in")
				a.work()
				w.advance(61 * time.Second)
			}
		})
	}
}

func TestPurgeOfAPageTakesItsData(t *testing.T) {
	data := []string{"/_next/data/b1/p/a.json?slug=a", "/_next/data/b1/en/p/a.json", "/p/a/_payload.json?b1", "/p/a/__data.json?x=01", "/p/a.data"}
	a := newWorld(t).start()
	a.missed(data...)
	a.purge(isr.Purge{Paths: []string{"/p", "/p/b"}})
	equal(t, "purged with other pages", a.missed(data...), "")
	a.purge(isr.Purge{Paths: []string{"/p/a"}})
	for _, url := range data {
		equal(t, "purged with its owner", a.missed(url), url)
	}
}
