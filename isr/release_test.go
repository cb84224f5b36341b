package isr_test

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/isr"
)

// The scripts in tests/cases/testdata/releases show releases as visitors see them.

func (in *instance) announce(r isr.Release) isr.ReleaseResult {
	in.w.t.Helper()
	result, err := in.Announce(in.w.t.Context(), r, in.w)
	if err != nil {
		in.w.t.Fatalf("Announce(%+v): %v", r, err)
	}
	return result
}

func TestAHitReadsNothingMoreForARelease(t *testing.T) {
	w := newWorld(t)
	w.serves("Cache-Control", isrPage, "Regen-Release", "a")
	in := w.start()
	in.get("/a")
	in.get("/b")
	w.Reset()
	in.get("/a").is("HIT v1")
	w.wantCalls()
	w.advance(time.Second)
	in.get("/a").is("HIT v1")
	w.wantCalls("GetItem") // the ledger's head, as ever
}

func TestAReleaseIsOneTenantsAndOneDeploys(t *testing.T) {
	w := newWorld(t)
	hosts := func(c *isr.Config) { c.Hosts = []string{"a.test", "b.test"} }
	blue, green := w.start(hosts), w.start(hosts, func(c *isr.Config) { c.DeployID = "green" })
	blue.get("http://a.test/")
	blue.get("http://b.test/")
	green.get("http://a.test/")
	blue.announce(isr.Release{ID: "next", Host: "a.test"})
	w.advance(time.Second)
	blue.get("http://a.test/").is("STALE v1")
	blue.get("http://b.test/").is("HIT v2")
	green.get("http://a.test/").is("HIT v3")
}

func TestAReleaseReachesTheCDN(t *testing.T) {
	w := newWorld(t)
	var told []string
	down := errors.New("no queue")
	in := w.start(func(c *isr.Config) {
		c.Invalidate = func(_ context.Context, tags []string) error {
			if down == nil {
				told = append(told, tags...)
			}
			return down
		}
	})
	page := in.get("/page").Header().Get("Regen-Cache-Tag")
	w.serves("Cache-Control", "max-age=600, immutable")
	asset := in.get("/app.js").Header().Get("Regen-Cache-Tag")

	if _, err := in.Announce(t.Context(), isr.Release{ID: "b"}, w); err == nil || !strings.Contains(err.Error(), "announce it again") {
		t.Errorf("with the CDN out of reach, Announce returned %v", err)
	}
	// The next reply of that release makes up for it, once.
	down = nil
	w.serves("Cache-Control", isrPage, "Regen-Release", "b")
	in.get("/one")
	in.get("/two")
	if len(told) != 1 || !strings.Contains(page, told[0]) || asset == "" || strings.Contains(asset, told[0]) {
		t.Errorf("the CDN was told %q; the page has the tags %s, and the asset %s", told, page, asset)
	}
}

func TestManyAnnouncementsMakeOneRelease(t *testing.T) {
	w := newWorld(t)
	changed := make([]bool, 6)
	var wg sync.WaitGroup
	for i := range changed {
		in := w.start()
		wg.Go(func() {
			result, err := in.Announce(t.Context(), isr.Release{ID: "b", IfNew: true}, w)
			if changed[i] = result.Changed; err != nil || result.Current != "b" {
				t.Errorf("Announce = %+v, %v", result, err)
			}
		})
	}
	wg.Wait()
	equal(t, "calls that changed it", len(slices.DeleteFunc(changed, func(c bool) bool { return !c })), 1)
	equal(t, "the next purge", w.start().purge(isr.Purge{All: true}).Number, 2)
}

func TestAnAnnouncementCountsMissingAssets(t *testing.T) {
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/absent.js":
			reply(rw, http.StatusNotFound, "")
		case "/private.js":
			reply(rw, http.StatusOK, "", "Cache-Control", "private")
		default:
			reply(rw, http.StatusOK, "", "Cache-Control", "max-age=600, immutable")
		}
	})
	in := w.start(rules(isr.Rule{Match: "/never.js", Bypass: true}))
	release := isr.Release{ID: "b", Assets: []string{"/app.js", "/absent.js", "/private.js", "/never.js"}}
	equal(t, "at first", in.announce(release).MissingAssets, 3)
	in.work()
	equal(t, "once workers have tried", in.announce(release).MissingAssets, 1)
}

func TestABadAnnouncementChangesNothing(t *testing.T) {
	w := newWorld(t)
	in := w.start()
	for want, r := range map[string]isr.Release{
		`id ""`:         {},
		`id "a b"`:      {ID: "a b"},
		`id "a\n"`:      {ID: "a\n"},
		"1 to 128":      {ID: strings.Repeat("a", 129)},
		"limit is 1000": {ID: "b", Assets: slices.Repeat([]string{"/a.js"}, 1001)},
		`".." segment`:  {ID: "b", Assets: []string{"/../a.js"}},
	} {
		if _, err := in.Announce(t.Context(), r, w); !errors.Is(err, isr.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an ErrInvalid with %s", err, want)
		}
	}
	w.wantCalls()
}

func TestPagesShowTheirRelease(t *testing.T) {
	w := newWorld(t)
	in := w.start()
	in.get("/before")
	w.serves("Cache-Control", isrPage, "Regen-Release", "a")
	in.get("/named")
	in.announce(isr.Release{ID: "b"})
	w.serves("Cache-Control", isrPage)
	in.get("/unnamed")
	w.serves("Cache-Control", "max-age=600, immutable", "Regen-Release", "a")
	in.get("/z.js")

	list, err := in.Pages(t.Context(), isr.PageQuery{})
	var got []string
	for _, p := range list.Pages {
		got = append(got, p.URL+" "+p.Release+" "+p.Reason)
	}
	equal(t, "error", err, nil)
	equal(t, "current", list.CurrentRelease, "b")
	equal(t, "pages", strings.Join(got, "|"), "/before  old-release|/named a old-release|/unnamed b |/z.js  ")
}

func TestAVisitorGetsTheirPageThoughItsReleaseCannotBeRecorded(t *testing.T) {
	w := newWorld(t)
	w.serves("Cache-Control", isrPage, "Regen-Release", "a")
	w.fault("TransactWriteItems", awstest.Fail(http.StatusBadRequest, "AccessDeniedException"))
	w.start().get("/a").is("MISS v1")
}

func TestAnOldInstanceReplacesAPageWhoseBodyIsLost(t *testing.T) {
	w := newWorld(t)
	in := w.start()
	in.announce(isr.Release{ID: "a"})
	w.serves("Cache-Control", isrPage, "Regen-Release", "b")
	key := in.wantOutcome(isr.Request{Path: "/a"}, isr.OutcomeRegenerated).S3Key
	_, err := w.S3.DeleteObject(t.Context(), &s3.DeleteObjectInput{Bucket: &w.Bucket, Key: &key})
	equal(t, "error", err, nil)

	w.serves("Cache-Control", isrPage, "Regen-Release", "a")
	w.start().get("/a").is("MISS v2")
	w.start().get("/a").is("STALE v2")
}
