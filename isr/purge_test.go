package isr_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/isr"
)

// missed visits each URL, and returns those that had to be rendered.
func (in *instance) missed(urls ...string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(urls), func(url string) bool {
		return in.get(url).Header().Get("X-Regen-Cache") != "MISS"
	}), " ")
}

// tagsFromQuery has the origin tag each page with its parameter "tag".
func (w *world) tagsFromQuery() {
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		reply(rw, 200, version(r), "Cache-Control", isrPage, "Cache-Tag", r.URL.Query().Get("tag"))
	})
}

func TestPurgeCatchesARenderInFlight(t *testing.T) {
	w := newWorld(t)
	a, b := w.start(), w.start()
	entered, resume := w.pausesOnce()
	rendering := async(func() error { _, err := a.regenerate(isr.Request{Path: "/a"}); return err })
	<-entered
	b.purge(isr.Purge{Paths: []string{"/a"}})
	resume()
	equal(t, "the render's error", rendering(), nil)
	b.get("/a").is("MISS v2")
}

func TestWaitersAreNotGivenAPurgedRender(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	entered, resume := w.pausesOnce()
	first := async(func() response { return a.get("/a") })
	<-entered
	a.purge(isr.Purge{All: true})
	second := async(func() response { return a.get("/a") })
	resume()
	equal(t, "the later visitor's page", second().Body.String(), "v2")
	first()
}

func TestPurgePathAsPeopleWriteIt(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	a.get("/caf%C3%A9")
	for _, path := range []string{
		"/café", "/caf%c3%a9", "café", "/café/", "https://www.example.com/caf%C3%A9", "example.com/café",
		" /café?x=1#top\r\n", "/cafe\u0301",
	} {
		a.get("/caf%C3%A9").has("X-Regen-Cache", "HIT")
		a.purge(isr.Purge{Paths: []string{path}})
		equal(t, "purged by "+path, a.missed("/caf%C3%A9"), "/caf%C3%A9")
	}
}

func TestPurgeTakesOnlyWhatItNames(t *testing.T) {
	deep := strings.Repeat("/d", 40)
	urls := []string{"/", "/blog", "/blog/a", "/blog/a?page=2", "/blogger", "/p?tag=post-1", "/p?tag=post-10", "/p?tag=Gr%C3%BC%C3%9Fe+%26+co", deep + "/x"}
	w := newWorld(t)
	w.tagsFromQuery()
	a := w.start(rules(isr.Rule{Match: "/blog/*", Tags: []string{"article"}}))
	a.missed(urls...)
	for _, tt := range []struct {
		purge isr.Purge
		want  []string
	}{
		{isr.Purge{Tags: []string{"post-1"}}, urls[5:6]},
		{isr.Purge{Tags: []string{"post-10"}}, urls[6:7]},
		{isr.Purge{Tags: []string{"Grüße & co"}}, urls[7:8]},
		{isr.Purge{Tags: []string{"article"}}, urls[2:4]},
		{isr.Purge{Tags: []string{"blog"}}, nil},
		{isr.Purge{Prefixes: []string{"/blog"}}, urls[1:4]},
		{isr.Purge{Prefixes: []string{"/blog/**"}}, urls[1:4]},
		{isr.Purge{Prefixes: []string{deep}}, urls[8:]},
		{isr.Purge{Paths: []string{"/blog/a"}}, urls[2:4]},
		{isr.Purge{Paths: []string{"/"}}, urls[:1]},
		{isr.Purge{Prefixes: []string{"/"}}, urls},
		{isr.Purge{All: true}, urls},
	} {
		a.purge(tt.purge)
		equal(t, fmt.Sprintf("purged by %+v", tt.purge), a.missed(urls...), strings.Join(tt.want, " "))
	}
}

func TestPurgeTakesVariants(t *testing.T) {
	w := newWorld(t)
	w.serves("Cache-Control", isrPage, "Vary", "RSC")
	a := w.start()
	a.get("/a").is("MISS v1")
	a.get("/a", "RSC", "1").is("MISS v2")
	a.get("/a?page=2").is("MISS v3")
	a.purge(isr.Purge{Paths: []string{"/a"}})
	a.get("/a", "RSC", "1").is("MISS v4")
	a.get("/a").is("MISS v5")
	a.get("/a?page=2").is("MISS v6")
}

func TestPurgeReplacesA404(t *testing.T) {
	for _, cacheControl := range []string{isrPage, "private, no-store"} {
		t.Run(cacheControl, func(t *testing.T) {
			w := newWorld(t)
			w.origin(func(rw http.ResponseWriter, _ *http.Request) { reply(rw, 404, "no", "Cache-Control", cacheControl) })
			a := w.start()
			a.get("/a").status(404)
			w.serves("Cache-Control", isrPage)
			a.purge(isr.Purge{Paths: []string{"/a"}})
			a.get("/a").is("MISS v2").status(200)
		})
	}
}

func TestSoftPurge(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	w.serves("Cache-Control", "s-maxage=60")
	a.get("/lenient").is("MISS v1")
	w.serves("Cache-Control", "s-maxage=60, must-revalidate")
	a.get("/strict").is("MISS v2")

	a.purge(isr.Purge{All: true, Soft: true})
	a.get("/strict").is("MISS v3")
	a.get("/lenient").is("STALE v1")
	a.work()
	a.get("/lenient").is("HIT v4")
}

func TestPurgeLag(t *testing.T) {
	w := newWorld(t)
	purger, lagging, strict := w.start(), w.start(), w.start(func(c *isr.Config) { c.PurgeLag = -1 })
	purger.get("/a")
	lagging.get("/a").is("HIT v1")
	strict.get("/a").is("HIT v1")

	purger.purge(isr.Purge{Paths: []string{"/a"}})
	strict.get("/a").is("MISS v2")
	w.advance(time.Second)
	lagging.get("/a").is("HIT v2")
}

func TestHitsCostOneReadASecondWhateverElseIsPurged(t *testing.T) {
	w := newWorld(t)
	w.tagsFromQuery()
	a, purger := w.start(), w.start()
	hot := []string{"/a?tag=a", "/b?tag=b", "/c?tag=c"}
	a.missed(hot...)
	purger.purge(isr.Purge{Tags: []string{"other"}})
	w.advance(time.Second)
	a.missed(hot...) // reads their marks, once

	for second := range 5 {
		for i := range 10 {
			purger.purge(isr.Purge{Tags: []string{fmt.Sprint("other-", second, i)}})
		}
		w.advance(time.Second)
		w.Reset()
		for _, url := range hot {
			crowd(20, url, a)
		}
		w.wantCalls("GetItem")
	}
	w.wantRenders(len(hot))
}

func TestPurgeIsSeenAfterTheRingWraps(t *testing.T) {
	for name, others := range map[string]func(purger *instance){
		"many purges": func(purger *instance) {
			purger.purge(isr.Purge{Paths: []string{"/a"}})
			for i := range 40 {
				purger.purge(isr.Purge{Tags: []string{fmt.Sprint(i)}})
			}
		},
		"many targets": func(purger *instance) {
			purger.purge(isr.Purge{Paths: strings.Fields("/a b c d e f g h i j k l m n o p")})
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			a := w.start()
			a.get("/a")
			a.purge(isr.Purge{Tags: []string{"other"}})
			a.get("/a").is("HIT v1") // its marks are now cached
			others(w.start())
			w.advance(time.Second)
			a.get("/a").is("MISS v2")
		})
	}
}

func TestPurgeThatDiesBetweenSteps(t *testing.T) {
	const writes = 6 // binding, claim, number, mark, announcement, record
	for survived := range int32(writes) {
		t.Run(fmt.Sprint(survived), func(t *testing.T) {
			w := newWorld(t)
			a, b := w.start(), w.start()
			a.get("/a")
			purge := isr.Purge{Paths: []string{"/a"}, Key: "k"}

			var calls atomic.Int32
			w.Intercept(func(awstest.Call) awstest.Fault {
				if calls.Add(1) > survived {
					return awstest.Refuse
				}
				return awstest.Pass
			})
			if _, err := b.Purge(t.Context(), purge); err == nil {
				t.Fatal("it was acknowledged")
			}
			w.Intercept(nil)
			a.get("/other").is("MISS v2")
			a.purge(isr.Purge{Tags: []string{"other"}})

			w.advance(lease)
			equal(t, "replayed", w.start().purge(purge).Replayed, false)
			w.advance(time.Second)
			a.get("/a").is("MISS v3")
		})
	}
}

func TestPurgeSurvivesLostReplies(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	a.get("/a")
	a.purge(isr.Purge{Tags: []string{"other"}})
	a.get("/a").is("HIT v1")

	var calls atomic.Int32
	w.Intercept(func(awstest.Call) awstest.Fault {
		return []awstest.Fault{awstest.Pass, awstest.LoseReply}[calls.Add(1)%2]
	})
	w.start().purge(isr.Purge{Paths: []string{"/a"}})
	w.Intercept(nil)
	w.advance(time.Second)
	a.get("/a").is("MISS v2")
	a.get("/a").is("HIT v2")
}

func TestKeyedPurgeIsMadeOnce(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	var wg sync.WaitGroup
	var made atomic.Int32
	for range 5 {
		wg.Go(func() {
			result, err := a.Purge(t.Context(), isr.Purge{Tags: []string{"x", "y"}, Key: "k"})
			equal(t, "error", err, nil)
			equal(t, "number", result.Number, 1)
			if !result.Replayed {
				made.Add(1)
			}
		})
	}
	wg.Wait()
	equal(t, "purges made", made.Load(), 1)
	equal(t, "replayed in another order", a.purge(isr.Purge{Tags: []string{"y", "x"}, Key: "k"}).Replayed, true)

	_, err := a.Purge(t.Context(), isr.Purge{Tags: []string{"x", "y"}, Soft: true, Key: "k"})
	wantError(t, err, isr.ErrKeyReused, "")
	_, err = a.regenerate(isr.Request{Path: "/a", Key: "k"})
	wantError(t, err, isr.ErrKeyReused, "")
}

func TestBadPurgesChangeNothing(t *testing.T) {
	w := newWorld(t)
	a := w.start(func(c *isr.Config) { c.Hosts = []string{"a.example", "b.example"} })
	for cause, p := range map[string]isr.Purge{
		"purge is empty":       {Soft: true},
		"limit is 1000":        {Tags: make([]string, 1001)},
		"must be 1 to 256":     {Host: "a.example", Tags: []string{"ok", " "}},
		"path is empty":        {Host: "a.example", Prefixes: []string{""}},
		"purge a prefix":       {Host: "a.example", Paths: []string{"/blog/*"}},
		"whole segments":       {Host: "a.example", Prefixes: []string{"/blog*"}},
		"name a host":          {All: true},
		"not one of a.example": {All: true, Host: "c.example"},
		"not on the host":      {Paths: []string{"https://a.example/", "https://b.example/"}},
	} {
		_, err := a.Purge(t.Context(), p)
		wantError(t, err, isr.ErrInvalid, cause)
	}
	w.wantCalls()
}

func TestForceIsNotSatisfiedByAnEarlierRender(t *testing.T) {
	w := newWorld(t)
	a, b := w.start(), w.start()
	entered, resume := w.pausesOnce()
	early := async(func() error { _, err := a.regenerate(isr.Request{Path: "/a"}); return err })
	<-entered
	forced := async(func() isr.Result { result, _ := b.regenerate(isr.Request{Path: "/a", Force: true}); return result })
	eventually(t, "its purge", func() bool { return len(w.items("MARK")) == 1 })
	resume()

	equal(t, "the early render's error", early(), nil)
	equal(t, "outcome", forced().Outcome, isr.OutcomeRegenerated)
	w.start().get("/a").is("HIT v2")
}

func TestDeploysAndRollback(t *testing.T) {
	w := newWorld(t)
	deploy := func(id string) *instance { return w.start(func(c *isr.Config) { c.DeployID = id }) }
	deploy("1").missed("/a", "/b")
	deploy("2").get("/a").is("MISS v3")
	deploy("2").purge(isr.Purge{Paths: []string{"/b"}})
	deploy("1").get("/a").is("HIT v1")
	deploy("1").get("/b").is("MISS v4")
}

func TestTenantsAreApart(t *testing.T) {
	w := newWorld(t)
	hosts := w.start(func(c *isr.Config) { c.Hosts = []string{"a.example", "b.example"} })
	other := w.start(func(c *isr.Config) { c.Tenant = "other" })
	hosts.get("http://a.example/").is("MISS v1")
	hosts.get("http://B.example:8080/").is("MISS v2")
	equal(t, "the host that the origin saw", w.lastAsked().Host, "b.example")
	other.get("http://a.example/").is("MISS v3")
	hosts.get("http://c.example/").status(http.StatusMisdirectedRequest)

	hosts.purge(isr.Purge{All: true, Host: "a.example", Key: "k"})
	w.advance(time.Second)
	hosts.get("http://a.example/").is("MISS v4")
	hosts.get("http://b.example/").is("HIT v2")
	other.get("/").is("HIT v3")

	hosts.wantOutcome(isr.Request{Path: "https://b.example/", Key: "k"}, isr.OutcomeFresh)
	other.wantOutcome(isr.Request{Path: "/x", Key: "k"}, isr.OutcomeRegenerated)
}

func TestPurgeTellsTheCDN(t *testing.T) {
	w := newWorld(t)
	w.tagsFromQuery()
	var told []string
	var cdnErr error
	a := w.start(func(c *isr.Config) {
		c.Invalidate = func(_ context.Context, tags []string) error { told = tags; return cdnErr }
	})
	page := a.get("/blog/a?tag=t")
	for _, p := range []isr.Purge{{Tags: []string{"t"}}, {Paths: []string{"/blog/a"}}, {Prefixes: []string{"/blog"}}, {All: true}} {
		told = nil
		a.purge(p)
		page.has("Regen-Cache-Tag", told[0])
	}

	told = nil
	a.get("/blog/a")
	a.do(http.MethodPost, "/blog/a")
	equal(t, "tags for a visitor's POST", len(told), 0)

	cdnErr = errors.New("throttled")
	_, err := a.Purge(t.Context(), isr.Purge{All: true})
	wantError(t, err, cdnErr, "send it again")
}

// Every page has the mark of "everything", which would otherwise be the table's hottest item.
func TestOnlyUnknownMarksAreRead(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	a.get("/blog/a").is("MISS v1")
	a.get("/blog/b").is("MISS v2")
	a.purge(isr.Purge{Tags: []string{"on no page"}})

	for i, want := range []int{5, 2} { // a path, the release and three prefixes, two of them shared
		w.Reset()
		a.get([]string{"/blog/a", "/blog/b"}[i])
		equal(t, "marks read", strings.Count(string(w.Calls()[0].Body), "MARK#"), want)
	}
}
