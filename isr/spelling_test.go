package isr_test

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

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

func TestARetryFinishesTheOtherSpelling(t *testing.T) {
	w := newWorld(t)
	w.addsSlashes()
	healthy, in := w.handler, w.start()
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		if version(r) == "v2" {
			reply(rw, http.StatusInternalServerError, "")
			return
		}
		healthy(rw, r)
	})
	wantStatus := func(want string) {
		t.Helper()
		info, err := in.Lookup(t.Context(), "", "k")
		equal(t, "the request", fmt.Sprint(info.Key, " ", info.URL, " ", info.Status, " ", err), "k /item/ "+want+" <nil>")
	}
	req := isr.Request{Path: "/item", Key: "k"}
	_, err := in.regenerate(req)
	equal(t, "the origin failed", errors.Is(err, isr.ErrOrigin), true)
	wantStatus("FAILED")
	w.advance(time.Minute)
	in.wantOutcome(req, isr.OutcomeRegenerated)
	wantStatus("COMPLETED")
	in.get("/item/").is("HIT v3")
}

func TestAReplayMindsNoSpellingThatWasStoredSince(t *testing.T) {
	w := newWorld(t)
	in, req := w.start(), isr.Request{Path: "/a", Force: true, Key: "k"}
	in.wantOutcome(req, isr.OutcomeRegenerated)
	in.get("/a/").is("MISS v2")
	in.purge(isr.Purge{All: true})
	in.wantOutcome(req, isr.OutcomeReplayed)
	w.wantRenders(2)
}

func TestAStoredRedirectIsFollowedToo(t *testing.T) {
	w := newWorld(t)
	w.addsSlashes()
	in := w.start(everyMinute)
	in.get("/item").status(http.StatusMovedPermanently)
	in.wantOutcome(isr.Request{Path: "/item"}, isr.OutcomeRegenerated)
	in.get("/item/").is("HIT v2")
	in.wantOutcome(isr.Request{Path: "/item/", Force: true}, isr.OutcomeRegenerated)
	w.wantRenders(3) // but the page does not lead back to its redirect
}

func TestForcingASpellingThatIsNeverStored(t *testing.T) {
	w := newWorld(t)
	in := w.start(rules(isr.Rule{Match: "/a", Bypass: true}))
	in.get("/a/").is("MISS v1")
	in.wantOutcome(isr.Request{Path: "/a", Force: true}, isr.OutcomeRegenerated)
	in.get("/a/").is("HIT v2")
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
