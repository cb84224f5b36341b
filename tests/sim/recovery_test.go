package sim

import (
	"errors"
	"slices"
	"time"

	"github.com/regen/regen/idempotency"
)

// recover stops the faults, and checks that all comes right.
func (w *world) recover() {
	w.stopFaults()
	if w.weather == storm && w.dice.chance(0.5) {
		w.checkTakeover()
	}
	w.settle()
	if w.weather != storm {
		w.checkNothingHeld(progress, time.UnixMilli(0))
	}

	for _, pg := range w.site {
		for pg.private == atTimes && pg.private.in(pg.version) {
			w.edit(pg) // and only its replies will say so
		}
	}
	w.runFor(longestBackoff + 2*w.maxSkew())
	w.setClocksRight()
	for _, pg := range w.site {
		if pg.lifetime == 0 {
			continue
		}
		// Under a rule any reply looks storable, so a HEAD is not taken as a sign.
		if v := w.anyVisitor(pg); !v.apart() && !v.crawler && (!v.head || !pg.ruled) {
			w.checkBecomesFresh(endsAHit, v)
		}
		w.checkBecomesFresh(liveness, stranger(pg))
	}
	w.settle()
	if w.releases == nil && w.dice.chance(0.25) { // whose limits allow for no probes
		w.checkFewWrites(pick(w.dice, floods...))
	}
	w.checkNothingHeld(liveness, time.Now().Add(-2*w.maxSkew()))
	w.guarded.checkHistories(w)

	// All that is left is garbage, but for the ledger's head and the release.
	w.runFor(400 * day)
	w.collect(1)
	for _, it := range w.table.Items() {
		w.demand(liveness, it.Text("sk") == "HEAD" || isRelease(it), "", "%s never expires", w.itemName(it.Key()))
	}
}

func (w *world) stopFaults() {
	w.logf("", "faults stop")
	w.rates, w.network.down = nil, ""
}

// setClocksRight is needed for hits: a clock that is ahead of another by a lifetime finds its pages stale.
func (w *world) setClocksRight() {
	for _, p := range w.fleet {
		p.steppedBy += time.Duration(p.offset.Swap(0)).Abs()
	}
}

// checkTakeover kills the whole fleet in mid-work. One lease later, by the clock
// that was furthest ahead, nothing may stand in the way of a new process.
func (w *world) checkTakeover() {
	for _, p := range slices.Clone(w.fleet) {
		p.crash()
	}
	w.queueHeld = true
	defer func() { w.queueHeld = false }()
	w.runFor(w.lease + w.ahead + time.Millisecond)

	p := w.fleet[0]
	var orders []*order
	for _, key := range w.keys[max(len(w.keys)-2, 0):] {
		orders = append(orders, key.orders...)
	}
	for _, pg := range w.site {
		orders = append(orders, w.request(pg, false, nil))
	}
	for _, o := range orders {
		at := w.submit(p, o)
		// A forced request or a purge would wait its turn, so it is the time that tells.
		const enough = 1500 * time.Millisecond
		ended := w.await(at.actor, enough)
		w.demand(progress, ended && !isInProgress(at.err), at.subject, "%s was held up a lease after the fleet crashed", at.name)
	}
	for _, key := range w.guarded.keys {
		c := w.guardedCall(p, key, key.input, 0)
		w.await(c.actor, time.Minute)
		w.demand(progress, !errors.Is(c.err, idempotency.ErrInProgress), guardSubject, "%s was held up a lease after the fleet crashed", c.name)
	}
}

// checkBecomesFresh has visitors of one kind come to each of two processes until
// they have a hit.
func (w *world) checkBecomesFresh(promised promise, kind visitor) {
	const visits, apart = 5, 1100 * time.Millisecond
	for _, p := range w.fleet[:2] {
		var v *visit
		for range visits {
			v = w.visit(p, kind)
			if w.runFor(apart); v.ended.IsZero() && !w.await(v.actor, apart) || v.label() == "HIT" {
				break
			}
		}
		w.demand(promised, v.label() == "HIT", kind.path, "%s is not fresh on %s after %d visits", kind.url(), p.name, visits)
	}
}

// checkNothingHeld checks that no lease or claim lasts beyond a time.
func (w *world) checkNothingHeld(p promise, beyond time.Time) {
	for _, it := range w.table.Items() {
		until := it.Int("lease_expires_ms")
		if it.Text("status") == "STARTED" || it.Text("run_state") == "running" {
			until = it.Int("deadline_ms")
		}
		w.demand(p, until <= beyond.UnixMilli(), w.subjectOf(it.Key()), "%s is still held, and nobody is working", w.itemName(it.Key()))
	}
}
