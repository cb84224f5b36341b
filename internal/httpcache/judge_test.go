package httpcache

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"
)

const (
	sec  = time.Second
	week = 7 * 24 * time.Hour
)

// noon is when the tests' replies arrive: Mon, 01 Jan 2024 12:00:00 GMT.
var noon = time.Date(2024, 1, 1, 12, 0, 0, 0, time.UTC)

// header reads "Name: value" lines.
func header(text string) http.Header {
	h := http.Header{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(line, ":")
		h.Add(strings.TrimSpace(name), strings.TrimSpace(value))
	}
	return h
}

func judge(status int, h string, p Policy) (Freshness, string) {
	p.MaxStale = cmp.Or(p.MaxStale, week)
	return Judge(Reply{Status: cmp.Or(status, http.StatusOK), Header: header(h), Requested: noon, Received: noon}, p)
}

func TestJudgeFreshness(t *testing.T) {
	minute := Freshness{Lifetime: time.Minute}
	for _, tt := range []struct {
		name, header string
		want         Freshness
	}{
		{"9111 §4.2.1 max-age", "Cache-Control: max-age=60", minute},
		{"9111 §4.2.1 s-maxage beats max-age", "Cache-Control: max-age=5, s-maxage=60", minute},
		{"9111 §4.2.1 first of repeats", "Cache-Control: max-age=60\nCache-Control: max-age=600", minute},
		{"9111 §4.2.1 Expires less Date", "Date: Mon, 01 Jan 2024 13:00:00 GMT\nExpires: Mon, 01 Jan 2024 13:01:00 GMT", minute},
		{"9111 §4.2.1 Expires less arrival", "Expires: Mon, 01 Jan 2024 12:01:00 GMT", minute},
		{"9111 §4.2.1 invalid Date", "Date: soon\nExpires: Mon, 01 Jan 2024 12:01:00 GMT", minute},
		{"9110 §5.6.7 RFC 850 date", "Expires: Monday, 01-Jan-24 12:01:00 GMT", minute},
		{"9110 §5.6.7 asctime date", "Expires: Mon Jan  1 12:01:00 2024", minute},
		{"9111 §4.2 date in any case", "Expires: mon, 01 JAN 2024 12:01:00 gmt", minute},
		{"9111 §5.3 max-age beats Expires", "Cache-Control: max-age=60\nExpires: 0", minute},
		{"9111 §5.3 far Expires", "Expires: Fri, 31 Dec 9999 23:59:59 GMT", Freshness{Lifetime: forever}},
		{"9111 §5.2 any case", "Cache-Control: S-MaxAge=60", minute},
		{"9111 §5.2 quoted argument", `Cache-Control: max-age="60"`, minute},
		{"9111 §5.2 leading zeros", "Cache-Control: max-age=0060", minute},
		{"9110 §5.6.1 empty members", "Cache-Control: ,, max-age=60 ,", minute},
		{"9111 §5.2.3 text in an extension", `Cache-Control: x="a\", no-store, max-age=1", max-age=60`, minute},
		{"9111 §1.2.2 overflow", "Cache-Control: max-age=99999999999999999999999", Freshness{Lifetime: forever}},
		{"9111 §5.2.2.3 must-understand", "Cache-Control: max-age=60, must-understand, no-store", minute},
		{"9111 §5.2.2.4 qualified no-cache", `Cache-Control: max-age=60, no-cache="X-A, X-B"`, minute},
		{"9111 §5.2.2.7 qualified private", `Cache-Control: max-age=60, private=X-A`, minute},
		{"9111 §5.4 Pragma means nothing", "Cache-Control: max-age=60\nPragma: no-cache", minute},
		{"9111 §5.2.2.2 must-revalidate", "Cache-Control: max-age=60, must-revalidate, stale-while-revalidate=9, stale-if-error=9", Freshness{Lifetime: time.Minute, MustRevalidate: true}},
		{"9111 §5.2.2.8 proxy-revalidate", "Cache-Control: max-age=60, proxy-revalidate, stale-if-error=9", Freshness{Lifetime: time.Minute, MustRevalidate: true}},
		{"5861 §3, §4", "Cache-Control: s-maxage=1, stale-while-revalidate=2, stale-if-error=3", Freshness{Lifetime: sec, StaleWhileRevalidate: 2 * sec, StaleIfError: 3 * sec}},
		{"5861 §3 always stale", "Cache-Control: max-age=0, stale-while-revalidate=2", Freshness{StaleWhileRevalidate: 2 * sec}},
		{"bare stale-while-revalidate", "Cache-Control: s-maxage=1, stale-while-revalidate, stale-if-error", Freshness{Lifetime: sec, StaleWhileRevalidate: week}},
		{"max_stale caps windows", "Cache-Control: s-maxage=1, stale-while-revalidate=31536000, stale-if-error=31536000", Freshness{Lifetime: sec, StaleWhileRevalidate: week, StaleIfError: week}},
		{"9213 §2.2 targeted field governs", "CDN-Cache-Control: max-age=60\nCache-Control: no-store", minute},
		{"9213 §2.1 parameters", "CDN-Cache-Control: max-age=60;x=1, no-store=?0", minute},
		{"9213 §2.1 invalid field", "CDN-Cache-Control: max-age=5, &\nCache-Control: max-age=60", minute},
		{"9213 §2.1 empty field", "CDN-Cache-Control:\nCache-Control: max-age=60", minute},
		{"9213 §2.2 another cache's field", "Vercel-CDN-Cache-Control: no-store\nCache-Control: max-age=60", minute},
		{"Age past the lifetime", "Cache-Control: max-age=60\nAge: 70", Freshness{Lifetime: time.Minute, Age: 70 * sec}},
		{"Next.js says stale", "Cache-Control: s-maxage=60\nX-Nextjs-Cache: STALE", Freshness{Lifetime: time.Minute, Age: time.Minute}},
	} {
		t.Run(tt.name, func(t *testing.T) {
			if got, refusal := judge(0, tt.header, Policy{}); got != tt.want || refusal != "" {
				t.Errorf("got %+v, refusal %q; want %+v", got, refusal, tt.want)
			}
		})
	}
}

func TestJudgeRefusals(t *testing.T) {
	const fresh = "Cache-Control: max-age=60\n"
	tags := func(n, size int) string {
		var b strings.Builder
		for i := range n {
			fmt.Fprintf(&b, " %0*d", size, i)
		}
		return fresh + "Surrogate-Key:" + b.String()
	}
	for _, tt := range []struct{ name, header, origin, rule, override string }{
		{"9111 §4.2.2 no heuristics", "Cache-Control: public\nLast-Modified: Mon, 01 Jan 2001 00:00:00 GMT", "no-lifetime", "", ""},
		{"9111 §4.2.1 zero", "Cache-Control: max-age=60, s-maxage=0", "no-lifetime", "", ""},
		{"9111 §4.2.1 negative", "Cache-Control: max-age=-60", "no-lifetime", "", ""},
		{"9111 §4.2.1 fraction", "Cache-Control: max-age=60.5", "no-lifetime", "", ""},
		{"9111 §4.2.1 overflow, then letters", "Cache-Control: max-age=99999999999999999999999x", "no-lifetime", "", ""},
		{"9111 §4.2.1 single quotes", "Cache-Control: max-age='60'", "no-lifetime", "", ""},
		{"9111 §5.3 Expires 0", "Expires: 0", "no-lifetime", "", ""},
		{"9111 §4.2 another zone", "Expires: Monday, 01-Jan-24 23:00:00 PST", "no-lifetime", "", ""},
		{"5861 §3 a window is no lifetime", "Cache-Control: stale-while-revalidate=60", "no-lifetime", "", ""},
		{"9213 §2.1 wrong type", fresh + `CDN-Cache-Control: max-age="60"`, "no-lifetime", "", ""},
		{"9213 §2.2 Expires is ignored", "CDN-Cache-Control: public\nExpires: Fri, 31 Dec 9999 23:59:59 GMT", "no-lifetime", "", ""},
		{"9111 §5.2.2.4", fresh + "Cache-Control: No-Cache", "no-cache", "", ""},
		{"9111 §7.3 Set-Cookie", fresh + "Set-Cookie: a=b", "set-cookie", "", ""},
		{"Set-Cookie on a public reply", "Cache-Control: public, max-age=60\nSet-Cookie: a=b", "", "", ""},
		{"Set-Cookie with Vary: Cookie", "Cache-Control: public, max-age=60\nSet-Cookie: a=b\nVary: Cookie", "set-cookie", "set-cookie", ""},
		{"9111 §5.2.2.5", fresh + "Cache-Control: no-store", "no-store", "no-store", ""},
		{"9111 §5.2.2.7", "Cache-Control: public, private, s-maxage=60", "private", "private", ""},
		{"private after a qualified one", `Cache-Control: max-age=60, private="X-A", private`, "private", "private", ""},
		{"private with no fields", `Cache-Control: max-age=60, private=""`, "private", "private", ""},
		{"private after an open quote", `Cache-Control: max-age=60, x="a, private`, "private", "private", ""},
		{"private after a semicolon", `Cache-Control: max-age=60, public; private`, "private", "private", ""},
		{"9213 §2.2 private", fresh + "CDN-Cache-Control: private", "private", "private", ""},
		{"9111 §4.1 Vary", fresh + "Vary: Accept\nVary: x, *", "vary-star", "vary-star", "vary-star"},
		{"9111 §5.2.2.6 no-transform, encoded", "Cache-Control: max-age=60, no-transform\nContent-Encoding: gzip", "no-transform", "no-transform", "no-transform"},
		{"Vary with no comma", fresh + "Vary: Accept Cookie", "vary-invalid", "vary-invalid", "vary-invalid"},
		{"event stream", fresh + "Content-Type: Text/Event-Stream; charset=utf-8", "event-stream", "event-stream", "event-stream"},
		{"large header", fresh + "Link: " + strings.Repeat("x", 32<<10), "headers-too-large", "headers-too-large", "headers-too-large"},
		{"2,000 tags", tags(2000, 64), "", "", ""},
		{"2,001 tags", tags(2001, 4), "too-many-tags", "too-many-tags", "too-many-tags"},
		{"over 128 KiB of tags", tags(513, 256), "too-many-tags", "too-many-tags", "too-many-tags"},
		{"tag of 256 bytes", fresh + "Cache-Tag: " + strings.Repeat("x", 256), "", "", ""},
		{"tag of 257 bytes", fresh + "Cache-Tag: " + strings.Repeat("x", 257), "tag-too-long", "tag-too-long", "tag-too-long"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			for p, want := range map[Policy]string{
				{}:                                tt.origin,
				{Override: true}:                  tt.origin,
				{Revalidate: sec}:                 tt.rule,
				{Revalidate: sec, Override: true}: tt.override,
			} {
				if _, got := judge(0, tt.header, p); got != want {
					t.Errorf("under %+v: refusal %q, want %q", p, got, want)
				}
			}
		})
	}
}

func TestJudgeStatuses(t *testing.T) {
	for _, tt := range []struct {
		statuses         []int
		declared, byRule bool
	}{
		{[]int{200, 203, 204, 301, 302, 307, 308, 404, 410}, true, true},
		{[]int{201, 299, 300, 303, 400, 405}, true, false},
		{[]int{101, 103, 206, 304, 401, 403, 408, 412, 416, 428, 429, 431, 451, 500, 501, 503, 599}, false, false},
	} {
		for _, status := range tt.statuses {
			if _, refusal := judge(status, "Cache-Control: max-age=60", Policy{}); (refusal == "") != tt.declared {
				t.Errorf("%d with a lifetime: refusal %q", status, refusal)
			}
			if _, refusal := judge(status, "", Policy{Revalidate: sec}); (refusal == "") != tt.byRule {
				t.Errorf("%d under a rule: refusal %q", status, refusal)
			}
		}
	}
	if _, refusal := judge(299, "Cache-Control: max-age=60, must-understand, no-store", Policy{}); refusal != "status" {
		t.Errorf("RFC 9111 §5.2.2.3: unknown status with must-understand: refusal %q", refusal)
	}
}

func TestJudgeUnderRule(t *testing.T) {
	ruled := Freshness{Lifetime: time.Hour, StaleWhileRevalidate: week, StaleIfError: week}
	stale := ruled
	stale.Age = time.Hour
	for _, tt := range []struct {
		name, header string
		status       int
		revalidate   time.Duration
		want         Freshness
	}{
		{"the origin's directives yield", "Cache-Control: no-cache, must-revalidate, max-age=0\nAge: 5", 200, time.Hour, ruled},
		{"a fresh copy in the origin's cache", "Cache-Control: max-age=90000\nAge: 80000", 200, time.Hour, ruled},
		{"a stale one", "Cache-Control: max-age=60\nAge: 60", 200, time.Hour, stale},
		{"a stale one in Next.js", "X-Nextjs-Cache: STALE", 200, time.Hour, stale},
		{"404", "", 404, time.Hour, Freshness{Lifetime: time.Minute}},
		{"410", "", 410, 10 * sec, Freshness{Lifetime: 10 * sec, StaleWhileRevalidate: 50 * sec, StaleIfError: 50 * sec}},
	} {
		if got, refusal := judge(tt.status, tt.header, Policy{Revalidate: tt.revalidate}); got != tt.want || refusal != "" {
			t.Errorf("%s: got %+v, refusal %q; want %+v", tt.name, got, refusal, tt.want)
		}
	}
}

func TestInitialAge(t *testing.T) {
	const ms = time.Millisecond
	for _, tt := range []struct {
		name, header              string
		requested, received, want time.Duration
	}{
		{"§4.2.3 Age and delay add up", "Age: 10", 0, 2500 * ms, 12 * sec},
		{"§4.2.3 apparent age", "Age: 10\nDate: Mon, 01 Jan 2024 11:59:30 GMT", 0, 0, 30 * sec},
		{"§4.2.3 Age above apparent age", "Age: 40\nDate: Mon, 01 Jan 2024 11:59:30 GMT", 0, 0, 40 * sec},
		{"§4.2.3 Date in the future", "Date: Mon, 01 Jan 2024 13:00:00 GMT", 0, 0, 0},
		{"a second ticks in flight", "Date: Mon, 01 Jan 2024 12:00:00 GMT", 990 * ms, 1010 * ms, 0},
		{"the clock steps back", "", sec, 0, 0},
		{"§5.1 first member", "Age: 7 , 9\nAge: 11", 0, 0, 7 * sec},
		{"§5.1 negative", "Age: -7", 0, 0, 0},
		{"§5.1 not a number", "Age: 7.0", 0, 0, 0},
		{"§1.2.2 overflow", "Age: 2147483649", 0, sec, forever},
		{"Date in year 1", "Date: Mon, 01 Jan 0001 00:00:00 GMT", 0, 0, forever},
	} {
		r := Reply{Header: header(tt.header), Requested: noon.Add(tt.requested), Received: noon.Add(tt.received)}
		if got := initialAge(r); got != tt.want {
			t.Errorf("%s: age %v, want %v", tt.name, got, tt.want)
		}
	}
}

func TestPublic(t *testing.T) {
	for h, want := range map[string]bool{
		"Cache-Control: Public, max-age=1":                    true,
		"CDN-Cache-Control: public":                           true,
		"Cache-Control: s-maxage=600":                         false,
		"Cache-Control: public, private":                      false,
		"Cache-Control: public, no-store":                     false,
		`Cache-Control: x="a, public"`:                        false,
		"Cache-Control: public\nCDN-Cache-Control: max-age=1": false,
	} {
		if got := Public(header(h)); got != want {
			t.Errorf("Public(%q) = %v", h, got)
		}
	}
}
