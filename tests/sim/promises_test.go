package sim

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/regen/regen/internal/entity"
	"github.com/regen/regen/isr"
	"github.com/regen/regen/tests/sim/fakeaws"
)

// A promise is what a checker holds regen to.
type promise string

const (
	oneRender        promise = "one-render"
	noStaleOverwrite promise = "no-stale-overwrite"
	atomicPublish    promise = "atomic-publish"
	replay           promise = "replay"
	noWaiting        promise = "no-waiting"
	progress         promise = "progress"
	purged           promise = "purge"
	privacy          promise = "privacy"
	failOpen         promise = "fail-open"
	failClosed       promise = "fail-closed"

	freshness    promise = "freshness" // a page that is long past its lifetime is not given out as new
	liveness     promise = "liveness"
	linearizable promise = "linearizable"
	noPanic      promise = "no-panic" // nor a call that AWS would refuse as malformed
)

// promises are those whose cases are counted.
var promises = []promise{
	oneRender, noStaleOverwrite, atomicPublish, replay, noWaiting, progress, purged, privacy, failOpen, failClosed,
	freshness, liveness, linearizable,
}

// demand checks one case of a promise, and counts it, so that a checker which
// never applies is noticed.
func (w *world) demand(p promise, holds bool, subject, format string, args ...any) {
	w.seen[string(p)]++
	if !holds {
		w.violate(p, subject, format, args...)
	}
}

// checkOneRender demands a reason for each request to the origin, unless there is
// a storm: the render before it has grown old, or a purge may apply to that.
func (w *world) checkOneRender(r *render) {
	pg := r.page
	if w.weather == storm || pg.lifetime == 0 || r.credentials {
		return
	}
	for _, before := range slices.Backward(w.renders) {
		// A first visit with cookies is followed by an anonymous render.
		if before.variant() != r.variant() || before.credentials || before.forwarded || before.personal() && before.actor == r.actor {
			continue
		}
		// Until the Vary is known again, a variant has no one lease that all its renders take.
		if before.varyExpired || r.varyExpired {
			return
		}
		// A render counts as older than a purge that ended just before its lease was taken.
		since := before.actor.renders[0].began.Add(-time.Second)
		purge := slices.ContainsFunc(w.purges, func(pu *purge) bool {
			return slices.Contains(pu.pages, pg) && (pu.running > 0 || pu.ended.After(since))
		})
		old := time.Since(before.began) >= pg.lifetime-time.Millisecond || pg.lifetime > day && time.Since(w.start) > day
		w.demand(oneRender, purge && r.forwarded || !before.ended.IsZero() && (old || purge), pg.path, "%v began, though %v would do", r, before)
		return
	}
}

// committed checks each write to the table.
func (w *world) committed(changes []fakeaws.Change) {
	x := w.network.serving
	if w.tracing {
		var words []string
		for _, c := range changes {
			words = append(words, w.describeChange(c))
		}
		w.logf(w.subject(x), "%v writes %s", x.owner, strings.Join(words, "; "))
	}
	w.guarded.committed(x.storeCall)
	for _, c := range changes {
		switch subject := w.subject(x); {
		case c.Key.SK == "META" && c.New.Text("generation") != c.Old.Text("generation"):
			w.checkPublish(x.owner, c, changes)
		case c.Key.SK == "LOCK" && c.New != nil && c.New.Text("lease_token") != c.Old.Text("lease_token"):
			w.holders[c.Key.PK] = x.owner
			w.demand(progress, w.weather == storm || c.Old == nil, subject, "%v took over a lease that no crash had left", x.owner)
		case strings.HasPrefix(c.Key.SK, "REQ#"):
			w.checkRecord(x.owner, subject, c, changes)
		}
		w.landCopies(c.Key)
	}
}

func (w *world) checkPublish(by owner, meta fakeaws.Change, with []fakeaws.Change) {
	subject := meta.New.Text("url")
	if by.actor != nil {
		by.actor.published = true
	}
	holder := w.holders[meta.Key.PK]
	w.demand(noStaleOverwrite, holder == by, subject, "%v published, though %v had taken the lease", by, holder)
	w.demand(atomicPublish, slices.ContainsFunc(with, func(c fakeaws.Change) bool {
		return c.New.Text("status") == "COMPLETED" && c.New.Text("result_s3_key") == meta.New.Text("s3_key")
	}), subject, "%v published, and completed no request in the same write", by)

	w.stored[variantOf(meta.New)] = meta.New
	if meta.New.Text("kind") != "page" {
		return
	}
	r, old := w.render(renderIn(meta.New)), w.render(renderIn(meta.Old))
	w.demand(noStaleOverwrite, old == nil || old.id < r.id, subject, "%v put %v over %v", by, r, old)
	w.demand(privacy, !r.personal() && !strings.Contains(meta.New.Text("headers"), "Set-Cookie"), subject, "%v stored %v, which is personal", by, r)
	if key := meta.New.Text("s3_key"); !slices.Contains(w.network.lost, key) {
		object, _ := w.bucket.Object(key)
		body, err := entity.Parse(object)
		w.demand(atomicPublish, err == nil && string(body.Plain()) == r.body() && r.variant() == variantOf(meta.New), subject,
			"%v published %v as %s with the body %q", by, r, variantOf(meta.New), body.Plain())
	}
}

func (w *world) checkRecord(by owner, subject string, c fakeaws.Change, with []fakeaws.Change) {
	was, is := c.Old.Text("status"), c.New.Text("status")
	expired := c.Old.Int("ttl") <= time.Now().Add(w.maxSkew()).Unix()
	if generation := c.New.Text("generation"); is == "COMPLETED" && generation != "" {
		w.demand(atomicPublish, slices.ContainsFunc(with, func(c fakeaws.Change) bool {
			return c.Key.SK == "META" && c.New.Text("generation") == generation
		}), subject, "%v completed a request with a generation that it did not publish in the same write", by)
	}
	if !strings.HasPrefix(c.Key.SK, "REQ#auto-") {
		w.demand(replay, was != "COMPLETED" || expired, subject, "%v changed the record of a completed request", by)
	}
	if takenOver := was == "STARTED" && c.Old.Text("attempt_token") != c.New.Text("attempt_token"); takenOver && w.weather != storm {
		w.demand(progress, c.Old.Int("deadline_ms") == 0, subject, "%v took over a claim that no crash had left", by)
	}
}

// checkVisit checks what a visitor got, which is the reply of r, or regen's own.
func (w *world) checkVisit(v *visit, r *render) {
	subject, p := v.subject, v.process
	if v.hungUp {
		return
	}
	ok := v.reply.Code == http.StatusOK && !v.aborted
	if !slices.ContainsFunc(v.renders, func(r *render) bool { return r.fault != "" }) && p.thaw.Before(v.began) {
		w.demand(failOpen, ok, subject, "%s got no page, and the origin did not fail it", v.name)
	}
	if r != nil {
		personal := r.personal() || v.reply.Header()["Set-Cookie"] != nil
		w.demand(privacy, !personal || r.actor == v.actor, subject, "%s got %v, which was for %s", v.name, r, r.actor.name)
	}
	if ok {
		whole := r != nil && r.variant() == v.page.path+v.language && v.reply.Body.String() == r.body()
		if w.demand(atomicPublish, whole, subject, "%s got the body %q", v.name, v.reply.Body); whole {
			w.checkPurges(v, r)
			w.checkAge(v, r)
		}
	}
	if w.mustNotWait(v) {
		w.demand(noWaiting, !v.wrote && (v.label() == "HIT" || v.label() == "STALE"), subject, "%s waited, though render %d could be served", v.name, renderIn(v.found))
	}
}

// checkPurges checks that r, which v was served, does not predate a purge that
// has had time to arrive.
func (w *world) checkPurges(v *visit, r *render) {
	p := v.process
	for _, pu := range w.purges {
		// Virtual time has no monotonic clock, so here a step of the clock stretches the lag.
		lag := max(w.lag, 0)
		if pu.by == p {
			lag = 0
		}
		if !slices.Contains(pu.pages, v.page) || pu.acked.IsZero() || v.began.Before(pu.acked.Add(lag+p.steppedBy)) {
			continue
		}
		// Without the store, a page may be served for want of a better, but not as fresh.
		excused := v.label() == "STALE" && pu.soft || v.label() != "HIT" && p.troubled(w.waitingSince(v))
		w.demand(purged, r.began.After(pu.began) || excused, v.subject, "%s got %v as %s, after the purge that was acknowledged at %.6f",
			v.name, r, v.label(), pu.acked.Sub(w.start).Seconds())
	}
}

// checkAge allows for the longest that a render, its publish and a wrong clock can take.
func (w *world) checkAge(v *visit, r *render) {
	const slack = 2 * time.Minute
	if age := v.began.Sub(r.began); v.label() != "STALE" {
		w.demand(freshness, age < v.page.lifetime+slack, v.subject, "%s got %v as %s, at the age of %v", v.name, r, v.label(), age)
	}
}

// servable reports whether no clock can doubt that a page's META may be served,
// at least as stale.
func (w *world) servable(pg *page, meta fakeaws.Item) bool {
	r := w.render(renderIn(meta))
	if r == nil || pg.stale == 0 || time.Since(r.began) > pg.lifetime+pg.stale-2*w.maxSkew() || len(w.network.lost) > 0 {
		return false
	}
	// A hard purge takes that away, unless the render is known to follow every purge.
	issued := w.table.Item(fakeaws.Key{PK: "LEDGER", SK: "HEAD"}).Int("issued")
	return meta.Int("as_of") == issued || !slices.ContainsFunc(w.purges, func(pu *purge) bool { return !pu.soft && slices.Contains(pu.pages, pg) })
}

// mustNotWait reports whether there was a page for v from its start to its end.
// It may also wait with an earlier visitor for whom there was none.
func (w *world) mustNotWait(v *visit) bool {
	return !v.process.troubled(w.waitingSince(v)) &&
		!slices.ContainsFunc(w.beside(v), func(other *visit) bool { return !w.servable(v.page, other.found) })
}

// beside returns the visits, v among them, with which v may have shared a call.
func (w *world) beside(v *visit) (visits []*visit) {
	for _, other := range w.visits {
		if other.process == v.process && other.page == v.page && (other.ended.IsZero() || other.ended.After(v.began)) || other == v {
			visits = append(visits, other)
		}
	}
	return visits
}

func (w *world) waitingSince(v *visit) time.Time { return w.beside(v)[0].began }

// checkAttempt checks the answer to a request or a purge.
func (w *world) checkAttempt(at *attempt) {
	if w.weather != storm && at.published {
		w.demand(progress, at.err == nil, at.subject, "%s published, and was told: %v", at.name, at.err)
	}
	key := at.key
	if key == nil {
		return
	}
	w.checkKey(at.actor, at.order, at.err)
	if !key.done.IsZero() && key.done.Before(at.began) {
		w.demand(replay, len(at.renders) == 0 && (at.replayed || at.err != nil), at.subject, "%s ran %s again", at.name, key.name)
	}
	if at.err != nil {
		return
	}
	w.checkClosed(at.actor)
	if key.done.IsZero() {
		key.done, key.result = time.Now(), at.result
	}
	w.demand(replay, at.result == key.result, at.subject, "%s got another result for %s than the first", at.name, key.name)
}

// checkKey checks that a key serves one order, and is refused only for others.
func (w *world) checkKey(a *actor, o *order, err error) {
	key := o.key
	switch {
	case errors.Is(err, isr.ErrKeyReused):
		w.demand(replay, len(key.orders) > 1 && key.accepted != o && len(a.renders) == 0, "", "%s was wrongly refused %s", a.name, key.name)
	case err == nil || len(a.renders) > 0:
		w.demand(replay, key.accepted == nil || key.accepted == o, "", "%s used %s, which was taken by: %v", a.name, key.name, key.accepted)
		key.accepted = o
	}
}

// checkClosed is called when an actor does its work, or is told that it is done.
func (w *world) checkClosed(a *actor) {
	if a.keyed {
		w.demand(failClosed, a.answered, a.subject, "%s worked under a key without the table", a.name)
	}
}

// checkDone checks that a request which leaves the queue is on record as done.
func (w *world) checkDone(a *actor, m *message) {
	if o := m.order; o != nil && o.request != nil {
		record := w.table.Item(fakeaws.Key{PK: o.page.partitions()[0], SK: "REQ#" + o.request.Key})
		w.demand(progress, record.Text("status") == "COMPLETED", m.subject, "%s dropped message %s, whose request is not complete", a.name, m.ID)
	}
}
