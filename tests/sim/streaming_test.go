package sim

import "time"

// checkStreamed checks that the visitor whose render it was did not have to wait
// for all of a slow body to get its start.
func (w *world) checkStreamed(v *visit, r *render) {
	const soon = 100 * time.Millisecond
	if w.weather == storm || r.owner().actor != v.actor || r.answered.IsZero() || r.pause < soon || v.slow {
		return
	}
	// A part is cut from the stored page, and only the whole body shows whose a cookie is.
	if !r.own && (v.head || v.ranged || v.member() && r.setsCookie) {
		return
	}
	w.demand(streams, !v.flushed.IsZero() && v.flushed.Sub(r.answered) < soon, v.subject, "%s got nothing of %v until it ended", v.name, r)
}

// checkPrompt is called when r is published, which its visitor must not hold up.
func (w *world) checkPrompt(r *render) {
	if v := r.actor.visit; w.weather != storm && v != nil && v.slow && !r.background {
		w.demand(streams, time.Since(r.began) < r.takes+w.lease, r.path, "%v was not published until %s had read it", r, v.name)
	}
}
