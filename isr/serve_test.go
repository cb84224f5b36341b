package isr_test

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"testing"
	"time"

	"github.com/regen/regen/isr"
)

func TestStaleWindows(t *testing.T) {
	for _, tt := range []struct {
		cacheControl string
		after        time.Duration
		want         string
	}{
		{"s-maxage=1, stale-while-revalidate=2", 2 * time.Second, "STALE v1"},
		{"s-maxage=1, stale-while-revalidate=2", 10 * time.Second, "MISS v2"},
		{"s-maxage=1, stale-while-revalidate", 6 * 24 * time.Hour, "STALE v1"},
		{"s-maxage=1, stale-while-revalidate", 8 * 24 * time.Hour, "MISS v2"},
		{"s-maxage=1, stale-while-revalidate=60, must-revalidate", 2 * time.Second, "MISS v2"},
		{"s-maxage=1, stale-if-error=60", 2 * time.Second, "MISS v2"},
		{"max-age=60", 59 * time.Second, "HIT v1"},
		{"max-age=60", 60 * time.Second, "MISS v2"},
	} {
		t.Run(fmt.Sprint(tt.cacheControl, " at ", tt.after), func(t *testing.T) {
			w := newWorld(t)
			w.serves("Cache-Control", tt.cacheControl)
			w.start().get("/a")
			w.advance(tt.after)
			w.start().get("/a").is(tt.want)
		})
	}
}

func TestStaleIfError(t *testing.T) {
	w := newWorld(t)
	w.serves("Cache-Control", "s-maxage=1, stale-if-error=60")
	a := w.start()
	a.get("/a")
	w.fails()
	w.advance(2 * time.Second)
	a.get("/a").is("STALE v1")
	a.get("/a").is("STALE v1")
	w.wantRenders(2) // the second visit fell in the backoff
	w.advance(time.Minute)
	a.get("/a").is("MISS oops")
}

func TestReplyThatIsAlreadyStale(t *testing.T) {
	for _, header := range [][]string{{"X-Nextjs-Cache", "STALE"}, {"Age", "90"}} {
		t.Run(header[0], func(t *testing.T) {
			w := newWorld(t)
			w.serves(append(header, "Cache-Control", isrPage)...)
			a := w.start()
			a.get("/a").is("MISS v1")
			a.get("/a").is("STALE v1")
		})
	}
}

func TestWhatACDNIsTold(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	a.get("/a")
	w.advance(50 * time.Second)
	a.get("/a").is("HIT v1").has("Age", "50").has("Cache-Control", "s-maxage=60")
	w.start(func(c *isr.Config) { c.CDNTTL = 5 * time.Second }).get("/a").has("Cache-Control", "s-maxage=55")
}

func TestRevalidation(t *testing.T) {
	w := newWorld(t)
	etag := `"e"`
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		status := http.StatusOK
		if r.Header.Get("If-None-Match") != "" {
			status = http.StatusNotModified
		}
		reply(rw, status, version(r), "Cache-Control", isrPage, "Etag", etag, "X-Version", version(r))
	})
	a := w.start()
	a.get("/a").is("MISS v1")
	refresh := func() { w.advance(61 * time.Second); a.get("/a"); a.work() }

	refresh()
	w.Reset()
	a.get("/a").is("HIT v1").has("X-Version", "v2")
	w.wantCalls()
	w.start().get("/a").is("HIT v1").has("X-Version", "v2")
	a.get("/a", "If-None-Match", etag).status(http.StatusNotModified)
	a.get("/a", "Range", "bytes=1-").is("HIT 1").status(http.StatusPartialContent)

	a.purge(isr.Purge{All: true})
	a.get("/a").is("MISS v3") // unconditional

	etag = `"other"` // a 304 that is not about the stored body
	refresh()
	a.get("/a").is("HIT v5")
}

func TestRenderHeaders(t *testing.T) {
	w := newWorld(t)
	a := w.start(func(c *isr.Config) { c.RenderHeaders = http.Header{"x-prerender-revalidate": {"secret"}} })
	sent := func() string { return w.lastAsked().Header.Get("X-Prerender-Revalidate") }
	a.get("/a")
	equal(t, "with the first render", sent(), "")
	a.purge(isr.Purge{All: true})
	a.get("/a").is("MISS v2")
	equal(t, "with a replacement", sent(), "secret")
	a.do(http.MethodPost, "/a")
	equal(t, "with a visitor's own request", sent(), "")

	a.get("/a?new=1").is("MISS v5") // the POST has purged /a, and v4 showed that strangers may have it
	equal(t, "with a new query of a purged page", sent(), "secret")
	a.get("/a").is("MISS v6")
	a.get("/a?new=2").is("MISS v7")
	equal(t, "with a new query of a fresh page", sent(), "")
}

// Next.js skips its middleware for a request with its header.
func TestRenderHeadersDoNotGetPastALogin(t *testing.T) {
	for name, rule := range map[string]isr.Rule{
		"the redirect leaves a marker": {Match: "/**"},
		"the redirect is stored":       {Match: "/**", Revalidate: time.Hour},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.origin(func(rw http.ResponseWriter, r *http.Request) {
				if r.Header.Get("Cookie") == "" && r.Header.Get("X-Refresh") == "" {
					reply(rw, http.StatusTemporaryRedirect, "", "Location", "/login")
					return
				}
				reply(rw, http.StatusOK, "for members", "Cache-Control", isrPage)
			})
			a := w.start(rules(rule), func(c *isr.Config) { c.RenderHeaders = http.Header{"X-Refresh": {"secret"}} })
			a.get("/members").status(http.StatusTemporaryRedirect)
			a.purge(isr.Purge{All: true})
			for _, url := range []string{"/members?new=1", "/members"} {
				a.get(url, "Cookie", "session=ada")
				a.get(url).status(http.StatusTemporaryRedirect)
			}
			_, err := a.regenerate(isr.Request{Path: "/members", Force: true})
			equal(t, "error", err, nil)
			a.get("/members").status(http.StatusTemporaryRedirect)
		})
	}
}

func TestDynamicURLTakesNoLocksOrWrites(t *testing.T) {
	w := newWorld(t)
	w.serves("Cache-Control", "private, no-store", "Vary", "RSC")
	a, b := w.start(), w.start()
	a.get("/a").is("MISS v1").has("Cache-Status", "no-store")
	w.Reset()
	a.get("/a").is("BYPASS v2")
	a.get("/a", "RSC", "1").is("BYPASS v3")
	b.get("/a").is("BYPASS v4")
	w.wantCalls("BatchGetItem")
	b.wantOutcome(isr.Request{Path: "/a"}, isr.OutcomeUncacheable)

	w.advance(time.Hour)
	a.get("/a").is("MISS v6")
}

func TestUnstorableReplyGoesToOneVisitor(t *testing.T) {
	w := newWorld(t)
	w.serves("Cache-Control", "private")
	equal(t, "distinct replies", len(crowd(30, "/a", w.start(), w.start())), 30)
}

func TestPassEndsWhenTheReplyBecomesStorable(t *testing.T) {
	w := newWorld(t)
	w.serves("Cache-Control", "no-store")
	a, worker := w.start(), w.start()
	a.get("/a")
	w.serves("Cache-Control", isrPage, "Vary", "RSC")
	a.get("/a", "RSC", "1").is("BYPASS v2")
	worker.work()
	w.advance(time.Second)
	a.get("/a", "RSC", "1").is("HIT v3")
	a.get("/a").is("MISS v4")
}

func TestHead(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	a.do(http.MethodHead, "/a").has("X-Regen-Cache", "MISS")
	equal(t, "the method that the origin saw", w.lastAsked().Method, http.MethodHead)
	a.work()
	a.do(http.MethodHead, "/a").is("HIT ").has("Content-Length", "2")

	w.start(everyMinute).do(http.MethodHead, "/b").has("X-Regen-Cache", "MISS")
	equal(t, "the method under a rule", w.lastAsked().Method, http.MethodHead)
	equal(t, "hints under a rule", a.work(), 0)
}

func TestVary(t *testing.T) {
	for name, mode := range map[string]option{"origin": rules(), "rule": everyMinute} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.origin(func(rw http.ResponseWriter, r *http.Request) {
				reply(rw, 200, "rsc="+r.Header.Get("Rsc"), "Cache-Control", isrPage, "Vary", "rsc, Accept-Encoding")
			})
			a := w.start(mode)
			a.get("/a", "RSC", "1").is("MISS rsc=1")
			equal(t, "a browser's page", a.get("/a").Body.String(), "rsc=")
			w.wantRenders(2)

			b := w.start(mode)
			w.Reset()
			b.get("/a", "Accept-Encoding", "gzip").is("HIT rsc=")
			w.wantCalls("BatchGetItem", "GetObject")
			b.get("/a", "RSC", "1").is("HIT rsc=1")

			w.advance(61 * time.Second)
			b.get("/a", "RSC", "1").is("STALE rsc=1")
			a.work()
			a.get("/a", "RSC", "1").is("HIT rsc=1")
			w.wantRenders(3)
		})
	}
}

func TestVariantThatVariesOnMore(t *testing.T) {
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		if r.Header.Get("A") == "" {
			reply(rw, 200, "plain", "Cache-Control", isrPage, "Vary", "A")
			return
		}
		reply(rw, 200, "b="+r.Header.Get("B"), "Cache-Control", isrPage, "Vary", "B")
	})
	a := w.start()
	a.get("/a").is("MISS plain")
	a.get("/a", "A", "1", "B", "1").is("MISS b=1")
	a.get("/a", "A", "1").is("MISS b=")
	a.get("/a", "A", "1", "B", "2").is("MISS b=2")
	w.start().get("/a", "A", "1", "B", "1").is("HIT b=1")
	w.start().get("/a", "B", "1").is("HIT plain")
}

func TestQueryUnderARule(t *testing.T) {
	w := newWorld(t)
	w.serves()
	a := w.start(rules(
		isr.Rule{Match: "/paged", Revalidate: time.Minute, Query: []string{"page"}},
		isr.Rule{Match: "/**", Revalidate: time.Minute},
	))
	a.get("/paged?gclid=x&page=2&_rsc").is("MISS v1")
	a.get("/paged?ref=x&page=2&_rsc").is("HIT v1")
	equal(t, "the query that the origin saw", w.lastAsked().URL.RawQuery, "_rsc&page=2")

	a.get("/a?a=1&b=2").is("MISS v2")
	a.get("/a?b=2&a=1").is("HIT v2")
	a.get("/a?b=2&utm_source=x&a=1&fbclid=y").is("HIT v2")
	a.get("/a?a=1&a=2").is("MISS v3")
	a.get("/a?a=2&a=1").is("MISS v4")
}

func TestRules(t *testing.T) {
	w := newWorld(t)
	w.serves("Cache-Control", "private", "Set-Cookie", "session=1")
	a := w.start(rules(
		isr.Rule{Match: "/account/**", Bypass: true},
		isr.Rule{Match: "/forced/**", Revalidate: time.Minute, Override: true, MaxStale: -1},
		isr.Rule{Match: "/**", Revalidate: time.Minute},
	))
	a.get("/account").is("BYPASS v1")
	a.get("/forced/../account").is("BYPASS v2")
	w.wantCalls()

	a.get("/forced/a").is("MISS v3").has("Set-Cookie", "session=1").has("Cache-Control", "private")
	equal(t, "stored cookie", a.get("/forced/a").is("HIT v3").Header().Get("Set-Cookie"), "")
	w.advance(time.Minute)
	a.get("/forced/a").is("MISS v4")

	a.get("/b", "Cookie", "me=1").is("MISS v5").has("Set-Cookie", "session=1")
	equal(t, "the cookie that the origin saw", w.lastAsked().Header.Get("Cookie"), "me=1")
}

func TestChangedRuleMakesPagesStale(t *testing.T) {
	w := newWorld(t)
	w.start().get("/a")
	b := w.start(everyMinute)
	b.get("/a").is("STALE v1")
	b.work()
	b.get("/a").is("HIT v2")
}

func TestRedirectToItselfIsNotStored(t *testing.T) {
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Has("lang") {
			reply(rw, 200, "page")
			return
		}
		reply(rw, http.StatusFound, "", "Location", "/a?lang=en")
	})
	a := w.start(rules(isr.Rule{Match: "/**", Revalidate: time.Minute, Query: []string{}}))
	a.get("/a").status(http.StatusFound)
	a.get("/a?lang=en").is("BYPASS page")
	a.get("/b").is("MISS ")
	a.get("/b").is("HIT ").status(http.StatusFound)
}

func TestUnsafeRequestsPurge(t *testing.T) {
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		switch q := r.URL.Query(); {
		case r.Method == http.MethodGet:
			reply(rw, 200, version(r), "Cache-Control", isrPage, "Cache-Groups", `"`+r.URL.Path+`"`)
		case q.Has("fail"):
			reply(rw, 400, "")
		default:
			reply(rw, 201, "", "Location", q.Get("to"), "Cache-Group-Invalidation", `"`+q.Get("group")+`"`)
		}
	})
	a := w.start(rules(isr.Rule{Match: "/ruled", Revalidate: time.Minute}))
	pages := []string{"/a", "/b", "/ruled"}
	a.missed(pages...)
	for url, want := range map[string]string{
		"/a": "/a", "/a?x=1": "/a", "/a?fail": "", "/form?to=/b": "/b", "/form?to=//other.example/b": "", "/form?group=/b": "/b", "/ruled": "",
	} {
		a.do(http.MethodPost, url)
		equal(t, "purged by POST "+url, a.missed(pages...), want)
	}
	w.Reset()
	a.do(http.MethodPost, "/form")
	equal(t, "a form's POST wrote", slices.Contains(w.ops(), "UpdateItem"), false)
}

func TestUnsafeRequestPurgesThoughItsOwnVariantIsNotStored(t *testing.T) {
	w := newWorld(t)
	a := w.start(rules(isr.Rule{Match: "/**", Cookies: []string{"lang"}}))
	a.get("/a").is("MISS v1")
	a.do(http.MethodPost, "/a", "Cookie", "lang=fr").is("BYPASS v2")
	a.get("/a").is("MISS v3")
}

func TestUnsafeRequestCatchesARenderInFlight(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	entered, resume := w.pausesOnce()
	visitor := async(func() response { return a.get("/a") })
	<-entered
	a.do(http.MethodPost, "/a").is("BYPASS v2")
	resume()
	visitor().is("MISS v1") // who came before the POST
	a.get("/a").is("MISS v3")
}

func TestMiddlewareInsideARouterStoresNothing(t *testing.T) {
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		reply(rw, 200, "post "+r.PathValue("slug"), "Cache-Control", isrPage)
	})
	a, mux := w.start(), http.NewServeMux()
	mux.Handle("/blog/{slug}", a.handler)
	mux.Handle("/{$}", a.handler)
	a.handler = mux
	a.get("/blog/x").is("BYPASS post x").has("Cache-Status", "inside-router")
	a.get("/").is("MISS post ")
}

func TestVisitorsDirectives(t *testing.T) {
	w := newWorld(t)
	a, obliging := w.start(), w.start(func(c *isr.Config) { c.HonorRequestDirectives = true })
	a.get("/a")
	a.get("/a", "Cache-Control", "no-cache").is("HIT v1")
	obliging.get("/a", "Cache-Control", "max-age=5").is("HIT v1")
	obliging.get("/a", "Cache-Control", "no-cache").is("MISS v2")
	obliging.get("/a", "Cache-Control", "no-store").is("BYPASS v3")
	obliging.get("/b", "Cache-Control", "only-if-cached").status(http.StatusGatewayTimeout)
}

func TestUnstoredReplyKeepsWhatOuterMiddlewareSet(t *testing.T) {
	w := newWorld(t)
	w.serves("Set-Cookie", "session=1", "Vary", "Accept")
	a := w.start()
	inner := a.handler
	a.handler = http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		rw.Header().Add("Set-Cookie", "csrf=1")
		rw.Header().Add("Vary", "Origin")
		inner.ServeHTTP(rw, r)
	})
	for _, want := range []string{"MISS v1", "BYPASS v2"} {
		a.get("/a").is(want).has("Set-Cookie", "csrf=1, session=1").has("Vary", "Origin, Accept")
	}
}

func TestLongestDurationMeansForEver(t *testing.T) {
	for name, c := range map[string]struct {
		rule isr.Rule
		page time.Duration
	}{
		"Rule.Revalidate": {rule: isr.Rule{Match: "/**", Revalidate: math.MaxInt64}},
		"Rule.MaxStale":   {rule: isr.Rule{Match: "/**", Revalidate: time.Minute, MaxStale: math.MaxInt64}},
		"Page.Revalidate": {rule: isr.Rule{Match: "/**"}, page: math.MaxInt64},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.origin(isr.RenderFunc(func(context.Context, *url.URL) (isr.Page, error) {
				return isr.Page{Body: []byte("a"), Revalidate: c.page}, nil
			}).ServeHTTP)
			w.start(rules(c.rule)).get("/a").is("MISS a")
			w.advance(time.Second)
			w.start(rules(c.rule)).get("/a").is("HIT a")
		})
	}
}
