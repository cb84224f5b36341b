package sim

import (
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/regen/regen/tests/sim/fakeaws"
)

// A world is one run: AWS, an origin, a fleet, and all that the checkers remember.
type world struct {
	*scheduler
	plan
	dice dice
	journal

	table     fakeaws.Table
	bucket    fakeaws.Bucket
	sqs       fakeaws.Queue
	network   network
	site      []*page
	builds    builds
	cache     cache
	fleet     []*process
	started   int           // processes, counting those that have crashed
	ahead     time.Duration // the furthest that any clock has been ahead
	actors    int
	people    int
	queueHeld bool // no message is delivered

	renders  []*render
	visits   []*visit
	purges   []*purge
	keys     []*callerKey
	messages []*message
	uploads  []upload
	variants map[string]variant       // by partition
	stored   map[variant]fakeaws.Item // the last META
	varied   map[variant]bool         // a shared reply has had a Vary
	markers  map[variant]marker       // the last
	holders  map[string]owner         // who last took each partition's lease
	guarded  guardedWork
	bank     *bank // nil but in a run of payments

	releases  []release
	lastProbe time.Time
}

type upload struct {
	key string
	at  time.Time
}

func newWorld(p plan, r dice, tracing bool) *world {
	w := &world{
		scheduler: newScheduler(), plan: p, dice: r, journal: newJournal(tracing),
		variants: map[string]variant{}, stored: map[variant]fakeaws.Item{}, varied: map[variant]bool{}, markers: map[variant]marker{}, holders: map[string]owner{},
	}
	w.table.Behind = func() bool { return w.strikes(oldRead) }
	w.table.Committed = w.committed
	w.logf("", "%v", p)
	for _, kind := range p.pages {
		w.addPage(kind)
	}
	for range p.processes {
		w.fleet = append(w.fleet, w.newProcess())
	}
	return w
}

// simulate runs a seed. It must be called in a synctest bubble.
func simulate(seed uint64, tracing bool) *journal {
	r := dice{rand.New(rand.NewPCG(seed, 0))}
	w := newWorld(newPlan(r), r, tracing)
	defer w.close()
	w.play()
	w.recover()
	return &w.journal
}

// play runs the plan's acts.
func (w *world) play() {
	for _, pause := range w.pauses {
		w.settle()
		w.skip(pause)
		for range 4 + w.dice.IntN(6) {
			w.burst()
		}
	}
}

// strikes decides whether a fault happens now.
func (w *world) strikes(f fault) bool {
	if !w.dice.chance(w.rates[f]) {
		return false
	}
	w.seen[string(f)]++
	return true
}

// has decides whether a request or a reply has a trait, if the plan does.
func (w *world) has(t trait, chance float64) bool {
	if !slices.Contains(w.traits, t) || !w.dice.chance(chance) {
		return false
	}
	w.seen[string(t)]++
	return true
}

// settle runs until nothing is left to do.
func (w *world) settle() {
	const patience = time.Hour
	idle := func() bool {
		return len(w.events) == 0 && !slices.ContainsFunc(w.fleet, func(p *process) bool { return p.active > 0 })
	}
	// A background render that is pausing before a retry shows only when it goes on.
	for busy := true; busy; busy = w.runUntil(time.Second, func() bool { return !idle() }) {
		if !w.runUntil(patience, idle) {
			w.violate(progress, "", "work is still under way after %v", patience)
			return
		}
	}
}

// skip lets a long time pass in which nobody comes.
func (w *world) skip(d time.Duration) {
	const lifecycle = 30 * day
	if d == 0 {
		return
	}
	w.logf("", "%v pass", d)
	w.runFor(d)
	w.collect(0.5)
	for _, u := range w.uploads {
		if time.Since(u.at) > lifecycle {
			w.bucket.Remove(u.key)
		}
	}
	if d > day { // a caller does not count on a key for long
		w.keys = nil
	}
}

// collect is time to live: it deletes each expired item with a chance.
func (w *world) collect(chance float64) {
	for _, it := range w.table.Items() {
		if ttl := it.Int("ttl"); ttl > 0 && ttl < time.Now().Unix() && w.dice.chance(chance) {
			w.seen["expired item deleted"]++
			w.logf(w.subjectOf(it.Key()), "TTL deletes %s", w.itemName(it.Key()))
			w.table.Remove(it.Key())
			w.guarded.collected(it)
		}
	}
}

func (w *world) loseBody(key string) {
	w.logf("", "S3 loses %s", w.alias("body", key))
	w.bucket.Remove(key)
	w.network.lost = append(w.network.lost, key)
}

// subjectOf names the page or the guarded key that an item belongs to, if any.
func (w *world) subjectOf(k fakeaws.Key) string {
	if strings.HasPrefix(k.PK, "IDEM#") {
		return guardSubject
	}
	if v, ok := w.variants[k.PK]; ok {
		return v.path
	}
	return ""
}

// close ends every goroutine, as a bubble demands.
func (w *world) close() {
	for _, p := range w.fleet {
		p.kill()
	}
	time.Sleep(time.Hour)
}
