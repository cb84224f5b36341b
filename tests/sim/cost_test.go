package sim

import (
	"slices"
	"time"
)

// backoff is the pause after the nth reply in a row from another build.
func backoff(n int) time.Duration { return min(firstBackoff<<min(n-1, 10), longestBackoff) }

// superseded reports whether r says that it is not of the current release.
func (w *world) superseded(r *render) bool { return r.named && r.build != w.current().id }

// checkBackoff checks that r has left the origin alone for long enough, after the replies
// of another build. A caller may ask at any time, and so may a visitor who has no page.
func (w *world) checkBackoff(r *render) {
	if r.actor.ordered || !r.steady() || r.translated != never && !r.ruled || !w.servable(r.page, w.stored[r.variant]) {
		return
	}
	var run []*render
	for _, before := range slices.Backward(w.renders) {
		if before.variant != r.variant || before.own || before.probe {
			continue
		}
		if since := before.began.Add(-time.Second); !w.superseded(before) || w.releasedSince(since) || w.purgedSince(r.page, since) {
			break
		}
		run = append(run, before)
	}
	if len(run) > 0 {
		waited := time.Since(run[0].began)
		w.demand(rolloutCost, waited >= backoff(len(run))-time.Millisecond, r.path, "%v began %v after the last of %d replies from another build", r, waited, len(run))
	}
}

// checkRolloutCost bounds what visitors have cost, for each variant that outlasts the run.
// Each release or purge costs a render, and one more for each backoff that fits in
// the time over which superseded builds answered.
func (w *world) checkRolloutCost() {
	for _, v := range w.askedFor() {
		if w.weather == storm || v.lifetime < time.Hour || v.assetOf != "" {
			continue
		}
		causes := 1 + len(w.releases)
		for _, pu := range w.purges {
			if slices.Contains(pu.pages, v.page) {
				causes++
			}
		}
		each := 1
		for left := w.mixed(); left > 0; each++ {
			left -= backoff(each)
		}
		var renders int
		for _, r := range w.renders {
			if r.variant == v && !r.own && !r.probe && !r.actor.ordered {
				renders++
			}
		}
		w.demand(rolloutCost, renders <= causes*each, v.path, "%s cost %d renders, and the limit is %d for each of %d causes", v.url(), renders, each, causes)
	}
}

// mixed returns the time from the first reply that named another build than was current, to the last.
func (w *world) mixed() time.Duration {
	var first, last time.Time
	for _, r := range w.renders {
		if r.contrary {
			if last = r.ended; first.IsZero() {
				first = r.began
			}
		}
	}
	return last.Sub(first)
}

// checkProbe checks that the fleet asks for the release once in a while. One who
// reads a release path may read it twice, and a queue may repeat or delay its message.
func (w *world) checkProbe(r *render) {
	if w.weather == storm || w.weather == gentle && w.queue != "" || r.actor.probed() {
		return
	}
	waited := time.Since(w.lastProbe)
	w.demand(rolloutCost, waited > probesApart-time.Second, "", "%v asks for the release, %v after the last time", r, waited)
	w.lastProbe = r.began
}

// probed reports whether the actor, or another with its message, has asked for the release.
func (a *actor) probed() bool {
	return slices.ContainsFunc(a.process.w.renders, func(r *render) bool {
		return r.probe && (r.actor == a || a.message != nil && r.actor.message == a.message)
	})
}
