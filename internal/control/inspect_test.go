package control_test

import (
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/internal/control"
	"github.com/regen/regen/internal/stats"
	"github.com/regen/regen/isr"
)

// list returns the URLs of every page that a query selects.
func (f *fixture) list(query string) (urls []string) {
	f.t.Helper()
	for cursor := ""; ; {
		part := bodyOf[isr.PageList](f.call(200, "GET /v1/pages?"+query+cursor, ""))
		for _, page := range part.Pages {
			urls = append(urls, page.URL)
		}
		if part.Cursor == "" {
			return urls
		}
		cursor = "&cursor=" + url.QueryEscape(part.Cursor)
	}
}

func TestListPages(t *testing.T) {
	f := newFixture(t)
	equal(t, "an empty list", f.list(""), nil)
	all := []string{"/about", "/blog/a", "/blog/b", "/blog/c"}
	for _, path := range all {
		f.visit(path, "MISS "+path+" v1")
	}
	equal(t, "the first part", len(bodyOf[isr.PageList](f.call(200, "GET /v1/pages?limit=3", "")).Pages), 3)
	equal(t, "every page", f.list("limit=3"), all)
	equal(t, "the blog", f.list("prefix=/blog&limit=2"), all[1:])

	next := fixtureOn(t, f.AWS, func(c *isr.Config, _ *control.Config) { c.DeployID = "2" })
	equal(t, "a new deploy's pages", next.list(""), nil)
	equal(t, "the deploy before it", next.list("deploy_id="), all)
}

func TestExplainPage(t *testing.T) {
	f := newFixture(t)
	explain := func() control.Page {
		return bodyOf[control.Page](f.call(200, "GET /v1/pages?path="+url.QueryEscape("/blog/a?x=1&y=2"), ""))
	}
	equal(t, "state", string(explain().State), "missing")
	f.call(200, "POST /v1/regenerate", `{"path":"/blog/a?x=1&y=2"}`, "Idempotency-Key", "k")
	page := explain()
	equal(t, "state", string(page.State), "fresh")
	equal(t, "tags", page.Tags, []string{"blog"})

	f.call(200, "POST /v1/purge", `{"tags":["blog"],"soft":true}`)
	f.origin.HandleFunc("/blog/a", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) })
	f.call(502, "POST /v1/regenerate", `{"path":"/blog/a?x=1&y=2"}`)
	page = explain()
	equal(t, "state", string(page.State), "stale")
	mentions(t, page.Explanation, "It was soft-purged")
	mentions(t, page.LastError, "503")
	equal(t, "requests", len(page.Requests), 2)
}

func TestStats(t *testing.T) {
	f := newFixture(t)
	f.visit("/a", "MISS /a v1")
	f.visit("/a", "HIT /a v1")
	f.call(202, "POST /v1/warm", `{"paths":["/b"]}`)
	r := bodyOf[stats.Report](f.call(200, "GET /v1/stats", ""))
	equal(t, "hits, misses, renders and messages", []int64{r.Totals.Hits, r.Totals.Misses, r.Totals.Renders, r.Queue.Waiting}, []int64{1, 1, 1, 1})
	equal(t, "the span in seconds", r.StepSeconds*int64(len(r.Series)), 86400)
	equal(t, "points", len(bodyOf[stats.Report](f.call(200, "GET /v1/stats?window=5m", "")).Series), 5)
	equal(t, "a week's points", len(bodyOf[stats.Report](f.call(200, "GET /v1/stats?window=7d", "")).Series), 56)
}

func TestDoctor(t *testing.T) {
	checks := []control.Check{{Name: "table", OK: true, Detail: "active"}, {Name: "ttl", Detail: "it is off"}}
	f := newFixture(t, func(_ *isr.Config, c *control.Config) {
		c.Checks = func(context.Context) []control.Check { return checks }
	})
	equal(t, "diagnosis", bodyOf[control.Diagnosis](f.call(200, "GET /v1/doctor", "")), control.Diagnosis{Checks: checks})
	equal(t, "storable", bodyOf[control.Diagnosis](f.call(200, "GET /v1/doctor?path=/a", "")).Page.Storable, true)
	equal(t, "items", len(f.Items(t)), 0)

	f.origin.HandleFunc("/mine", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Cache-Control", "no-store") })
	mentions(t, bodyOf[control.Diagnosis](f.call(200, "GET /v1/doctor?path=/mine", "")).Explanation, "The origin says no-store")

	f.origin.HandleFunc("/cut", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	d := bodyOf[control.Diagnosis](f.call(200, "GET /v1/doctor?path=/cut", ""))
	equal(t, "checks when the origin fails", d.Checks[:2], checks)
}

func TestSitemapComesFromTheOriginAlone(t *testing.T) {
	f := newFixture(t)
	f.origin.Handle("/sitemap.xml", http.RedirectHandler("https://elsewhere.invalid/index.xml", http.StatusMovedPermanently))
	f.origin.HandleFunc("/index.xml", func(w http.ResponseWriter, _ *http.Request) {
		io.WriteString(w, `<sitemapindex><sitemap><loc>https://elsewhere.invalid/posts.xml.gz</loc></sitemap></sitemapindex>`)
	})
	f.origin.HandleFunc("/posts.xml.gz", func(w http.ResponseWriter, r *http.Request) {
		zipped := gzip.NewWriter(w)
		defer zipped.Close()
		fmt.Fprintf(zipped, `<urlset><url><loc>https://%s/café</loc></url></urlset>`, r.Host)
	})
	got := bodyOf[control.Sitemap](f.call(200, "GET /v1/sitemap?host=a.example", ""))
	equal(t, "pages", got.Pages, []control.SitemapPage{{Host: "a.example", Path: "/caf%C3%A9"}})

	f.origin.Handle("/loop.xml", http.RedirectHandler("/loop.xml", http.StatusFound))
	f.origin.Handle("/gone.xml", http.NotFoundHandler())
	f.origin.HandleFunc("/cut.txt", func(w http.ResponseWriter, _ *http.Request) {
		io.WriteString(w, "/a\n/b")
		panic(http.ErrAbortHandler)
	})
	for path, cause := range map[string]string{"/loop.xml": "redirects", "/gone.xml": "404", "/cut.txt": "cut short"} {
		mentions(t, bodyOf[control.Problem](f.call(502, "GET /v1/sitemap?path="+path, "")).Detail, cause)
	}
}

func TestIdempotencyRoutes(t *testing.T) {
	f := newFixture(t)
	for range 2 {
		must(idempotency.Do(t.Context(), f.guard, idempotency.Call{Key: "order-1"}, func(context.Context) (string, error) { return "paid", nil }))
	}
	mentions(t, f.call(200, "POST /v1/idempotency/check", `{"key":"order-1"}`).Body.String(), `"result":"paid"`)
	equal(t, "hits", bodyOf[idempotency.Stats](f.call(200, "GET /v1/idempotency/stats", "")).Hits, 1)
	f.call(400, "POST /v1/idempotency/evict", `{"al":true}`)
	f.call(200, "POST /v1/idempotency/evict", `{"unused_days":90}`)
	f.call(200, "DELETE /v1/idempotency/keys/order-1", "")
	f.call(404, "DELETE /v1/idempotency/keys/order-1", "")
	mentions(t, f.call(200, "POST /v1/idempotency/check", `{"key":"order-1"}`).Body.String(), `"found":false`)

	without := fixtureOn(t, f.AWS, func(_ *isr.Config, c *control.Config) { c.Idempotency = nil })
	without.call(404, "GET /v1/idempotency/stats", "")
}

func TestSettling(t *testing.T) {
	f := newFixture(t)
	_, _ = idempotency.Do(t.Context(), f.guard, idempotency.Call{Title: "POST /orders", Key: "order-1"},
		func(context.Context) (int, error) { return 0, idempotency.ErrOutcomeUnknown }, idempotency.WithAtMostOnce())
	equal(t, "unsettled", len(bodyOf[idempotency.Stats](f.call(200, "GET /v1/idempotency/stats", "")).Unsettled), 1)
	const settle = `{"key":"order-1","outcome":"succeeded","reply":{"status":201,"header":{"Location":"/1","Link":["a","b"]},"body":"{}"}}`
	f.call(200, "POST /v1/idempotency/settle", settle)
	f.call(409, "POST /v1/idempotency/settle", settle)
	mentions(t, f.call(200, "POST /v1/idempotency/check", `{"request":{"method":"POST","url":"/a","body":"{}"}}`).Body.String(), `"found":false`)
}

func TestMetricsAreMounted(t *testing.T) {
	f := newFixture(t)
	f.call(404, "GET /metrics", "")
	f = fixtureOn(t, f.AWS, func(_ *isr.Config, c *control.Config) {
		c.Metrics = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, "up 1\n") })
	})
	equal(t, "metrics", f.call(200, "GET /metrics", "").Body.String(), "up 1\n")
}

func TestDashboardIsOpen(t *testing.T) {
	w := httptest.NewRecorder()
	control.New(control.Config{}).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/", nil))
	equal(t, "status", w.Code, http.StatusOK)
	mentions(t, w.Body.String(), "<title>regen</title>")
}
