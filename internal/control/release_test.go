package control_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/regen/regen/internal/control"
	"github.com/regen/regen/isr"
)

// announce wants the answer to read as "v1 changed=true missing=0" does.
func (f *fixture) announce(body, want string) {
	f.t.Helper()
	r := bodyOf[isr.ReleaseResult](f.call(200, "POST /v1/releases", body))
	equal(f.t, body, fmt.Sprintf("%s changed=%t missing=%d", r.Current, r.Changed, r.MissingAssets), want)
}

func TestAnnouncingReleases(t *testing.T) {
	f := newFixture(t)
	equal(t, "the release of a new site", bodyOf[isr.ReleaseInfo](f.call(200, "GET /v1/releases", "")), isr.ReleaseInfo{})
	f.visit("/a", "MISS /a v1")

	f.announce(`{"id":"r1","assets":["/app.js"]}`, "r1 changed=true missing=1")
	f.work()
	f.visit("/app.js", "HIT /app.js v1")
	f.announce(`{"id":"r1","assets":["/app.js"]}`, "r1 changed=false missing=0")
	if r := bodyOf[isr.ReleaseInfo](f.call(200, "GET /v1/releases", "")); r.Current != "r1" || !r.Announced || r.Since.IsZero() {
		t.Errorf("the release is %+v", r)
	}

	page := bodyOf[control.Page](f.call(200, "GET /v1/pages?path=/a", ""))
	equal(t, "the old page", []string{string(page.State), page.Reason, page.CurrentRelease}, []string{"stale", "old-release", "r1"})
	mentions(t, page.Explanation, "another release")
	list := bodyOf[isr.PageList](f.call(200, "GET /v1/pages?prefix=/app", ""))
	equal(t, "the list's releases", []string{list.CurrentRelease, list.Pages[0].Release}, []string{"r1", "r1"})

	f.announce(`{"id":"r2","if_new":true}`, "r2 changed=true missing=0")
	f.announce(`{"id":"r1","if_new":true}`, "r2 changed=false missing=0")
	f.announce(`{"id":"r1"}`, "r1 changed=true missing=0")
}

func TestARepeatedAnnouncementIsLoggedQuietly(t *testing.T) {
	f := newFixture(t)
	for range 3 {
		f.call(200, "POST /v1/releases", `{"id":"r1","if_new":true}`)
	}
	const line = ` msg="control request" route=/v1/releases status=200 release=r1`
	equal(t, "lines by level", []int{strings.Count(f.logged(), "INFO"+line), strings.Count(f.logged(), "DEBUG"+line)}, []int{1, 2})
}

func TestEachHostHasItsOwnRelease(t *testing.T) {
	f := newFixture(t, func(c *isr.Config, _ *control.Config) { c.Hosts = []string{"a.example", "b.example"} })
	for request, body := range map[string]string{"GET /v1/releases": "", "POST /v1/releases": `{"id":"r1"}`, "POST /v1/ledger": `{}`} {
		mentions(t, f.call(400, request, body).Body.String(), "a.example, b.example")
	}
	f.announce(`{"id":"r1","host":"b.example"}`, "r1 changed=true missing=0")
	for host, want := range map[string]string{"a.example": "", "b.example": "r1"} {
		equal(t, host, bodyOf[isr.ReleaseInfo](f.call(200, "GET /v1/releases?host="+host, "")).Current, want)
	}
}

func TestFollowingPurges(t *testing.T) {
	f := newFixture(t)
	follow := func(cursor string) isr.Ledger {
		return bodyOf[isr.Ledger](f.call(200, "POST /v1/ledger", fmt.Sprintf(`{"cursor":%q,"paths":["/blog/a","/about"],"tags":["news"]}`, cursor)))
	}
	first := follow("")
	equal(t, "all and reset, with no cursor", []bool{first.All, first.Reset}, []bool{true, false})

	f.call(200, "POST /v1/purge", `{"prefixes":["/blog"]}`)
	f.call(200, "POST /v1/purge", `{"tags":["news"],"soft":true}`)
	next := follow(first.Cursor)
	var marks []string
	for _, m := range slices.Concat(next.Paths, next.Tags) {
		changed := slices.ContainsFunc(m.Targets, func(target string) bool { return slices.Contains(next.Changed, target) })
		marks = append(marks, fmt.Sprint(m.Soft, m.Hard, changed))
	}
	equal(t, "soft, hard and changed", marks, []string{"0 1 true", "0 0 false", "2 0 true"})
	equal(t, "number and all", fmt.Sprint(next.Number, next.All), "2 false")
	equal(t, "changes since", follow(next.Cursor).Changed, []string{})
	equal(t, "reset, with a foreign cursor", follow("nonsense").Reset, true)
}
