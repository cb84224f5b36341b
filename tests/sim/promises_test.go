package sim

import (
	"errors"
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
	exactlyOnce      promise = "exactly-once"
	atMostOnce       promise = "at-most-once"

	oneAsk    promise = "one-ask"    // a visit asks the origin once
	endsAHit  promise = "ends-a-hit" // whoever asks for a storable page
	streams   promise = "streams"    // a slow body holds up no visitor, and a slow visitor no publish
	fewWrites promise = "few-writes" // for what cannot be stored

	rolloutEnds promise = "rollout-ends" // with the build that runs current, and its pages hits
	rolloutCost promise = "rollout-cost" // in renders and probes
	noFlapping  promise = "no-flapping"  // the current release changes only for a reason
	oldBuild    promise = "old-build"    // its pages are never fresh
	assetsStay  promise = "assets-stay"  // whichever build answers
	originCache promise = "origin-cache" // one that follows the ledger keeps the promise of a purge

	freshness    promise = "freshness" // a page that is long past its lifetime is not given out as new
	liveness     promise = "liveness"
	linearizable promise = "linearizable"
	noPanic      promise = "no-panic" // nor a call that AWS would refuse as malformed
)

// promises are those whose cases are counted.
var promises = []promise{
	oneRender, noStaleOverwrite, atomicPublish, replay, noWaiting, progress, purged, privacy, failOpen, failClosed, exactlyOnce, atMostOnce,
	oneAsk, endsAHit, streams, fewWrites, freshness, liveness, linearizable,
	rolloutEnds, rolloutCost, noFlapping, oldBuild, assetsStay, originCache,
}

// demand checks one case of a promise, and counts it, so that a checker which
// never applies is noticed.
func (w *world) demand(p promise, holds bool, subject, format string, args ...any) {
	w.seen[string(p)]++
	if !holds {
		w.violate(p, subject, format, args...)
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
		subject := w.subject(x)
		w.checkKeptItem(x.owner, subject, c.New)
		switch {
		case c.Key.SK == "META" && c.New.Text("generation") != c.Old.Text("generation"):
			w.checkPublish(x.owner, c, changes)
		case c.Key.SK == "LOCK" && c.New != nil && c.New.Text("lease_token") != c.Old.Text("lease_token"):
			if w.holders[c.Key.PK] = x.owner; x.actor != nil {
				x.actor.leased = true
			}
			w.demand(progress, w.weather == storm || c.Old == nil, subject, "%v took over a lease that no crash had left", x.owner)
		case isRelease(c.New):
			w.checkRelease(x.owner, c)
		case strings.HasPrefix(c.Key.SK, "REQ#"):
			w.checkRecord(x.owner, subject, c, changes)
		}
		w.landCopies(c.Key)
	}
}

func (w *world) checkPublish(by owner, meta fakeaws.Change, with []fakeaws.Change) {
	as, known := w.variants[meta.Key.PK]
	if !known {
		w.violate(atomicPublish, "", "%v published %s %s, which nobody asked for", by, meta.New.Text("url"), meta.New.Text("variant"))
		return
	}
	subject := as.path
	if by.actor != nil {
		by.actor.published = true
	}
	holder := w.holders[meta.Key.PK]
	w.demand(noStaleOverwrite, holder == by, subject, "%v published, though %v had taken the lease", by, holder)
	w.demand(atomicPublish, slices.ContainsFunc(with, func(c fakeaws.Change) bool {
		// A row that only leads to a variant completes its request with that variant.
		return c.New.Text("status") == "COMPLETED" && (c.New.Text("result_s3_key") == meta.New.Text("s3_key") || meta.New.Text("kind") == "vary")
	}), subject, "%v published, and completed no request in the same write", by)

	w.stored[as] = meta.New
	if meta.New.Text("kind") == "pass" {
		w.checkMarker(by, as)
	}
	if meta.New.Text("kind") != "page" {
		return
	}
	r, old := w.render(renderIn(meta.New)), w.render(renderIn(meta.Old))
	if r == old && r.assetOf != "" && meta.New.Text("s3_key") == meta.Old.Text("s3_key") {
		return // an asset is kept as it is when another build lacks it
	}
	w.demand(noStaleOverwrite, old == nil || old.id < r.id, subject, "%v put %v over %v", by, r, old)
	w.demand(privacy, !r.own && r.storable(), subject, "%v stored %v, which is not for everyone", by, r)
	w.checkPrompt(r)
	if key := meta.New.Text("s3_key"); !slices.Contains(w.network.lost, key) {
		object, _ := w.bucket.Object(key)
		body, err := entity.Parse(object)
		w.demand(atomicPublish, err == nil && string(body.Plain()) == r.body() && r.suits(as), subject,
			"%v published %v as %s in %q, with the body %q", by, r, as.url(), as.language, body.Plain())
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
		record := w.table.Item(fakeaws.Key{PK: variant{page: o.page}.partition(), SK: "REQ#" + o.request.Key})
		w.demand(progress, record.Text("status") == "COMPLETED", m.subject, "%s dropped message %s, whose request is not complete", a.name, m.ID)
	}
}
