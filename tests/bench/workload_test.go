//go:build bench

package bench

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/regen/regen/isr"
)

const renderTime = 100 * time.Millisecond

// A workload is traffic whose price is wanted. It runs on virtual time.
type workload struct {
	pages    int
	even     bool // the pages are equally popular; otherwise they follow Zipf's law
	lifetime time.Duration
	changes  float64 // the share of renders that change the body
	once     float64 // the share of requests that are for a URL which nobody asks for again
	private  float64 // the share of those that can't be stored

	gap        time.Duration // between requests
	purgeEvery int           // requests to each purge of a tag, if there are purges

	instances int
	cacheSize int64

	warmUp, measure time.Duration
}

// A fleet is the instances that a workload's requests go to, and their worker.
type fleet struct {
	workload
	aws    *account
	site   *origin
	hosts  []host
	worker host

	dice       *rand.Rand
	popularity weights
	requested  func(path string)
	visits     int
	running    sync.WaitGroup
}

// open starts a fleet and warms it up. Requested is told of each request that is played.
func (w workload) open(t *testing.T, on platform, requested func(path string)) *fleet {
	f := &fleet{
		workload: w, aws: newAccount(),
		site: &origin{lifetime: w.lifetime, delay: renderTime, changes: w.changes, tags: min(w.purgeEvery, 1)},
		dice: rand.New(rand.NewPCG(1, 2)), popularity: w.weights(), requested: requested,
	}
	if w.private > 0 {
		f.site.private = isPrivate
	}
	deliver := func() { f.start(f.worker, func(in *instance) { in.consume(t, f.site) }) }
	f.worker = on(t, &client{account: f.aws, latency: roundTrip}, f.site, 0)
	for range w.instances {
		f.hosts = append(f.hosts, on(t, &client{account: f.aws, latency: roundTrip, sent: deliver}, f.site, w.cacheSize))
	}
	f.age(t)
	f.play(t, w.warmUp)
	return f
}

func (f *fleet) start(h host, work func(*instance)) { f.running.Go(func() { h(work) }) }

// age has the site up for a lifetime, so that its pages are of all ages. Of that
// time's requests, only each instance's first for each page is played.
func (f *fleet) age(t *testing.T) {
	opened := time.Now().Add(f.lifetime)
	for _, n := range f.dice.Perm(f.pages) {
		f.requested(pagePath(n))
		f.start(f.worker, func(in *instance) { in.expect(t, pagePath(n), "MISS") })
		for _, h := range f.hosts {
			wait := 2*renderTime + time.Duration(f.dice.ExpFloat64()/f.popularity.share(n)*float64(f.instances)*float64(f.gap))
			if wait < time.Until(opened) {
				f.running.Add(1)
				time.AfterFunc(wait, func() {
					defer f.running.Done()
					h(func(in *instance) { in.visit(t, pagePath(n)) })
				})
			}
		}
		time.Sleep(f.lifetime / time.Duration(f.pages))
	}
}

// play makes requests for a span of time, and waits for all that they cause.
func (f *fleet) play(t *testing.T, span time.Duration) (requests int) {
	for elapsed := time.Duration(0); elapsed < span; elapsed += f.gap {
		h, path := f.hosts[f.dice.IntN(f.instances)], f.nextPath()
		f.requested(path)
		f.start(h, func(in *instance) { in.visit(t, path) })
		if f.purgeEvery > 0 && f.visits%f.purgeEvery == 0 {
			f.purge(t, tagName(f.dice.Uint64()))
		}
		requests++
		time.Sleep(f.gap)
	}
	f.running.Wait()
	return requests
}

func (f *fleet) nextPath() string {
	if f.visits++; f.once == 0 || f.dice.Float64() >= f.once {
		return pagePath(f.popularity.pick(f.dice))
	}
	id := strconv.Itoa(f.visits)
	switch kind := f.dice.Float64(); {
	case kind >= f.private:
		return pagePath(f.pages + f.visits)
	case kind < f.private/3:
		return "/account/orders/" + id
	}
	return "/search?q=" + id
}

func isPrivate(path string) bool { return !strings.HasPrefix(path, "/articles/") }

func (f *fleet) purge(t *testing.T, tag string) {
	f.start(f.worker, func(in *instance) {
		if _, err := in.Purge(t.Context(), isr.Purge{Tags: []string{tag}}); err != nil {
			t.Error(err)
		}
	})
}

// weights are the running total of the pages' popularity.
type weights []float64

func (w workload) weights() weights {
	exponent := 1.0
	if w.even {
		exponent = 0
	}
	totals, sum := make(weights, w.pages), 0.0
	for n := range totals {
		sum += 1 / math.Pow(float64(n+1), exponent)
		totals[n] = sum
	}
	return totals
}

func (w weights) share(n int) float64 {
	weight := w[n]
	if n > 0 {
		weight -= w[n-1]
	}
	return weight / w[len(w)-1]
}

func (w weights) pick(dice *rand.Rand) int {
	n, _ := slices.BinarySearch(w, dice.Float64()*w[len(w)-1])
	return n
}
