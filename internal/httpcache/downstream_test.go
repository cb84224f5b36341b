package httpcache

import (
	"cmp"
	"testing"
	"time"
)

func TestDownstream(t *testing.T) {
	const cc = "Cache-Control: "
	for _, tt := range []struct {
		name, stored   string
		rule, age, ttl time.Duration
		stale          bool
		want           string
	}{
		{name: "fresh: Age does the counting", stored: cc + "S-MaxAge=60,x\nETag: \"a\"", age: 50 * sec, want: cc + "S-MaxAge=60,x"},
		{name: "stale by age", stored: cc + "s-maxage=60, stale-while-revalidate=600, stale-if-error=600", age: 60 * sec, want: cc + "s-maxage=2, max-age=0"},
		{name: "stale by a purge", stored: cc + "public, max-age=600, immutable\nExpires: " + tuesday, stale: true, want: cc + "public, max-age=0"},
		{name: "stale in every field", stored: "CDN-Cache-Control: max-age=60, stale-if-error=9\nSurrogate-Control: max-age=600", stale: true, want: cc + "max-age=0\nCDN-Cache-Control: max-age=2\nSurrogate-Control: max-age=2"},
		{name: "a bare window gets a number", stored: cc + "s-maxage=60, stale-while-revalidate", want: cc + "s-maxage=60, stale-while-revalidate=604800"},
		{name: "max_stale caps a window", stored: cc + "s-maxage=60, stale-if-error=31536000", want: cc + "s-maxage=60, stale-if-error=604800"},
		{name: "cdn_ttl counts from now", stored: cc + "max-age=600, stale-while-revalidate=9", age: 100 * sec, ttl: 10 * sec, want: cc + "max-age=600, s-maxage=110"},
		{name: "cdn_ttl covers the windows", stored: cc + "s-maxage=60, stale-while-revalidate=600", age: 55 * sec, ttl: 10 * sec, want: cc + "s-maxage=60, stale-while-revalidate=5"},
		{name: "cdn_ttl lengthens nothing", stored: cc + "max-age=5", ttl: 10 * sec, want: cc + "max-age=5"},
		{name: "cdn_ttl caps Expires", stored: "Date: " + monday + "\nExpires: " + tuesday, ttl: 10 * sec, want: cc + "s-maxage=10\nExpires: " + tuesday},
		{name: "cdn_ttl spares immutable", stored: cc + "max-age=600, immutable", ttl: 10 * sec, want: cc + "max-age=600, immutable"},
		{name: "private stays private", stored: cc + "private, max-age=600\nCDN-Cache-Control: max-age=600", ttl: 10 * sec, want: cc + "private, max-age=600\nCDN-Cache-Control: max-age=10"},
		{name: "rule", stored: cc + "no-store, max-age=9\nPragma: no-cache\nExpires: 0\nCDN-Cache-Control: max-age=600", rule: time.Minute, want: cc + "max-age=0, s-maxage=60"},
		{name: "rule caps the browser", stored: cc + "max-age=600, no-transform", rule: time.Minute, want: cc + "max-age=60, s-maxage=60, no-transform"},
		{name: "rule keeps immutable", stored: cc + "max-age=600, immutable", rule: time.Minute, want: cc + "max-age=600, s-maxage=60, immutable"},
		{name: "rule with cdn_ttl", rule: time.Minute, age: 20 * sec, ttl: 10 * sec, want: cc + "max-age=0, s-maxage=30"},
		{name: "rule, stale", rule: time.Minute, age: time.Hour, want: cc + "max-age=0, s-maxage=2"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			f, refusal := judge(0, tt.stored, Policy{Revalidate: tt.rule, Override: true})
			if refusal != "" {
				t.Fatalf("refused: %s", refusal)
			}
			stored := header(tt.stored)
			got := Downstream(stored, Serving{Freshness: f, Age: tt.age, Stale: tt.stale, Ruled: tt.rule > 0, CDNTTL: tt.ttl})
			wantHeader(t, got, tt.want)
			wantHeader(t, stored, tt.stored)
		})
	}
}

func TestRebase(t *testing.T) {
	const cc = "Cache-Control: "
	for _, tt := range []struct{ name, header, want string }{
		{"new", cc + "S-MaxAge=60,x", cc + "S-MaxAge=60,x"},
		{"fresh", cc + "max-age=600, s-maxage=105, stale-if-error=9\nAge: 100", cc + "max-age=500, s-maxage=5, stale-if-error=9"},
		{"stale", cc + "s-maxage=60, stale-while-revalidate=50, stale-if-error=9\nAge: 100", cc + "s-maxage=0, stale-while-revalidate=10"},
		{"every field", "CDN-Cache-Control: max-age=60\nSurrogate-Control: max-age=9\nAge: 10", "CDN-Cache-Control: max-age=50\nSurrogate-Control: max-age=0"},
		{"a date needs no change", "Expires: " + tuesday + "\nAge: 10", "Expires: " + tuesday},
	} {
		t.Run(tt.name, func(t *testing.T) {
			h := header(tt.header)
			Rebase(h)
			wantHeader(t, h, tt.want)
		})
	}
}

func TestRestrict(t *testing.T) {
	const cc = "Cache-Control: "
	for _, tt := range []struct {
		name, header string
		personal     bool
		ttl          time.Duration
		want         string // empty for no change
	}{
		{name: "nothing to restrict", header: cc + "S-MaxAge=600,stale-while-revalidate"},
		{name: "personal", header: cc + "s-maxage=600, max-age=5\nCDN-Cache-Control: max-age=9\nSurrogate-Control: max-age=9", personal: true, want: cc + "private, max-age=5"},
		{name: "personal, no directives", personal: true, want: cc + "private"},
		{name: "personal, qualified private", header: cc + `private="X-A", max-age=5`, personal: true, want: cc + "private, max-age=5"},
		{name: "personal, already kept out", header: cc + "No-Store\nSurrogate-Control: no-store", personal: true},
		{name: "personal, public", header: cc + "public, max-age=600", personal: true},
		{name: "personal, public, capped", header: cc + "public, max-age=600", personal: true, ttl: 10 * sec, want: cc + "public, max-age=600, s-maxage=10"},
		{name: "sets a cookie", header: cc + "s-maxage=600\nSet-Cookie: a=b", want: cc + "private\nSet-Cookie: a=b"},
		{name: "capped from its Age", header: cc + "s-maxage=600, stale-while-revalidate\nAge: 5", ttl: 10 * sec, want: cc + "s-maxage=15\nAge: 5"},
		{name: "no lifetime is added", header: "Content-Type: text/html", ttl: 10 * sec},
		{name: "an Expires that may be past", header: "Expires: " + monday, ttl: 10 * sec, want: cc + "s-maxage=0\nExpires: " + monday},
		{name: "private is not capped", header: cc + "private, max-age=600", ttl: 10 * sec},
		{name: "immutable is not capped", header: cc + "max-age=600, immutable", ttl: 10 * sec},
	} {
		t.Run(tt.name, func(t *testing.T) {
			h := header(tt.header)
			Restrict(h, tt.personal, tt.ttl)
			wantHeader(t, h, cmp.Or(tt.want, tt.header))
		})
	}
}

func TestPrivatize(t *testing.T) {
	h := header("Cache-Control: public, max-age=5, s-maxage=600\nCDN-Cache-Control: public, max-age=600")
	Privatize(h)
	wantHeader(t, h, "Cache-Control: private, max-age=5")
}
