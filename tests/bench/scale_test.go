//go:build bench

package bench

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/regen/regen/isr"
)

// flat is the most that a time may grow, and still be called flat.
const flat = 1.25

type shape struct{ pages, tags, visitors int }

// TestScale times a hit in the library, with no network, as a site grows tenfold.
func TestScale(t *testing.T) {
	base := shape{pages: sized(1000, 20), tags: 3, visitors: connections}
	shapes := []shape{
		base,
		{10 * base.pages, base.tags, base.visitors},
		{base.pages, 10 * base.tags, base.visitors},
		{base.pages, base.tags, 10 * base.visitors},
		{10 * base.pages, 10 * base.tags, 10 * base.visitors},
	}
	timers := make([]func() float64, len(shapes))
	for i, sh := range shapes {
		timers[i] = sh.prepare(t)
	}
	times := make([]samples, len(shapes))
	for range sized(7, 1) {
		for i, timer := range timers {
			times[i] = append(times[i], timer())
		}
	}

	var s section
	s.table("pages", "tags on each", "visitors at once", "ns a hit", "over the first row", "target")
	for i, sh := range shapes {
		var ratio, target string
		if over := times[i].over(times[0]); i > 0 {
			ratio, target = over.String(), atMost(over.median(), flat)
		}
		s.row(number(float64(sh.pages)), fmt.Sprint(sh.tags), fmt.Sprint(sh.visitors), times[i].String(), ratio, target)
	}
	s.report(t)
}

// prepare fills an instance, and returns a function that times its hits.
func (sh shape) prepare(t *testing.T) (nanoseconds func() float64) {
	const roomForAll = 1 << 30
	site := &origin{lifetime: time.Hour, tags: sh.tags}
	in := newInstance(t, &client{account: newAccount()}, site, roomForAll)
	paths := make([]string, sh.pages)
	for n := range paths {
		paths[n] = pagePath(n)
		in.expect(t, paths[n], "MISS")
	}
	// Only after a purge, of anything, does a hit depend on its page's tags.
	_, err := in.Purge(t.Context(), isr.Purge{Tags: []string{"on no page"}})
	check(t, err)
	for _, path := range paths {
		in.expect(t, path, "HIT")
	}

	return func() float64 {
		each := sized(96_000, 640) / sh.visitors
		runtime.GC()
		began := time.Now()
		var visitors sync.WaitGroup
		for range sh.visitors {
			visitors.Go(func() {
				for range each {
					in.visit(t, paths[rand.IntN(len(paths))])
				}
			})
		}
		visitors.Wait()
		took := time.Since(began)
		if n := site.renders.Load(); n != int64(sh.pages) {
			t.Errorf("%d renders for %d pages", n, sh.pages)
		}
		return float64(took.Nanoseconds()) / float64(each*sh.visitors)
	}
}

// TestMemory weighs an instance that has served more and more pages.
func TestMemory(t *testing.T) {
	cacheSize := sized[int64](16<<20, 256<<10)
	aws, site := newAccount(), &origin{lifetime: time.Hour, tags: 3}
	writer := newInstance(t, &client{account: aws}, site, 1)

	var s section
	s.table("pages served", "live heap, MiB", "target, as `cache_size`")
	stored := 0
	for _, pages := range sized([]int{1000, 10_000}, []int{100}) {
		for ; stored < pages; stored++ {
			writer.expect(t, pagePath(stored), "MISS")
		}
		before := liveHeap()
		in := newInstance(t, &client{account: aws}, site, cacheSize)
		for n := range pages {
			in.expect(t, pagePath(n), "HIT")
		}
		grown := liveHeap() - before
		runtime.KeepAlive(in)
		s.row(number(float64(pages)), number(grown), atMost(grown, float64(cacheSize)/(1<<20)))
	}
	runtime.KeepAlive(writer)
	s.report(t)
}

// liveHeap is in MiB.
func liveHeap() float64 {
	for range 3 { // pools and clean-up functions each keep garbage for one more cycle
		time.Sleep(10 * time.Millisecond)
		runtime.GC()
	}
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc) / (1 << 20)
}
