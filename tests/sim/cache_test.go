package sim

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/regen/regen/isr"
)

// A cache is the origin's own, as a framework has. It keeps content for ever, unless
// the ledger says otherwise. It is written from the contract of [isr.LedgerQuery].
type cache struct {
	entries map[cacheKey]cacheEntry
	marks   map[*page][]isr.Mark // of its path and its tag
	ledger  isr.Ledger           // the last
	asking  bool
}

type cacheKey struct {
	*page
	build string
}

type cacheEntry struct {
	version int
	read    time.Time
	date    int64
}

// ledgerPatience is how long the origin waits for the ledger, before it does without its cache.
const ledgerPatience = 650 * time.Millisecond

// consultCache gives a shared render the content that is kept for it, if that can be
// trusted, and otherwise keeps its own. It returns how long that may take to decide.
func (w *world) consultCache(r *render, req *http.Request) time.Duration {
	// The header of any other page depends on its version, and has been settled by now.
	if r.own || r.probe || !r.steady() || r.validators || r.translated == atTimes {
		return 0
	}
	c, key := &w.cache, cacheKey{r.page, r.build}
	if c.entries == nil {
		c.entries, c.marks = map[cacheKey]cacheEntry{}, map[*page][]isr.Mark{}
	}
	asOf, _ := strconv.ParseInt(req.Header.Get("Regen-As-Of"), 10, 64) // without it, purges are missed
	informed := func() bool { return c.ledger.Number >= asOf && c.marks[r.page] != nil }
	own := cacheEntry{r.version, r.began, c.ledger.Number}
	decide := func() {
		if kept, ok := c.entries[key]; ok && informed() && c.trusts(r.page, kept) {
			r.version, r.cachedAt = kept.version, kept.read
			w.logf(r.path, "%v has version %d from the origin's cache, as of %d", r, kept.version, kept.date)
		} else {
			c.entries[key] = own
		}
	}
	if informed() || c.asking {
		decide()
		return 0
	}
	w.follow(r.page, decide)
	return ledgerPatience + time.Millisecond
}

func (c *cache) trusts(pg *page, e cacheEntry) bool {
	return e.date >= c.ledger.Floor && !slices.ContainsFunc(c.marks[pg], func(m isr.Mark) bool { return e.date < max(m.Soft, m.Hard) })
}

// follow asks any process for the ledger and a page's marks, and calls done once, answered or not.
func (w *world) follow(pg *page, done func()) {
	c, over := &w.cache, false
	end := func() {
		if !over {
			over, c.asking = true, false
			done()
		}
	}
	c.asking = true
	w.after(ledgerPatience, end)

	query := isr.LedgerQuery{Cursor: c.ledger.Cursor, Paths: []string{pg.path}, Tags: []string{pg.tag()}}
	var l isr.Ledger
	var err error
	pick(w.dice, w.fleet...).start("ledger", pg.path, func(ctx context.Context, a *actor) {
		l, err = a.process.isr.Ledger(ctx, query)
	}, func(a *actor) {
		w.logf(pg.path, "%s ends: number %d, floor %d, %d changed, all %t, error %v", a.name, l.Number, l.Floor, len(l.Changed), l.All, err)
		if err == nil && !over {
			w.demand(originCache, !l.Reset, pg.path, "%s was told that the ledger is another", a.name)
			c.apply(l, pg)
		}
		end()
	})
}

func (c *cache) apply(l isr.Ledger, asked *page) {
	changed := func(m isr.Mark) bool {
		return slices.ContainsFunc(m.Targets, func(target string) bool { return slices.Contains(l.Changed, target) })
	}
	for pg, marks := range c.marks {
		if l.All || slices.ContainsFunc(marks, changed) {
			delete(c.marks, pg)
		}
	}
	c.ledger, c.marks[asked] = l, slices.Concat(l.Paths, l.Tags)
}
