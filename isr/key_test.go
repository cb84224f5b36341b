package isr_test

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/isr"
	"github.com/regen/regen/tests/sim/fakeaws"
)

// If two requests share a key, the origin cannot tell their renders apart. So
// nothing that one visitor sends can reach another, except through the key.
func TestRequestsThatShareAKeyShareARender(t *testing.T) {
	t.Parallel()
	newSite := func() http.Handler {
		c, err := isr.New(isr.Config{
			DynamoDB: &fakeaws.Table{}, S3: &fakeaws.Bucket{}, Bucket: "pages", Logger: slog.New(slog.DiscardHandler), StoreTimeout: time.Minute,
			IgnoreCookies: []string{"theme"},
			Rules: []isr.Rule{
				{Match: "/a", Revalidate: time.Hour, Query: []string{"p"}, Headers: []string{"X-Keyed"}, Cookies: []string{"lang"}},
				{Match: "/**", Revalidate: time.Hour, Cookies: []string{"lang"}},
			},
		})
		if err != nil {
			t.Fatal(err)
		}
		return c.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			reply(w, http.StatusOK, fmt.Sprint(r.Method, r.URL, r.RequestURI, r.Host, r.RemoteAddr, r.Header), "Vary", "X-Varied", "Content-Type", "image/png")
		}))
	}
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	param := func() string {
		return pick("", "p=1", "p=2", "%70=1", "p", "q=a+b", "q=a%20b", "utm_source=x", "_rsc", "p=1;q=2")
	}

	const visits = 600
	site, hits := newSite(), 0
	for range visits {
		path := pick("/a", "/a", "/%61", "/A", "/a/", "/caf%C3%A9", "/caf%c3%a9", "/a%2Fb", "/a/b", "/a%2fb")
		visitor := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+pick("a.example", "b.example")+path+"?"+param()+"&"+pick("", "p=2", "gclid=1"), nil)
		for range 3 {
			visitor.Header.Add(
				pick("X-Keyed", "X-Varied", "Cookie", "Cookie", "Referer", "User-Agent", "X-Forwarded-Host", "Accept-Encoding", "Accept"),
				pick("theme=1", "lang=fr", "theme=1; lang=fr", "theme=2"))
		}
		got, alone := httptest.NewRecorder(), httptest.NewRecorder()
		if site.ServeHTTP(got, visitor); !strings.HasPrefix(got.Header().Get("X-Regen-Cache"), "HIT") {
			continue
		}
		hits++
		other := newSite()
		eventually(t, "a hit on a site that had no other visitor", func() bool {
			alone = httptest.NewRecorder()
			other.ServeHTTP(alone, visitor)
			return alone.Header().Get("X-Regen-Cache") == "HIT"
		})
		if got.Body.String() != alone.Body.String() {
			t.Fatalf("one key, two renders:\n%s\n%s", got.Body, alone.Body)
		}
	}
	if hits < visits/6 || hits > visits*5/6 {
		t.Errorf("%d of %d visits shared a key: too few or too many to show anything", hits, visits)
	}
}
