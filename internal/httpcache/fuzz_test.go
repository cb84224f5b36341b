package httpcache

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/dunglas/httpsfv"
)

// sharedLife returns the age up to which a shared cache may serve a reply, fresh or stale.
func sharedLife(h http.Header) time.Duration {
	f, _ := Judge(Reply{Status: http.StatusOK, Header: h, Requested: noon, Received: noon}, Policy{MaxStale: week})
	return f.Lifetime + max(f.StaleWhileRevalidate, f.StaleIfError)
}

// FuzzDirectives checks that what regen tells the next cache never gives it more than the origin did.
func FuzzDirectives(f *testing.F) {
	f.Add("s-maxage=60, stale-while-revalidate", "", "")
	f.Add(`max-age="600", private="a, b", x="\"`, "max-age=60;a, stale-if-error=9", "0")
	f.Add("public", "", tuesday)
	f.Add("no-store, must-understand, max-age=99999999999", "Max-Age=5", "")
	f.Add("", "max-age=600, max-age=5, no-store=?0", "")
	f.Add("", "max-age=5;x, max-age=600;y", "")
	f.Fuzz(func(t *testing.T, cc, cdn, expires string) {
		const ttl = 10 * sec
		origin := http.Header{cacheControl: {cc}, cdnCacheControl: {cdn}, "Expires": {expires}, "Date": {monday}}
		before := sharedLife(origin)

		h := origin.Clone()
		if Restrict(h, true, 0); !Public(origin) && sharedLife(h) > 0 {
			t.Errorf("a personal reply may be shared: %q", h)
		}
		h = origin.Clone()
		if Restrict(h, false, ttl); sharedLife(h) > before || sharedLife(h) > ttl && !immutable(h) {
			t.Errorf("under a cap of %v, a life of %v became %v: %q", ttl, before, sharedLife(h), h)
		}

		fresh, refusal := Judge(Reply{Status: http.StatusOK, Header: origin, Requested: noon, Received: noon}, Policy{MaxStale: week})
		if refusal != "" {
			return
		}
		if h := Downstream(origin, Serving{Freshness: fresh}); sharedLife(h) > before {
			t.Errorf("a life of %v became %v: %q", before, sharedLife(h), h)
		}
		if h := Downstream(origin, Serving{Freshness: fresh, Stale: true}); sharedLife(h) > staleGrace {
			t.Errorf("a stale page may be kept for %v: %q", sharedLife(h), h)
		}
	})
}

// FuzzFields gives one text to every other parser.
func FuzzFields(f *testing.F) {
	for _, seed := range []string{`"a", "b";c=1`, "a, b c", "*", `W/"a"`, monday, "max-age=1, max-stale", "//x/../y?z", "%\"%", "@1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		h := http.Header{}
		for _, name := range []string{"Cache-Groups", "Cache-Tag", "Surrogate-Key", "Xkey", "Vary", "Age", "Date", "Location", cacheControl} {
			h.Set(name, text)
		}
		for _, set := range [][]string{Tags(h), Vary(h)} {
			if !slices.IsSorted(set) || slices.Contains(set, "") {
				t.Errorf("not a sorted set of names: %q", set)
			}
		}
		if age := initialAge(Reply{Header: h, Requested: noon, Received: noon}); age < 0 || age > forever {
			t.Errorf("age %v", age)
		}
		if w := ParseWishes(h); w.Accepts(2*sec, week) && !w.Accepts(sec, week) {
			t.Errorf("%+v accepts an older page but not a newer one", w)
		}
		for _, u := range InvalidatedURLs(httptest.NewRequest(http.MethodPost, "/a/b", nil), http.StatusOK, h) {
			if u.Host != "" || u.Path[0] != '/' {
				t.Errorf("invalidated %#v", u)
			}
		}
		Outcome{Label: Miss, Forward: "miss", Detail: text}.Write(h)
		if list, err := httpsfv.UnmarshalList(h[statusField]); err != nil || len(list) != 1 {
			t.Errorf("Cache-Status %q: %v", h[statusField], err)
		}
	})
}
