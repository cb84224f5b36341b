package isr_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr"
)

func (w *world) addsSlashes() {
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		if !strings.HasSuffix(r.URL.Path, "/") {
			reply(rw, http.StatusMovedPermanently, "", "Location", r.URL.Path+"/")
			return
		}
		reply(rw, http.StatusOK, version(r), "Cache-Control", isrPage)
	})
}

func TestARequestFollowsAFinalSlashOnce(t *testing.T) {
	w := newWorld(t)
	w.addsSlashes()
	in := w.start()
	equal(t, "path", in.wantOutcome(isr.Request{Path: "/item"}, isr.OutcomeRegenerated).Path, "/item/")
	in.get("/item/").is("HIT v2")
	in.wantOutcome(isr.Request{Path: "/item"}, isr.OutcomeFresh)

	forced := isr.Request{Path: "/item", Force: true, Key: "k"}
	result := in.wantOutcome(forced, isr.OutcomeRegenerated)
	equal(t, "ETag", in.get("/item/").is("HIT v5").Header().Get("Etag"), result.ETag)
	in.purge(isr.Purge{All: true})
	equal(t, "replayed ETag", in.wantOutcome(forced, isr.OutcomeReplayed).ETag, result.ETag)
	w.wantRenders(5)
}

func TestForcingWaitsForARenderOfTheOtherSpelling(t *testing.T) {
	w := newWorld(t)
	w.addsSlashes()
	in := w.start()
	entered, resume := w.pausesOnce()
	visit := async(func() response { return w.start().get("/item/") })
	<-entered
	forced := async(func() error {
		_, err := in.regenerate(isr.Request{Path: "/item", Force: true})
		return err
	})
	eventually(t, "both spellings to be claimed", func() bool { return len(w.items("REQ#")) == 2 })
	resume()
	visit().is("MISS v1")
	equal(t, "error", forced(), nil)
	in.get("/item/").is("HIT v3")
}

func TestWarmingAsBrowsers(t *testing.T) {
	chrome, safari := httpcache.BrowserAccepts[0], httpcache.BrowserAccepts[1]
	for name, tt := range map[string]struct {
		rule isr.Rule
		vary string
	}{
		"the origin varies": {isr.Rule{Match: "/none"}, "Accept"},
		"under a rule":      {isr.Rule{Match: "/**", Revalidate: lease}, "Accept"},
		"a rule keys on it": {isr.Rule{Match: "/**", Headers: []string{"Accept"}}, "Accept-Encoding"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.origin(func(rw http.ResponseWriter, r *http.Request) {
				if !strings.Contains(r.Header.Get("Accept"), "text/html") {
					reply(rw, http.StatusNotAcceptable, "")
					return
				}
				reply(rw, http.StatusOK, version(r), "Cache-Control", isrPage, "Vary", tt.vary)
			})
			in := w.start(rules(tt.rule))
			want := func(first, second string) {
				t.Helper()
				visited := w.start(rules(tt.rule))
				visited.get("/a", "Accept", chrome).is(first)
				visited.get("/a", "Accept", safari).is(second)
			}

			keyed := isr.Request{Path: "/a", Browser: true, Key: "k"}
			if _, err := in.Enqueue(t.Context(), keyed); err != nil {
				t.Fatal(err)
			}
			in.work()
			want("HIT v1", "HIT v2")
			equal(t, "status", in.wantOutcome(keyed, isr.OutcomeReplayed).Status, http.StatusOK)
			in.wantOutcome(isr.Request{Path: "/a", Browser: true}, isr.OutcomeFresh)
			in.wantOutcome(isr.Request{Path: "/a", Browser: true, Force: true}, isr.OutcomeRegenerated)
			want("HIT v3", "HIT v4")
			w.wantRenders(4)
		})
	}
}

func TestAPageThatDoesNotVaryIsWarmedOnceForAll(t *testing.T) {
	w := newWorld(t)
	in := w.start()
	in.wantOutcome(isr.Request{Path: "/a", Browser: true, Force: true}, isr.OutcomeRegenerated)
	in.get("/a", "Accept", "*/*").is("HIT v1")
	w.wantRenders(1)
}
