//go:build !race

package isr_test

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/regen/regen/isr"
	"github.com/regen/regen/tests/sim/fakeaws"
)

type discard http.Header

func (d discard) Header() http.Header       { return http.Header(d) }
func (discard) WriteHeader(int)             {}
func (discard) Write(p []byte) (int, error) { return len(p), nil }

func TestHitAllocatesNothing(t *testing.T) {
	now := time.Now()
	c, err := isr.New(isr.Config{
		DynamoDB: &fakeaws.Table{}, S3: &fakeaws.Bucket{}, Bucket: "pages", Logger: slog.New(slog.DiscardHandler), Now: func() time.Time { return now },
		Rules: []isr.Rule{{Match: "/account/**", Bypass: true}, {Match: "/blog/**", Revalidate: time.Hour}},
	})
	if err != nil {
		t.Fatal(err)
	}
	site := c.Middleware(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusOK, "page", "Cache-Control", isrPage)
	}))
	for _, url := range []string{"/a/b", "/a?page=2&utm_source=mail", "/blog/a"} {
		r, w := httptest.NewRequest(http.MethodGet, url, nil), discard{}
		site.ServeHTTP(w, r)
		r.Header = http.Header{"Accept-Encoding": {"gzip, br"}, "Cookie": {"session=1; _ga=2"}, "User-Agent": {"a browser"}}
		n := testing.AllocsPerRun(1000, func() {
			clear(w)
			site.ServeHTTP(w, r)
		})
		if label := w.Header().Get("X-Regen-Cache"); n > 0 || label != "HIT" {
			t.Errorf("%s is a %s with %v allocations", url, label, n)
		}
	}
}
