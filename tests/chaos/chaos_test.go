//go:build chaos && unix

package chaos

import (
	"context"
	"flag"
	"maps"
	"math"
	"math/rand/v2"
	"net/http/httptest"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/regen/regen/tests/internal/proc"
)

var (
	duration = flag.Duration("duration", 40*time.Second, "how long the faults last; 30s has time for each kind")
	seed     = flag.Uint64("seed", 1, "picks the order and length of outages, kills and pauses")
)

func TestMain(m *testing.M) { os.Exit(proc.Main(m)) }

type world struct {
	t        *testing.T
	tally    tally
	outages  outages
	triggers triggers
	origin   origin
	cloud    *cloud
	fleet    *fleet
}

func TestChaos(t *testing.T) {
	w := &world{t: t}
	w.outages.tally = &w.tally
	w.origin = origin{outages: &w.outages, versions: map[string]int{}}
	site := httptest.NewServer(&w.origin)
	t.Cleanup(site.Close)
	w.cloud = newCloud(t, &w.outages)
	w.fleet = newFleet(t, w.cloud, site.URL)
	defer w.tally.log(t)

	w.run(5*time.Second, func(ctx context.Context) { <-ctx.Done() })
	before := w.atRest()

	w.cloud.flaky.Store(true)
	w.run(*duration, func(ctx context.Context) {
		var services sync.WaitGroup
		defer services.Wait()
		services.Go(func() { w.outages.run(ctx, t, rand.New(rand.NewPCG(*seed, 1))) })
		w.fleet.harass(ctx, t, rand.New(rand.NewPCG(*seed, 2)), &w.tally)
	})
	w.cloud.flaky.Store(false)

	w.expectNoTriggerLost()
	w.expectRecovery()
	w.expectNoLeak(before)
	w.fleet.stop(t)

	// A run that met no fault, or never used the store, has shown nothing.
	needed := []string{"SIGKILLs", "SIGSTOPs", "triggers queued", "triggers done at once",
		"visits answered HIT", "visits answered STALE", "visits answered MISS", "visits answered BYPASS"}
	for _, service := range services {
		needed = append(needed, "calls that met an outage of "+service)
	}
	for _, what := range needed {
		if w.tally.counts[what] == 0 {
			t.Errorf("there were no %s", what)
		}
	}
}

// run keeps the fleet under load for d, and does something meanwhile.
func (w *world) run(d time.Duration, meanwhile func(context.Context)) {
	var load sync.WaitGroup
	defer load.Wait()
	ctx, cancel := context.WithTimeout(w.t.Context(), d)
	defer cancel()
	load.Go(func() { w.load(ctx) })
	meanwhile(ctx)
}

// expectRecovery waits for every instance to have a fresh copy of every public
// page, which the judge holds to all that was acknowledged.
func (w *world) expectRecovery() {
	time.Sleep(purgeLag)
	var waiting sync.WaitGroup
	defer waiting.Wait()
	for n := range pagesOfAKind {
		for _, path := range []string{pathOf(post, n), pathOf(news, n)} {
			waiting.Go(func() {
				for i := range w.fleet.instances {
					if !within(2*time.Minute, func() bool { return w.visit(&w.fleet.instances[i], path, stranger).cache == "HIT" }) {
						w.t.Errorf("instance %d never has %s fresh again", i, path)
						return
					}
				}
			})
		}
	}
}

// usage is what a process holds on to.
type usage struct{ goroutines, files, heapMiB float64 }

// atRest measures the survivor with no work in hand and no idle connections.
// Each figure is the least of several, as polls and renders come and go.
func (w *world) atRest() usage {
	p := w.fleet.survivor()
	// Visits bring on collections, and it takes two to empty the pools that the load has filled.
	for range 2 {
		for last := p.Metric(w.t, "go_memstats_last_gc_time_seconds"); last == p.Metric(w.t, "go_memstats_last_gc_time_seconds"); {
			w.visit(&w.fleet.instances[0], pathOf(account, 1), "ada")
		}
	}
	const originIdle = 4 * time.Second // after which regen closes a connection to the origin
	time.Sleep(originIdle)
	client.CloseIdleConnections()
	w.cloud.front.CloseClientConnections()

	// The collector aims at GOGC percent over the live heap, as of its last run.
	live := p.Metric(w.t, "go_memstats_next_gc_bytes") / (1 + p.Metric(w.t, "go_gc_gogc_percent")/100)
	least := usage{math.Inf(1), math.Inf(1), live / (1 << 20)}
	for range 10 {
		time.Sleep(100 * time.Millisecond)
		least.goroutines = min(least.goroutines, p.Metric(w.t, "go_goroutines"))
		least.files = min(least.files, p.Metric(w.t, "process_open_fds"))
	}
	return least
}

func (w *world) expectNoLeak(before usage) {
	// One connection has three goroutines at most, and pools of buffers vary.
	allowed := usage{before.goroutines + 6, before.files + 2, before.heapMiB + 4}
	var after usage
	if !within(time.Minute, func() bool {
		after = w.atRest()
		return after.goroutines <= allowed.goroutines && after.files <= allowed.files && after.heapMiB <= allowed.heapMiB
	}) {
		w.t.Error("the instance that was never killed has a leak")
	}
	w.t.Logf("at rest, before and after: %.0f and %.0f goroutines, %.0f and %.0f open files, %.1f and %.1f MiB of live heap",
		before.goroutines, after.goroutines, before.files, after.files, before.heapMiB, after.heapMiB)
}

// within reports whether done comes true in time.
func within(d time.Duration, done func() bool) bool {
	for deadline := time.Now().Add(d); !done(); time.Sleep(thinking) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

// tally counts what happened. The zero value is ready to use.
type tally struct {
	mu     sync.Mutex
	counts map[string]int
}

func (t *tally) add(what string) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = map[string]int{}
	}
	t.counts[what]++
	return t.counts[what]
}

func (t *tally) log(to *testing.T) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, what := range slices.Sorted(maps.Keys(t.counts)) {
		to.Logf("%7d %s", t.counts[what], what)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
