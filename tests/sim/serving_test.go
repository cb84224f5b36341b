package sim

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/regen/regen/tests/sim/fakeaws"
)

// checkVisit checks what a visitor got, which is the reply of r, or regen's own.
func (w *world) checkVisit(v *visit, r *render) {
	w.checkPrivacy(v, r)
	if v.hungUp {
		return
	}
	w.checkAsset(v)
	ok := v.served()
	if !slices.ContainsFunc(v.renders, (*render).failed) && (r == nil || !r.mislaid()) && v.process.thaw.Before(v.began) {
		w.demand(failOpen, ok, v.subject, "%s got no page, and the origin did not fail it", v.name)
	}
	if ok {
		whole := r != nil && r.suits(v.variant) && v.body == v.partOf(r.body())
		if w.demand(atomicPublish, whole, v.subject, "%s got the body %q", v.name, v.body); whole {
			w.checkPurges(v, r)
			w.checkBuild(v, r)
			w.checkAge(v, r)
			w.checkStreamed(v, r)
		}
	}
	if w.mustNotWait(v) {
		w.demand(noWaiting, !v.wrote && (v.label() == "HIT" || v.label() == "STALE"), v.subject, "%s waited, though render %d could be served", v.name, renderIn(v.found))
	}
}

// failed reports whether the origin let its visitor down. One that stalls does not.
func (r *render) failed() bool { return r.fault != "" && r.fault != originStalls }

// served reports whether the visitor got a status that the origin has for them.
func (v *visit) served() bool {
	return !v.aborted && (v.code == cmp.Or(v.status, http.StatusOK) ||
		v.code == http.StatusPartialContent && v.ranged ||
		v.code == http.StatusForbidden && v.crawler)
}

// partOf returns what the visitor should have of a body.
func (v *visit) partOf(body string) string {
	switch {
	case v.head:
		return ""
	case v.code == http.StatusPartialContent:
		return body[firstByte:]
	}
	return body
}

// checkPurges checks that r, which v was served, does not predate a purge that
// has had time to arrive.
func (w *world) checkPurges(v *visit, r *render) {
	p := v.process
	for _, pu := range w.purges {
		if !w.binds(pu, v) || formMisses(pu, r) {
			continue
		}
		// Without the store, a page may be served for want of a better, but not as fresh.
		excused := v.label() == "STALE" && pu.soft || v.label() != "HIT" && p.troubled(w.waitingSince(v))
		w.demand(purged, r.began.After(pu.began) || excused, v.subject, "%s got %v as %s, after the purge that was acknowledged at %.6f",
			v.name, r, v.label(), pu.acked.Sub(w.start).Seconds())
		if !r.cachedAt.IsZero() && !pu.byForm { // an origin knows of its own forms
			w.demand(originCache, r.cachedAt.After(pu.began) || excused, v.subject, "%s got %v as %s, which the origin had kept from before the purge of %.6f",
				v.name, r, v.label(), pu.began.Sub(w.start).Seconds())
		}
	}
}

// formMisses reports whether a form was posted during a render that it had no way
// to know of: a query that was last found unstorable leaves no trace beforehand.
func formMisses(pu *purge, r *render) bool {
	return pu.byForm && r.overMarker && r.query != "" && pu.began.Before(r.ended.Add(time.Second))
}

// binds reports whether a purge of v's page had had time to arrive when v did.
func (w *world) binds(pu *purge, v *visit) bool {
	lag := max(w.lag, 0)
	// A form leaves its page to a purge that is under way, which its process may hear of only as others do.
	left := pu.byForm && slices.ContainsFunc(w.purges, func(other *purge) bool {
		return other != pu && slices.Contains(other.pages, v.page) && other.began.Before(pu.acked) && (other.running > 0 || other.ended.After(pu.began))
	})
	if pu.by == v.process && !left {
		lag = 0
	}
	// Virtual time has no monotonic clock, so here a step of the clock stretches the lag.
	return slices.Contains(pu.pages, v.page) && !pu.acked.IsZero() && !v.began.Before(pu.acked.Add(lag+v.process.steppedBy))
}

// checkAge allows for the longest that a render, its publish and a wrong clock can take.
func (w *world) checkAge(v *visit, r *render) {
	const slack = 2 * time.Minute
	if age := v.began.Sub(r.began); v.label() != "STALE" {
		w.demand(freshness, age < v.lifetime+slack, v.subject, "%s got %v as %s, at the age of %v", v.name, r, v.label(), age)
	}
}

// servable reports whether no clock can doubt that a page's META may be served,
// at least as stale.
func (w *world) servable(pg *page, meta fakeaws.Item) bool {
	r := w.render(renderIn(meta))
	if r == nil || pg.stale == 0 && pg.lifetime < day || time.Since(r.began) > pg.lifetime+pg.stale-2*w.maxSkew() || len(w.network.lost) > 0 {
		return false
	}
	// A hard purge takes that away, unless the render is known to follow every purge.
	issued := w.table.Item(fakeaws.Key{PK: "LEDGER", SK: "HEAD"}).Int("issued")
	return meta.Int("as_of") == issued || !slices.ContainsFunc(w.purges, func(pu *purge) bool { return (!pu.soft || pg.stale == 0) && slices.Contains(pu.pages, pg) })
}

// mustNotWait reports whether there was a page for v from its start to its end.
// It may also wait with an earlier visitor for whom there was none.
func (w *world) mustNotWait(v *visit) bool {
	// Behind a marker, the page is found under the lease, or after an own reply.
	leased := slices.ContainsFunc(w.beside(v), func(other *visit) bool { return other.leased })
	if (v.label() == "BYPASS" || leased && len(v.renders) == 0) && w.mayBeMarked(v) || w.mayBeResting(v) {
		return false
	}
	if now := w.storedFor(v.visitor); !holdsPage(now) || now.Key() != v.found.Key() {
		return false // it has turned private, or begun to vary
	}
	return !v.process.troubled(w.waitingSince(v)) &&
		!slices.ContainsFunc(w.beside(v), func(other *visit) bool { return !w.servable(v.page, other.found) })
}

// mayBeMarked reports whether v's process may still have a marker in memory, whatever
// the table has by now.
func (w *world) mayBeMarked(v *visit) bool {
	return slices.ContainsFunc(w.renders, func(r *render) bool {
		unstorable := !r.storable() || r.fault != "" || r.forMembers && r.own && (r.actor.leased || w.weather == storm)
		return r.untranslated() == v.untranslated() && unstorable && v.began.Sub(r.began) < markerLife+r.takes+time.Minute
	})
}

// mayBeResting reports whether v made their own request because a render had just failed, and
// another visitor had used their process's one read of the row in that second.
func (w *world) mayBeResting(v *visit) bool {
	const failureRest = 10 * time.Second
	slack := 2*w.maxSkew() + v.process.steppedBy
	failed := slices.ContainsFunc(w.renders, func(r *render) bool {
		return r.untranslated() == v.untranslated() && !r.own && (r.fault != "" || r.contrary) && v.began.Sub(r.began) < failureRest+r.takes+time.Minute+slack
	})
	preceded := slices.ContainsFunc(w.visits, func(other *visit) bool {
		return other != v && other.process == v.process && other.untranslated() == v.untranslated() && (other.ended.IsZero() || v.began.Sub(other.ended) < time.Second+slack)
	})
	return len(v.renders) > 0 && v.renders[0].own && failed && preceded
}

// beside returns the visits, v among them, with which v may have shared a call.
func (w *world) beside(v *visit) (visits []*visit) {
	for _, other := range w.visits {
		if other.process == v.process && other.untranslated() == v.untranslated() && (other.ended.IsZero() || other.ended.After(v.began)) || other == v {
			visits = append(visits, other)
		}
	}
	return visits
}

func (w *world) waitingSince(v *visit) time.Time { return w.beside(v)[0].began }
