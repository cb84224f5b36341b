//go:build bench

package bench

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/isr"
)

// TestManyTags times hits on a page with as many tags as it may have, beside one with a few.
func TestManyTags(t *testing.T) {
	const page = "/listing"
	type row struct {
		tags                   int
		aws                    *account
		site                   http.Handler
		hit, afterPurge, first samples
		calls                  int
		reads, writes          float64
	}
	start := func(r *row, latency time.Duration) *instance {
		in := newInstance(t, &client{account: r.aws, latency: latency}, nil, 0)
		in.site = in.Middleware(r.site)
		return in
	}
	timed := func(in *instance, hits int) float64 {
		began := time.Now()
		for range hits {
			in.expect(t, page, "HIT")
		}
		return time.Since(began).Seconds() / float64(hits)
	}

	rows := []*row{{tags: 3}, {tags: 200}, {tags: 2000}}
	for _, r := range rows {
		tags, site := make([]string, r.tags), &origin{lifetime: time.Hour}
		for i := range tags {
			tags[i] = fmt.Sprint("cat_p_", 100_000+i)
		}
		r.aws, r.site = newAccount(), http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			w.Header().Set("X-Cache-Tags", strings.Join(tags, ","))
			site.ServeHTTP(w, req)
		})
		start(r, 0).expect(t, page, "MISS")
		r.writes = r.aws.bill().writes
	}
	for range sized(15, 1) {
		for _, r := range rows {
			purge := func(in *instance) {
				_, err := in.Purge(t.Context(), isr.Purge{Tags: []string{"on no page"}})
				check(t, err)
			}
			purge(start(r, 0))
			in, before := start(r, roundTrip), r.aws.bill().reads
			r.calls = len(in.trace(func() { r.first = append(r.first, 1e3*timed(in, 1)) }))
			r.reads = r.aws.bill().reads - before
			r.hit = append(r.hit, 1e9*timed(in, sized(50_000, 100)))
			purge(in)
			r.afterPurge = append(r.afterPurge, 1e6*timed(in, 1))
		}
	}

	var s section
	s.table("tags", "a hit from memory, over the first row", "target", "the first hit after a purge, µs",
		"an instance's first hit, ms", "its calls", "its read units", "write units to store it")
	for i, r := range rows {
		var ratio, target string
		if over := r.hit.over(rows[0].hit); i > 0 {
			ratio, target = over.String(), atMost(over.median(), flat)
		}
		s.row(number(float64(r.tags)), ratio, target, r.afterPurge.String(), r.first.String(), fmt.Sprint(r.calls), fmt.Sprint(r.reads), fmt.Sprint(r.writes))
	}
	s.report(t)
}
