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
	changes         float64 // the share of renders that change the body
	cacheSize       int64
	warmUp, measure time.Duration
	target          float64 // for regen's price over the baseline's, if there is one
}

func TestCost(t *testing.T) {
	pages := sized(10_000, 100)
	workloads := []workload{
		{name: "60 s, 64 MiB", pages: pages, lifetime: time.Minute, changes: 0.1, cacheSize: 64 << 20, warmUp: 6 * time.Minute, measure: 2 * time.Minute, target: 2.0 / 3},
		{name: "one hour, 256 MiB", pages: pages, lifetime: time.Hour, changes: 1, cacheSize: 256 << 20, warmUp: 2 * time.Minute, measure: 5 * time.Minute, target: 1.0 / 5},
		{name: "one hour, 64 MiB", pages: pages, lifetime: time.Hour, changes: 1, cacheSize: 64 << 20, warmUp: 8 * time.Minute, measure: 4 * time.Minute, target: 1.0 / 5},
		{name: "every page seen once", lifetime: time.Hour, warmUp: time.Second, measure: 2 * time.Second},
	}
	ours, theirs := make([]usage, len(workloads)), make([]usage, len(workloads))
	t.Run("workloads", func(t *testing.T) {
		for i, w := range workloads {
			if *quick {
				w.warmUp, w.measure, w.lifetime = 0, 200*time.Millisecond, w.lifetime/60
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
		if theirs[i] == (usage{}) {
			continue // -run left it out
		}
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
		fleet[i] = newInstance(t, &client{account: aws, latency: roundTrip, sent: deliver}, site, w.cacheSize)
	}

	// The site has been up for a lifetime, so its pages are of all ages. Of that
	// time's requests, only each instance's first for each page is played.
	popularity, opened := newZipf(w.pages), time.Now().Add(w.lifetime)
	for _, n := range dice.Perm(w.pages) {
		model.visit(pagePath(n))
		running.Go(func() { worker.expect(t, pagePath(n), "MISS") })
		for _, in := range fleet {
			wait := 2*renderTime + time.Duration(dice.ExpFloat64()/popularity.share(n)*float64(instances*requestGap))
			if wait < time.Until(opened) {
				running.Add(1)
				time.AfterFunc(wait, func() {
					defer running.Done()
					in.visit(t, pagePath(n))
				})
			}
		}
		time.Sleep(w.lifetime / time.Duration(w.pages))
	}

	visits := 0
	next := func() int {
		if visits++; w.pages == 0 {
			return visits
		}
		return popularity.pick(dice)
	}
	play := func(span time.Duration) (requests int) {
		for elapsed := time.Duration(0); elapsed < span; elapsed += requestGap {
			in, path := fleet[dice.IntN(instances)], pagePath(next())
			model.visit(path)
			running.Go(func() {
				in.visit(t, path)
				in.stats.FlushIfDue(t.Context())
			})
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

// A zipf holds the running total of pages' weights, where the nth weighs 1/n.
type zipf []float64

func newZipf(pages int) zipf {
	z, sum := make(zipf, pages), 0.0
	for n := range z {
		sum += 1 / float64(n+1)
		z[n] = sum
	}
	return z
}

func (z zipf) share(n int) float64 { return 1 / float64(n+1) / z[len(z)-1] }

func (z zipf) pick(dice *rand.Rand) int {
	n, _ := slices.BinarySearch(z, dice.Float64()*z[len(z)-1])
	return n
}
