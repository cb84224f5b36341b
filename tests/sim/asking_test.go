package sim

import (
	"net/http"
	"slices"
	"time"
)

// checkOneRender demands a reason for each request for a page that may be stored,
// unless there is a storm.
func (w *world) checkOneRender(r *render) {
	switch {
	case r.probe:
		w.checkProbe(r)
	case w.weather == storm || r.lifetime == 0:
	case !r.own:
		w.checkBackoff(r)
		w.checkShared(r)
	case r.steady():
		v := r.actor.visit
		w.demand(oneRender, v != nil && w.mayGoOwn(v), r.path, "%v is %s's own, though a shared one would do", r, r.actor.name)
	}
}

// checkShared checks that the last shared render of r's variant has grown old, or
// that a purge or a release may apply to it.
func (w *world) checkShared(r *render) {
	for _, before := range slices.Backward(w.renders) {
		if before.variant != r.variant || before.own || before.probe {
			continue
		}
		// Until the Vary is known again, a variant has no one lease that all its renders take.
		if before.unrouted || r.unrouted || !before.storable() || w.forgetsVary(r) {
			return
		}
		if before.actor.keyed && before.actor.lostLease {
			return // a duplicate of its request was completed first, so it could not be published
		}
		// A render counts as older than a purge that ended just before its lease was taken.
		leased := before.began.Add(-time.Second)
		if r.assetOf != "" { // it may have been the last of many tries
			leased = before.actor.began.Add(-time.Second)
		}
		purge := w.purgedSince(r.page, leased)
		release := r.assetOf == "" && (w.releasedSince(leased) || w.superseded(before))
		old := time.Since(before.began) >= r.lifetime-time.Millisecond || r.lifetime > day && time.Since(w.start) > day
		w.demand(oneRender, !before.ended.IsZero() && (old || purge || release), r.path, "%v began, though %v would do", r, before)
		return
	}
}

// forgetsVary reports whether r follows a hint that the plain page's Vary has gone.
func (w *world) forgetsVary(r *render) bool {
	hinted := r.background || r.actor.visit == nil
	return hinted && r.language == "" && w.stored[r.variant]["vary"] != nil && slices.ContainsFunc(w.renders, func(other *render) bool {
		return other.untranslated() == r.variant && other.language != "" && !other.isTranslated()
	})
}

func (w *world) purgedSince(pg *page, since time.Time) bool {
	return slices.ContainsFunc(w.purges, func(pu *purge) bool {
		return slices.Contains(pu.pages, pg) && (pu.running > 0 || pu.ended.After(since))
	})
}

// storable reports whether the reply could become a page, if its request is shared.
func (r *render) storable() bool {
	return !r.isPrivate() && (r.status == http.StatusOK || r.status == http.StatusNotModified)
}

// mayGoOwn reports whether a visitor's own request is due, for a page that is
// always storable.
func (w *world) mayGoOwn(v *visit) bool {
	// While one visitor waits for a page, their process does not look for it again.
	awaited := slices.ContainsFunc(w.beside(v), func(other *visit) bool {
		return !other.bypasses && !other.foundPage || other != v && other.leased
	})
	first := awaited || !holdsPage(w.storedFor(v.visitor))
	switch {
	case v.apart(), w.mayBeGuessed(v):
		return true
	case w.mayBeMarked(v):
		// A member's marker binds all who could have left it, and strangers who waited for it.
		waited := w.rowChanged(v) || w.waitingSince(v).Before(v.began)
		return v.member() || v.ranged || v.head || waited
	case v.head:
		return first
	}
	return first && (v.member() || v.ranged) && v.leased
}

// mayBeGuessed reports whether v's process has seen enough members' replies at their path to take the next query for another.
func (w *world) mayBeGuessed(v *visit) bool {
	const streak = 3
	members := slices.DeleteFunc(slices.Clone(w.renders), func(r *render) bool {
		return r.page != v.page || r.actor.process != v.process || r.actor.visit == nil || !r.actor.visit.apart() || !r.actor.leased
	})
	return v.query != "" && len(members) >= streak && v.began.Sub(members[len(members)-1].began) < 2*time.Minute
}

// checkOneAsk demands a reason if r is not its visit's first request.
func (w *world) checkOneAsk(r *render) {
	v := r.actor.visit
	if v == nil || r.background {
		return
	}
	if len(v.renders) == 0 {
		w.seen[string(oneAsk)]++
		return
	}
	before := v.renders[len(v.renders)-1]
	reason := w.reasonToAskAgain(v, before, r)
	w.seen["asked again: "+reason]++
	w.demand(oneAsk, reason != "", r.path, "%s began %v, though it had %v", v.name, r, before)
}

// reasonToAskAgain says why the reply to before would not do for v, or returns "".
func (w *world) reasonToAskAgain(v *visit, before, r *render) string {
	particular := v.member() || v.ranged
	switch {
	case before.mislaid() && before.named && len(v.renders) < 2*assetTries: // of each kind
		return "another build's 404"
	case before.own:
		return ""
	case (before.status == http.StatusForbidden || before.mislaid()) && r.own:
		return "refusal"
	case before.isPrivate() && r.own && (particular || before.agent != browser):
		return "private, and not asked as the visitor would"
	case before.isPrivate() && r.own && before.status == http.StatusNotModified:
		return "private, with no body"
	case r.own && (before.failed() && v.member() || before.fault == originStalls && particular):
		return "failure, and not asked as the visitor would"
	case r.own && particular && v.process.thaw.After(before.began):
		return "paused past the render timeout"
	case v.lostLease && (before.abandoned || particular || before.status == http.StatusNotModified || len(w.network.lost) > 0):
		return "lost lease"
	case !before.suits(v.variant), v.apart() && r.own:
		return "another variant"
	case before.unrouted && v.ranged && r.own:
		return "no page to cut a range from, as the variant's old one stays"
	case (before.status == http.StatusNotModified || before.mislaid()) && (len(w.network.lost) > 0 || v.process.troubled(v.began)):
		return "no body to renew"
	}
	return ""
}
