package sim

import (
	"fmt"
	"net/http"
	"time"
)

// A flood is many requests to one process, of which nothing can be stored.
type flood struct {
	name   string
	writes int           // the most calls to the table and the bucket that it may cost
	apart  time.Duration // from one reply to the next request
	// prepare returns what starts the nth request.
	prepare func(*world, *process) (start func(n int) *actor)
}

// floodSize is enough that one write for each request would pass every limit.
const floodSize = 40

var floods = []flood{
	{"visits to a private page", 4, 30 * time.Second, func(w *world, p *process) func(int) *actor {
		pg := w.addPage(pageKind{path: "/my/inbox", private: always})
		return func(int) *actor { return w.visitAt(p, pg, "") }
	}},
	{"queries of a private search", 12, 0, func(w *world, p *process) func(int) *actor {
		pg := w.addPage(pageKind{path: "/my/search", private: always})
		return func(n int) *actor { return w.visitAt(p, pg, fmt.Sprint(keptParameter, "=", n)) }
	}},
	{"URLs that are not found", 30, 0, func(w *world, p *process) func(int) *actor {
		return func(n int) *actor {
			return w.visitAt(p, w.addPage(pageKind{path: fmt.Sprint("/old/", n), status: http.StatusNotFound}), "")
		}
	}},
	{"visits to a page that is overloaded", 14, 0, func(w *world, p *process) func(int) *actor {
		pg := w.addPage(pageKind{path: "/api/busy", status: http.StatusTooManyRequests})
		return func(int) *actor { return w.visitAt(p, pg, "") }
	}},
	{"POSTs to a page that the first has purged", 4, 0, func(w *world, p *process) func(int) *actor {
		pg := w.addPage(pageKind{path: "/app/vote", cacheControl: lasting, lifetime: time.Hour, translated: always})
		for _, language := range languages {
			w.visit(p, visitor{variant: variant{pg, "", language}})
			w.settle()
		}
		return func(int) *actor {
			return w.sendPost(p, w.newPerson().request(http.MethodPost, pg.path, ""), func() {})
		}
	}},
}

// visitAt starts the visit of any visitor to one URL.
func (w *world) visitAt(p *process, pg *page, query string) *actor {
	v := w.anyVisitor(pg)
	v.query = query
	return w.visit(p, v).actor
}

// checkFewWrites sends a flood, one request after another. The faults have stopped.
func (w *world) checkFewWrites(f flood) {
	w.logf("", "a flood of %s", f.name)
	start := f.prepare(w, w.fleet[0])
	before := w.network.writes
	for n := range floodSize {
		w.await(start(n), time.Minute)
		w.runFor(f.apart)
	}
	w.settle()
	writes := w.network.writes - before
	w.demand(fewWrites, writes <= f.writes, "", "%d %s cost %d writes, and the limit is %d", floodSize, f.name, writes, f.writes)
}

const markerLife = time.Hour

// A marker is a note in the table that a variant cannot be stored.
type marker struct {
	began   time.Time // the work that left it
	byScout bool      // after an own request
}

// checkMarker demands a reason to write a marker again, for a page that is always private.
func (w *world) checkMarker(by owner, as variant) {
	if w.weather == storm || as.private != always {
		return
	}
	m := marker{began: time.Now()}
	if a := by.actor; a != nil && len(a.renders) > 0 {
		m = marker{a.began, a.renders[0].own}
	}
	old := w.markers[as]
	w.markers[as] = m
	// A caller may ask for a render at any time, and a scout's marker does not bind strangers.
	asked := by.actor != nil && by.actor.visit == nil
	w.demand(fewWrites, asked || old.byScout && !m.byScout || time.Since(old.began) >= markerLife || w.purgedSince(as.page, old.began) || w.releasedSince(old.began), as.path,
		"%v wrote a marker over one that would do", by)
}
