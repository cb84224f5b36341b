package isr_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/isr"
)

func TestInspect(t *testing.T) {
	w := newWorld(t)
	w.serves("Cache-Control", isrPage, "Vary", "Accept-Language", "Cache-Tag", "b, a")
	a := w.start()
	inspect := func() isr.PageDetail {
		detail, err := a.Inspect(t.Context(), "", "/a")
		if err != nil {
			t.Fatal(err)
		}
		return detail
	}
	equal(t, "state", inspect().State, isr.StateMissing)

	a.missed("/a", "/ab", "/a?x")
	a.get("/a", "Accept-Language", "fr")
	w.advance(5 * time.Second)
	d := inspect()
	equal(t, "page", fmt.Sprintf("%v %v %v %v", d.State, d.AgeSeconds, d.LifetimeSeconds, d.Tags), "fresh 5 60 [a b]")
	equal(t, "variants", fmt.Sprintf("%d %s", len(d.Variants), d.Variants[0].Variant), "1 Accept-Language=fr")

	w.fails()
	entered, resume := w.pausesOnce()
	forced := async(func() error {
		_, err := w.start().regenerate(isr.Request{Path: "/a", Force: true, Key: "k"})
		return err
	})
	<-entered
	equal(t, "leased", inspect().LeaseExpires.After(w.now()), true)
	resume()
	wantError(t, forced(), isr.ErrOrigin, "")

	d = inspect()
	equal(t, "page", fmt.Sprintf("%v %v: %v", d.State, d.Reason, d.LastError), "stale soft-purged: status 500")
	equal(t, "latest request", d.Requests[0].Key+" "+d.Requests[0].Status, "k FAILED")
	equal(t, "attempts of the first visit", d.Requests[1].Attempts, 1)
}

func TestPages(t *testing.T) {
	w := newWorld(t)
	old := w.start(func(c *isr.Config) { c.DeployID = "old" })
	old.get("/old")
	a := w.start()
	a.missed("/c", "/blog/2", "/a", "/blog/1", "/blog/3")
	a.purge(isr.Purge{Paths: []string{"/c"}})
	w.serves("Cache-Control", "no-store")
	a.get("/dynamic")

	list := func(q isr.PageQuery) (all []string) {
		for q.Limit = 2; ; {
			part, err := a.Pages(t.Context(), q)
			if err != nil {
				t.Fatal(err)
			}
			for _, p := range part.Pages {
				all = append(all, p.URL+":"+string(p.State))
			}
			if q.Cursor = part.Cursor; q.Cursor == "" {
				return all
			}
		}
	}
	equal(t, "all", fmt.Sprint(list(isr.PageQuery{})), "[/a:fresh /blog/1:fresh /blog/2:fresh /blog/3:fresh /c:missing]")
	equal(t, "by prefix", fmt.Sprint(list(isr.PageQuery{Prefix: "blog"})), "[/blog/1:fresh /blog/2:fresh /blog/3:fresh]")
	equal(t, "by deploy", fmt.Sprint(list(isr.PageQuery{DeployID: new("old")})), "[/old:fresh]")

	// DynamoDB refuses such keys, and that would count as an outage.
	w.Reset()
	forged := func(pk, url string) string { return base64.RawURLEncoding.EncodeToString([]byte(pk + "\n" + url)) }
	for _, cursor := range []string{
		"nonsense", forged(strings.Repeat("k", 2049), "/a"), forged("k", strings.Repeat("/", 1025)), forged("k", "/\xff"),
	} {
		_, err := a.Pages(t.Context(), isr.PageQuery{Cursor: cursor})
		wantError(t, err, isr.ErrInvalid, "cursor")
	}
	w.wantCalls()
}

func TestProbe(t *testing.T) {
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, r *http.Request) { reply(rw, 200, "", "Cache-Control", r.URL.RawQuery) })
	a := w.start(rules(isr.Rule{Match: "/account", Bypass: true}))
	for url, want := range map[string]string{"/?max-age=9": "true  9", "/?private": "false private 0", "/account": "false rule 0"} {
		v, err := a.Probe(t.Context(), "", url, w)
		equal(t, "error", err, nil)
		equal(t, url, fmt.Sprintf("%v %v %v", v.Storable, v.Reason, v.LifetimeSeconds), want)
	}
	w.wantCalls()
}
