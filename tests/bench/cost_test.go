//go:build bench

package bench

import (
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/regen/regen/isr"
)

const (
	requestGap = time.Millisecond // 1,000 requests a second
	instances  = 20
	renderTime = 100 * time.Millisecond
)

// A workload is traffic whose price is wanted.
type workload struct {
	name            string
	pages           int // visited by Zipf's law; with 0, each request is for a new page
	lifetime        time.Duration
	changes         float64       // the share of renders that change the body
	purgeGap        time.Duration // between purges of one page, if there are any
	warmUp, measure time.Duration
	target          float64 // for regen's price over the baseline's, if there is one
}

func TestCost(t *testing.T) {
	pages := sized(10_000, 100)
	workloads := []workload{
		{name: "60 s lifetime", pages: pages, lifetime: time.Minute, changes: 0.1, warmUp: 6 * time.Minute, measure: 2 * time.Minute, target: 2.0 / 3},
		{name: "one-hour lifetime", pages: pages, lifetime: time.Hour, changes: 1, warmUp: 15 * time.Minute, measure: 5 * time.Minute, target: 1.0 / 5},
		{name: "one hour, with a purge a minute", pages: pages, lifetime: time.Hour, changes: 1, purgeGap: time.Minute, warmUp: 15 * time.Minute, measure: 5 * time.Minute},
		{name: "every page seen once", lifetime: time.Hour, warmUp: time.Second, measure: 2 * time.Second},
	}
	ours, theirs := make([]usage, len(workloads)), make([]usage, len(workloads))
	t.Run("workloads", func(t *testing.T) {
		for i, w := range workloads {
			if *quick {
				w.warmUp, w.measure, w.lifetime, w.purgeGap = 0, 2*time.Second, w.lifetime/60, w.purgeGap/60
			}
			t.Run(w.name, func(t *testing.T) {
				t.Parallel() // nothing here is timed
				synctest.Test(t, func(t *testing.T) { ours[i], theirs[i] = w.run(t) })
			})
		}
	})
	debug.FreeOSMemory() // now, and not during a test that is timed

	var s, units section
	s.table("dollars a million requests", "regen", "baseline", "ratio", "target")
	units.table("for 1,000 requests", "", "read units", "write units", "S3 GET", "S3 PUT", "SQS", "renders")
	for i, w := range workloads {
		price, baseline, target := ours[i].dollars(), theirs[i].dollars(), ""
		if w.target > 0 {
			target = atMost(price/baseline, w.target)
		}
		s.row(w.name, number(price), number(baseline), number(price/baseline), target)
		units.row(append([]string{w.name, "regen"}, ours[i].cells()...)...)
		units.row(append([]string{"", "baseline"}, theirs[i].cells()...)...)
		s.panels = append(s.panels, panel{
			"Cost: " + w.name, "dollars a million requests; less is better", []bar{{"regen", price}, {"OpenNext model", baseline}},
		})
	}
	s.WriteString(units.String())
	s.report(t)
}

// usage is a bill, and the renders that it paid for.
type usage struct {
	bill
	renders float64
}

// each returns what one of n requests has added since before.
func (u usage) each(n int, before usage) usage {
	return usage{bill{}.plus(1/float64(n), u.plus(-1, before.bill)), (u.renders - before.renders) / float64(n)}
}

func (u usage) cells() (cells []string) {
	for _, n := range []float64{u.reads, u.writes, u.gets, u.puts, u.standard + u.fifo, u.renders} {
		cells = append(cells, number(1000*n))
	}
	return cells
}

// run plays one stream of requests to a fleet and to the baseline, and returns
// what each used for one request.
func (w workload) run(t *testing.T) (ours, theirs usage) {
	var (
		aws     = newAccount()
		site    = &origin{lifetime: w.lifetime, delay: renderTime, changes: w.changes}
		model   = baseline{lifetime: w.lifetime, pages: map[string]baselinePage{}}
		dice    = rand.New(rand.NewPCG(1, 2))
		running sync.WaitGroup
	)
	worker := newInstance(t, &client{account: aws, latency: roundTrip}, site, 0)
	deliver := func() {
		running.Go(func() {
			worker.consume(t, site)
			worker.stats.FlushIfDue(t.Context())
		})
	}
	fleet := make([]*instance, instances)
	for i := range fleet {
		fleet[i] = newInstance(t, &client{account: aws, latency: roundTrip, sent: deliver}, site, 0)
	}

	// The site has been up for a while, so its pages are of all ages.
	for _, n := range dice.Perm(w.pages) {
		model.visit(pagePath(n))
		running.Go(func() { worker.expect(t, pagePath(n), "MISS") })
		time.Sleep(w.lifetime / time.Duration(w.pages))
	}

	next := zipf(dice, w.pages)
	play := func(span time.Duration) (requests int) {
		for elapsed := time.Duration(0); elapsed < span; elapsed += requestGap {
			in, path := fleet[dice.IntN(instances)], pagePath(next())
			model.visit(path)
			running.Go(func() {
				in.visit(t, path)
				in.stats.FlushIfDue(t.Context())
			})
			if w.purgeGap > 0 && elapsed%w.purgeGap == 0 {
				path := pagePath(next())
				model.purge(path)
				running.Go(func() {
					if _, err := worker.Purge(t.Context(), isr.Purge{Paths: []string{path}}); err != nil {
						t.Error(err)
					}
				})
			}
			requests++
			time.Sleep(requestGap)
		}
		running.Wait()
		return requests
	}
	used := func() usage { return usage{aws.bill(), float64(site.renders.Load())} }

	play(w.warmUp)
	ours, theirs = used(), model.used
	requests := play(w.measure)
	return used().each(requests, ours), model.used.each(requests, theirs)
}

// zipf returns a source of page numbers, of which the nth is 1/n as likely as
// the first. With no pages, it never repeats a number.
func zipf(dice *rand.Rand, pages int) func() int {
	if pages == 0 {
		return func() int { pages++; return pages }
	}
	sums, sum := make([]float64, pages), 0.0
	for i := range sums {
		sum += 1 / float64(i+1)
		sums[i] = sum
	}
	return func() int {
		n, _ := slices.BinarySearch(sums, dice.Float64()*sum)
		return n
	}
}

// baseline prices the pattern of calls that OpenNext documents. It is a model:
// none of OpenNext's code runs. Where there is doubt it gets the lower price.
// Its query is eventually consistent, its queue drops every duplicate, and it
// pays nothing to store tags or to purge.
type baseline struct {
	lifetime time.Duration
	pages    map[string]baselinePage
	used     usage
}

type baselinePage struct {
	stored time.Time // the last render, which may not have ended yet
	stale  bool      // there is an older one to serve until then
}

var (
	baselineHit          = bill{gets: 1, reads: 0.5}
	baselineStaleHit     = baselineHit.plus(1, bill{fifo: 1})
	baselineMiss         = baselineHit.plus(1, bill{puts: 1})
	baselineRegeneration = baselineMiss.plus(1, bill{fifo: 2}) // a receive and a delete
)

func (b *baseline) visit(path string) {
	now := time.Now()
	p, found := b.pages[path]
	charge := baselineHit
	switch {
	case !found:
		charge = baselineMiss
	case now.Sub(p.stored) >= b.lifetime:
		charge = baselineStaleHit.plus(1, baselineRegeneration)
	case p.stale && now.Before(p.stored):
		charge = baselineStaleHit
	}
	if charge.puts > 0 {
		b.pages[path] = baselinePage{now.Add(renderTime), found}
	}
	b.used = usage{b.used.plus(1, charge), b.used.renders + charge.puts}
}

func (b *baseline) purge(path string) { delete(b.pages, path) }
