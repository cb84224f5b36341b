package policy

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/ddbmodel"
)

func TestAsk(t *testing.T) {
	const tagged, dated = lasting + "\nEtag: \"a\"", lasting + "\nLast-Modified: Mon, 01 Jan 2024 12:00:00 GMT"
	purged := ddbmodel.Mark{Hard: 1}
	for _, tt := range []struct {
		name, url, old   string
		status, renewals int
		mark             ddbmodel.Mark
		visitor, forced  bool
		want             string
	}{
		{name: "first visit", url: "/a", visitor: true, want: "carries"},
		{name: "first visit, ruled", url: "/ruled", visitor: true},
		{name: "expired", url: "/a", old: tagged, visitor: true, want: "carries conditional refresh"},
		{name: "purged", url: "/a", old: tagged, mark: purged, visitor: true, want: "refresh"},
		{name: "a worker", url: "/a", old: dated, renewals: 1, want: "conditional refresh"},
		{name: "renewed by date too often", url: "/a", old: dated, renewals: 2, want: "refresh"},
		{name: "renewed by tag", url: "/a", old: tagged, renewals: 9, want: "conditional refresh"},
		{name: "forced, unseen", url: "/a", forced: true, want: "if-safe"},
		{name: "forced, a marker", url: "/a", old: "Cache-Control: private", forced: true},
		{name: "forced, a redirect", url: "/a", old: tagged + "\nLocation: /login", status: 307, forced: true},
		{name: "forced, rewritten", url: "/a", old: lasting + "\nX-Middleware-Rewrite: /login", forced: true},
		{name: "hidden by a 404", url: "/a", old: lasting, status: 404},
		{name: "a 404 from Next.js's cache", url: "/a", old: lasting + "\nX-Nextjs-Cache: HIT", status: 404, want: "refresh"},
		{name: "data, rewritten", url: "/a.data", old: lasting + "\nX-Nextjs-Rewrite: /login"},
	} {
		o := Occasion{Page: at(t, tt.url), Visitor: tt.visitor, Stranger: tt.visitor, Forced: tt.forced}
		if tt.old != "" {
			o.Found = row(o.Page, stored(o.Page, max(tt.status, 200), tt.old), tt.mark, time.Minute)
			o.Found.Meta.Renewals = tt.renewals
		}
		x := Ask(o, t0.Add(time.Minute))
		got := fmt.Sprintln(map[bool]string{true: "carries"}[x.Carries], map[bool]string{true: "conditional"}[x.Conditional], [...]string{"", "refresh", "if-safe"}[x.Refresh])
		if got = strings.Join(strings.Fields(got), " "); got != tt.want {
			t.Errorf("%s: got %q, want %q", tt.name, got, tt.want)
		}
	}
}

func TestAdmit(t *testing.T) {
	const token = "0123456789abcdef"
	const form = "Set-Cookie: csrf=" + token + "; Path=/"
	for _, tt := range []struct {
		name, url   string
		status      int
		reply, body string
		want        Reason
		lifetime    time.Duration
	}{
		{"declared", "/a", 200, lasting, "", "", time.Minute},
		{"a refusal", "/a", 403, lasting, "", Refused, markerLife},
		{"about the visitor's headers", "/a", 400, lasting, "", Status, markerLife},
		{"missing", "/a", 404, lasting, "", "", time.Minute},
		{"a missing script", "/ruled/a.js", 404, "", "", "", 2 * sec},
		{"an error with a lifetime", "/a", 503, lasting, "", "", 10 * sec},
		{"an error with none", "/ruled", 503, "", "", OriginFailed, 0},
		{"too many requests", "/a", 429, lasting, "", OriginFailed, 0},
		{"a loop", "/ruled", 302, "Location: /ruled?utm_source=a", "", RedirectToSelf, markerLife},

		{"a cookie", "/a", 200, lasting + "\n" + form, "", SetCookie, markerLife},
		{"a cookie, public", "/a", 200, lasting + ", public\nSet-Cookie: locale=en-GB", "en-GB", "", time.Minute},
		{"a cookie, ruled", "/ruled", 200, form, "", "", time.Minute},
		{"a cookie and its Vary", "/ruled", 200, form + "\nVary: Cookie", "", SetCookie, markerLife},
		{"a cookie in the body", "/ruled", 200, form, "<input value=" + token + ">", SetCookie, markerLife},
		{"a cookie in a header", "/ruled", 200, form + "\nX-Csrf: " + token, "", SetCookie, markerLife},
		{"both, overridden", "/forced", 200, form + "\nVary: Cookie", token, "", time.Minute},
		{"a cookie and a redirect", "/forced", 302, form + "\nLocation: /b", "", SetCookie, markerLife},
	} {
		x, reply := Ask(Occasion{Page: at(t, tt.url), Visitor: true, Stranger: true}, t0), head(tt.status, tt.reply)
		d, why := x.Admit(reply, nil)
		if why == "" {
			d, why = x.Fill(d, reply, []byte(tt.body), "key", t0)
		}
		if m := d.Meta(); why != tt.want || m.Lifetime != tt.lifetime || m.Header["Set-Cookie"] != nil || (m.Kind == ddbmodel.KindPage) != (why == "") {
			t.Errorf("%s: got %q and %+v, want %q for %v", tt.name, why, m, tt.want, tt.lifetime)
		}
	}
}

func TestWhatFollowsAnOldRow(t *testing.T) {
	p := at(t, "/a")
	follow := func(old *ddbmodel.Meta, status int, reply string, forget ...string) (ddbmodel.Meta, Reason) {
		d, why := Ask(Occasion{Page: p, Found: row(p, old, ddbmodel.Mark{Hard: 1}, 0), Visitor: true, Forget: forget}, t0).Admit(head(status, reply), nil)
		return d.Meta(), why
	}
	old := stored(p, 200, lasting+"\nVary: A, B\nX-Middleware-Rewrite: /login")
	if _, why := follow(old, 503, lasting); why != OriginFailed {
		t.Errorf("an error replaces a page: %q", why)
	}
	if m, _ := follow(old, 200, lasting); fmt.Sprint(m.Vary) != "[A B]" || refreshable(&m) {
		t.Errorf("a reply that showed nothing of them ended the Vary or the rewrite: %+v", m)
	}
	if m, _ := follow(old, 200, lasting, "A"); fmt.Sprint(m.Vary) != "[B]" {
		t.Errorf("after forgetting A, the Vary is %v", m.Vary)
	}

	p = at(t, "/ruled")
	old = stored(p, 200, "Cache-Control: private")
	for _, want := range []time.Duration{10 * sec, 20 * sec, 40 * sec} {
		m, _ := follow(old, 200, "Cache-Control: private")
		if old = &m; m.Failure.RetryAt.Sub(t0) != want {
			t.Errorf("hints wait for %v, want %v", m.Failure.RetryAt.Sub(t0), want)
		}
	}
}

func TestForgotten(t *testing.T) {
	p := at(t, "/a")
	named, inherited := stored(p, 200, lasting+"\nVary: A, B"), stored(p, 200, lasting)
	inherited.Vary = named.Vary
	for name, tt := range map[string]struct {
		parent         *ddbmodel.Meta
		request, reply string
		asOf           int64
		want           string
	}{
		"still named":                 {named, "A: 1", "Vary: A", 1, "[]"},
		"dropped, with no purge":      {named, "A: 1", "", 0, "[]"},
		"dropped, after a purge":      {named, "A: 1\nC: 1", "", 1, "[A]"},
		"dropped from the parent too": {inherited, "A: 1\nB: 1", "Vary: A", 0, "[B]"},
	} {
		if got := fmt.Sprint(Forgotten(tt.parent, p.Rule, Unnamed(header(tt.request), header(tt.reply)), tt.asOf)); got != tt.want {
			t.Errorf("%s: got %s, want %s", name, got, tt.want)
		}
	}
}

func TestWorkerCompressesOnlyANewBody(t *testing.T) {
	const text = lasting + "\nContent-Type: text/plain"
	p := at(t, "/a")
	render := func(old *ddbmodel.Meta, visitor bool, reply, body, key string) Draft {
		x := Ask(Occasion{Page: p, Found: Row{Meta: old}, Visitor: visitor}, t0)
		d, _ := x.Admit(head(200, reply), nil)
		d, _ = x.Fill(d, head(200, reply), []byte(strings.Repeat(body, 1000)), key, t0)
		return d
	}
	old := render(nil, false, text, "a", "old").Meta()
	for want, d := range map[string]Draft{
		"the same: old, false":        render(&old, false, text, "a", "new"),
		"for a visitor: old, true":    render(&old, true, text, "a", "new"),
		"other text: new, true":       render(&old, false, text, "b", "new"),
		"no longer packed: new, true": render(&old, false, lasting+"\nContent-Type: image/png", "a", "new"),
	} {
		if body, _ := d.Body(); !strings.HasSuffix(want, fmt.Sprintf(": %s, %t", d.Meta().Body.S3Key, body != nil)) {
			t.Errorf("%s: got the object %s, and a body: %t", want, d.Meta().Body.S3Key, body != nil)
		}
	}
}
