package isr_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/isr"
)

func wantError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want %q with %q in it", err, kind, text)
	}
}

func TestCallsOfEachPath(t *testing.T) {
	w := newWorld(t)
	a, b := w.start(), w.start()

	a.get("/a").is("MISS v1")
	w.wantCalls("BatchGetItem", "PutItem", "BatchGetItem", "PutObject", "TransactWriteItems")
	equal(t, "the miss's record", w.items("REQ#")[0]["status"], "COMPLETED")
	a.get("/a").is("HIT v1")
	w.wantCalls()
	b.get("/a").is("HIT v1")
	w.wantCalls("BatchGetItem", "GetObject")

	w.advance(61 * time.Second)
	a.get("/a").is("STALE v1")
	w.wantCalls("BatchGetItem", "SendMessage") // META with the ledger's head, and the hint
	a.get("/a").is("STALE v1")
	w.wantCalls()
	equal(t, "hints", b.work(), 1)
	w.wantCalls("GetItem", "PutItem", "BatchGetItem", "PutObject", "TransactWriteItems")

	w.advance(time.Second)
	a.get("/a").is("HIT v2")
}

func TestStampedeCostsOneRender(t *testing.T) {
	w := newWorld(t)
	fleet := []*instance{w.start(), w.start(), w.start()}
	equal(t, "visitors who got v1", crowd(90, "/a", fleet...)["v1"], 90)
	w.wantRenders(1)

	w.advance(61 * time.Second)
	equal(t, "visitors who got v1 stale", crowd(90, "/a", fleet...)["v1"], 90)
	equal(t, "hints", fleet[0].work(), len(fleet))
	w.wantRenders(2)
}

func TestStaleVisitorsDoNotWaitForThePool(t *testing.T) {
	w := newWorld(t)
	a := w.start(noQueue)
	a.get("/a").is("MISS v1")
	w.advance(61 * time.Second)

	entered, resume := w.pausesOnce()
	a.get("/a").is("STALE v1")
	<-entered
	equal(t, "visitors served during the render", crowd(20, "/a", a)["v1"], 20)
	resume()
	if err := a.Close(t.Context()); err != nil {
		t.Fatal(err)
	}
	a.get("/a").is("HIT v2")
}

func TestCloseGivesUpLeasesWhenOutOfTime(t *testing.T) {
	w := newWorld(t)
	a := w.start(noQueue)
	a.get("/a")
	w.advance(61 * time.Second)
	entered, _ := w.pausesOnce()
	a.get("/a")
	<-entered

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	wantError(t, a.Close(ctx), context.Canceled, "")
	equal(t, "locks", len(w.items("LOCK")), 0)
}

func TestCallersKey(t *testing.T) {
	w := newWorld(t)
	a, b := w.start(), w.start()
	first := a.wantOutcome(isr.Request{Path: "/a", Key: "k"}, isr.OutcomeRegenerated)

	w.advance(time.Hour)
	again := b.wantOutcome(isr.Request{Path: "/a", Key: "k"}, isr.OutcomeReplayed)
	equal(t, "replayed object", again.S3Key, first.S3Key)
	equal(t, "replayed status", again.Status, http.StatusOK)
	equal(t, "replayed ETag", again.ETag, first.ETag)

	for _, other := range []isr.Request{{Path: "/b", Key: "k"}, {Path: "/a?x", Key: "k"}, {Path: "/a", Key: "k", Force: true}} {
		_, err := b.regenerate(other)
		wantError(t, err, isr.ErrKeyReused, `"k"`)
	}
	w.wantRenders(1)

	w.advance(7 * 24 * time.Hour)
	b.wantOutcome(isr.Request{Path: "/b", Key: "k"}, isr.OutcomeRegenerated)
}

func TestFreshPageTakesNoLock(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	a.get("/a")
	w.Reset()
	a.wantOutcome(isr.Request{Path: "/a"}, isr.OutcomeFresh)
	w.wantCalls("BatchGetItem")

	a.wantOutcome(isr.Request{Path: "/a", Key: "k"}, isr.OutcomeFresh)
	w.wantCalls("PutItem", "BatchGetItem", "UpdateItem") // binding, META, record
	w.advance(time.Hour)
	a.wantOutcome(isr.Request{Path: "/a", Key: "k"}, isr.OutcomeReplayed)
	w.wantRenders(1)
}

func TestWorkInProgress(t *testing.T) {
	w := newWorld(t)
	a, b := w.start(), w.start()
	entered, resume := w.pausesOnce()
	first := async(func() error { _, err := a.regenerate(isr.Request{Path: "/a", Key: "k"}); return err })
	<-entered

	for _, key := range []string{"k", "other", ""} {
		_, err := b.regenerate(isr.Request{Path: "/a", Key: key})
		wantError(t, err, isr.ErrInProgress, "/a")
	}
	resume()
	equal(t, "the first request's error", first(), nil)
	b.wantOutcome(isr.Request{Path: "/a", Key: "other"}, isr.OutcomeFresh)
	w.wantRenders(1)
}

func TestPausedHolderIsFencedOut(t *testing.T) {
	for name, keys := range map[string]struct{ paused, successor string }{
		"no keys": {}, "two keys": {"k", "other"}, "one key": {"k", "k"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			a, b := w.start(), w.start()
			entered, resume := w.pausesOnce()
			var got isr.Result
			paused := async(func() (err error) { got, err = a.regenerate(isr.Request{Path: "/a", Key: keys.paused}); return err })
			<-entered

			w.advance(time.Minute)
			recorded := b.wantOutcome(isr.Request{Path: "/a", Key: keys.successor}, isr.OutcomeRegenerated)
			resume()
			if name == "one key" {
				recorded.Outcome = isr.OutcomeReplayed
				equal(t, "the paused holder's error", paused(), nil)
				equal(t, "the paused holder's result", got, recorded)
			} else {
				wantError(t, paused(), isr.ErrInProgress, "lost its lease")
			}
			w.start().get("/a").is("HIT v2")
			a.get("/a").is("HIT v2")
		})
	}
}

func TestWaiterTakesOverFromDeadHolder(t *testing.T) {
	w := newWorld(t)
	noHeartbeat := func(c *isr.Config) { c.Lease, c.RenderTimeout = time.Hour, 2*time.Hour }
	dead, b := w.start(noHeartbeat), w.start(noHeartbeat)
	entered, resume := w.pausesOnce()
	stuck := async(func() response { return dead.get("/a") })
	<-entered

	w.Reset()
	waiter := async(func() response { return b.get("/a") })
	eventually(t, "the waiter to poll", func() bool { return len(w.Calls()) > 5 })
	w.wantRenders(1)
	w.advance(time.Hour)
	waiter().is("MISS v2")

	resume()
	stuck().is("HIT v2") // not the v1 that it rendered
}

func TestWaiterAsksTheOriginAfterTheRenderTimeout(t *testing.T) {
	w := newWorld(t)
	slow, b := w.start(func(c *isr.Config) { c.Lease = time.Hour }), w.start()
	entered, resume := w.pausesOnce()
	stuck := async(func() response { return slow.get("/a") })
	<-entered
	w.Reset()
	waiter := async(func() response { return b.get("/a") })
	eventually(t, "the waiter to poll", func() bool { return len(w.Calls()) > 5 })
	w.advance(30 * time.Second)
	waiter().is("MISS v2")
	resume()
	stuck()
}

func TestHeartbeat(t *testing.T) {
	const short = 90 * time.Millisecond
	w := newWorld(t)
	quick := func(c *isr.Config) { c.Lease = short }
	a, b := w.start(quick), w.start(quick)
	entered, _ := w.pausesOnce()
	first := async(func() error { _, err := a.regenerate(isr.Request{Path: "/a"}); return err })
	<-entered

	w.advance(time.Second)
	until := float64(w.now().Add(short).UnixMilli())
	eventually(t, "lease and claim to be extended", func() bool {
		return w.items("LOCK")[0]["lease_expires_ms"] == until && w.items("REQ#")[0]["deadline_ms"] == until
	})
	_, err := b.regenerate(isr.Request{Path: "/a", Key: "k"})
	wantError(t, err, isr.ErrInProgress, "")

	// To a worker whose clock is ahead, the lease has expired. Losing it ends
	// the render, which the origin would hold for ever.
	ahead := w.start(func(c *isr.Config) { c.Now = func() time.Time { return w.now().Add(time.Minute) } })
	ahead.wantOutcome(isr.Request{Path: "/a"}, isr.OutcomeRegenerated)
	wantError(t, first(), isr.ErrInProgress, "lost its lease")
}

func TestEachWriteSurvivesAFault(t *testing.T) {
	const writes = 5 // binding, claim, lease, body, publish
	for name, fault := range map[string]awstest.Fault{"lost reply": awstest.LoseReply, "conflict": awstest.Conflict, "dropped": awstest.Refuse} {
		for nth := range int32(writes) {
			t.Run(fmt.Sprintf("%s/%d", name, nth), func(t *testing.T) {
				w := newWorld(t)
				var seen atomic.Int32
				w.Intercept(func(c awstest.Call) awstest.Fault {
					if strings.Contains(c.Op, "Get") || seen.Add(1) != nth+1 || fault == awstest.Conflict && c.Service == "s3" {
						return awstest.Pass
					}
					return fault
				})
				w.start().wantOutcome(isr.Request{Path: "/a", Key: "k"}, isr.OutcomeRegenerated)
				if seen.Load() < writes {
					t.Errorf("only %d writes were made", seen.Load())
				}
				w.wantRenders(1)
				equal(t, "status", w.items("REQ#")[0]["status"], "COMPLETED")
				equal(t, "locks", len(w.items("LOCK")), 0)
			})
		}
	}
}

func TestFailingOriginIsTriedOncePerBackoff(t *testing.T) {
	w := newWorld(t)
	a, b := w.start(), w.start()
	a.get("/a").is("MISS v1")
	w.fails()
	w.advance(60 * time.Second)

	var tries []int
	for second := range 40 {
		before := w.renders()
		equal(t, "visitors who got the old page", crowd(10, "/a", a, b)["v1"], 10)
		if a.work(); w.renders() > before {
			tries = append(tries, second)
		}
		w.advance(time.Second)
	}
	equal(t, "seconds at which the origin was tried", fmt.Sprint(tries), "[0 5 15 35]")
	w.wantRenders(5)

	w.serves("Cache-Control", isrPage)
	w.advance(40 * time.Second)
	a.get("/a")
	a.work()
	a.get("/a").is("HIT v6")
}

func TestFailedRequestReplaysItsErrorDuringBackoff(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	cause := errors.New("the CMS is down")
	broken := isr.RenderFunc(func(context.Context, *url.URL) (isr.Page, error) { return isr.Page{}, cause })

	_, err := a.Regenerate(t.Context(), isr.Request{Path: "/a", Key: "k"}, broken)
	wantError(t, err, cause, "origin failed")
	_, err = a.regenerate(isr.Request{Path: "/a", Key: "k"})
	wantError(t, err, isr.ErrOrigin, "the CMS is down")
	w.wantRenders(0)
	equal(t, "locks", len(w.items("LOCK")), 0)

	w.advance(5 * time.Second)
	a.wantOutcome(isr.Request{Path: "/a", Key: "k"}, isr.OutcomeRegenerated)
}

func TestBackoffNeverKeepsVisitorsFromTheOrigin(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	w.fails()
	a.get("/a").is("MISS oops").status(http.StatusInternalServerError)
	w.serves("Cache-Control", isrPage)
	a.get("/a").is("BYPASS v2")
	a.work()
	a.get("/a").is("HIT v3")
}

func TestFailedRendersKeepTheOldPage(t *testing.T) {
	failures := map[string]http.HandlerFunc{
		"408": func(w http.ResponseWriter, _ *http.Request) { reply(w, 408, "", "Cache-Control", isrPage) },
		"429": func(w http.ResponseWriter, _ *http.Request) { reply(w, 429, "", "Cache-Control", isrPage) },
		"503": func(w http.ResponseWriter, _ *http.Request) { reply(w, 503, "", "Cache-Control", isrPage) },
		"short": func(w http.ResponseWriter, _ *http.Request) {
			reply(w, 200, "ha", "Cache-Control", isrPage, "Content-Length", "4")
		},
		"aborted": func(w http.ResponseWriter, _ *http.Request) {
			reply(w, 200, "ha", "Cache-Control", isrPage)
			panic(http.ErrAbortHandler)
		},
		"bad gzip": func(w http.ResponseWriter, _ *http.Request) {
			reply(w, 200, "ha", "Cache-Control", isrPage, "Content-Encoding", "gzip")
		},
		"panic": func(http.ResponseWriter, *http.Request) { panic("bug") },
	}
	for name, failure := range failures {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			a := w.start()
			a.get("/a")
			w.advance(61 * time.Second)
			w.origin(failure)
			_, err := a.regenerate(isr.Request{Path: "/a"})
			wantError(t, err, isr.ErrOrigin, "")
			w.start().get("/a").is("STALE v1")
		})
	}
}

func TestSilentOriginTimesOut(t *testing.T) {
	w := newWorld(t)
	w.origin(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	impatient := w.start(func(c *isr.Config) { c.RenderTimeout = 20 * time.Millisecond })
	impatient.get("/a").status(http.StatusGatewayTimeout)
	w.wantLog("render timeout of 20ms")

	w.serves("Cache-Control", isrPage)
	w.start().get("/a").has("Cache-Status", "origin-timeout").status(http.StatusOK)
	w.advance(10 * time.Second)
	w.start().get("/a").has("Cache-Status", "stored").status(http.StatusOK)
}

func TestTimesAreEpochSecondsAndExpiredRowsAreGone(t *testing.T) {
	w := newWorld(t)
	w.serves("Cache-Control", "s-maxage=60", "Etag", `"e"`)
	w.start().get("/a")
	meta := w.items("META")[0]
	equal[any](t, "generated_at", meta["generated_at"], float64(epoch))
	equal[any](t, "revalidate_seconds", meta["revalidate_seconds"], 60.0)
	equal[any](t, "ttl", meta["ttl"], float64(epoch+60+24*3600))

	w.advance(48 * time.Hour)
	w.start().get("/a", "Cookie", "a=b")
	if first := w.asked[1]; first.Header.Get("Cookie") == "" || first.Header.Get("If-None-Match") != "" {
		t.Errorf("the expired row was used: the origin got %v", first.Header)
	}
}

func TestUnchangedBodyIsNotUploadedAgain(t *testing.T) {
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, _ *http.Request) {
		reply(rw, 200, "same", "Cache-Control", "s-maxage=31536000")
	})
	a := w.start()
	first := a.wantOutcome(isr.Request{Path: "/a"}, isr.OutcomeRegenerated)
	w.Reset()
	second := a.wantOutcome(isr.Request{Path: "/a", Force: true}, isr.OutcomeRegenerated)
	equal(t, "object", second.S3Key, first.S3Key)
	equal(t, "uploaded", slices.Contains(w.ops(), "PutObject"), false)

	// Except to stay ahead of the bucket's lifecycle rule.
	w.advance(15 * 24 * time.Hour)
	a.get("/a").is("STALE same")
	a.work()
	equal(t, "uploaded at 15 days", slices.Contains(w.ops(), "PutObject"), true)
	a.get("/a").is("HIT same")
}

func TestBadRequestsNameTheirCause(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	for cause, req := range map[string]isr.Request{
		"empty":         {},
		"limit is 8192": {Path: strings.Repeat("a", 9000)},
		"neither":       {Path: "ftp://example.com/a"},
		`".."`:          {Path: "/a/%2e%2e/b"},
		"limit is 512":  {Path: "/a", Key: strings.Repeat("k", 513)},
		"printable":     {Path: "/a", Key: "a\nb"},
	} {
		_, err := a.regenerate(req)
		wantError(t, err, isr.ErrInvalid, cause)
	}
	w.wantCalls()
}

func TestConcurrentRendersAreCapped(t *testing.T) {
	w := newWorld(t)
	a := w.start(func(c *isr.Config) { c.MaxRenders = 1 })
	entered, resume := w.pausesOnce()
	first := async(func() response { return a.get("/a") })
	<-entered
	second := async(func() response { return a.get("/b") })
	eventually(t, "the second lease", func() bool { return len(w.items("LOCK")) == 2 })
	w.start().get("/c").is("MISS v2") // /b has had the time, but no slot
	resume()
	first().is("MISS v1")
	second().is("MISS v3")
}

func TestOneVisitorsDeadlineIsNotTheOthers(t *testing.T) {
	// The deadline grows until the machine is quick enough to begin a render within it.
	for limit := time.Second; limit < time.Minute; limit *= 2 {
		w := newWorld(t)
		entered, _ := w.pausesOnce()
		a := w.start()
		ctx, cancel := context.WithTimeout(t.Context(), limit)
		t.Cleanup(cancel)
		hasty := async(func() int {
			rec := httptest.NewRecorder()
			a.handler.ServeHTTP(rec, httptest.NewRequestWithContext(ctx, http.MethodGet, "/a", nil))
			return rec.Code
		})
		select {
		case <-entered:
			equal(t, "visitors who got the second render", crowd(10, "/a", a)["v2"], 10)
			equal(t, "the first visitor's status", hasty(), http.StatusGatewayTimeout)
			w.wantRenders(2)
			return
		case <-ctx.Done():
			hasty()
		}
	}
	t.Fatal("no render began")
}

func TestClockSetBackDuringARenderGivesNoNegativeTime(t *testing.T) {
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		w.advance(-time.Hour)
		reply(rw, 200, version(r), "Cache-Control", isrPage)
	})
	a := w.start(func(c *isr.Config) {
		c.Observe = func(e isr.Event) { equal(t, "the origin's time in a "+string(e.Kind), e.OriginTime, 0) }
	})
	a.get("/a").is("MISS v1")
	a.get("/a").is("HIT v1")
}
