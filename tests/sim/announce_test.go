package sim

import (
	"context"
	"time"

	"github.com/regen/regen/isr"
)

// announce tells any process of a build and its asset.
func (w *world) announce(build string, ifNew bool, done func(isr.ReleaseResult)) *actor {
	release := isr.Release{ID: build, IfNew: ifNew, Assets: []string{w.asset(build).path}}
	var result isr.ReleaseResult
	var err error
	a := pick(w.dice, w.fleet...).start("announce", "", func(ctx context.Context, a *actor) {
		result, err = a.process.isr.Announce(ctx, release, w.origin(a))
	}, func(a *actor) {
		w.logf("", "%s ends: %s is current, %d assets missing, error %v", a.name, result.Current, result.MissingAssets, err)
		if err == nil {
			done(result)
		}
	})
	a.announces = &release
	w.logf("", "%s announces %+v", a.name, release)
	return a
}

// startInstance does what an adapter does: for as long as its instance runs, it
// announces its build until that is current and has its assets stored.
func (w *world) startInstance(build string) {
	if !w.byAdapter {
		return
	}
	var content bool
	var again func()
	again = func() {
		if !content && w.builds.runs(build) {
			w.announce(build, true, func(r isr.ReleaseResult) { content = r.Current == build && r.MissingAssets == 0 })
			w.after(10*time.Second, again)
		}
	}
	w.after(w.dice.between(0, time.Second), again)
}

// declare does what an operator does: it announces a build, amid other
// activity, and again if that is not acknowledged.
func (w *world) declare(build string) {
	for acked := !w.byOperator; !acked; {
		a := w.announce(build, false, func(r isr.ReleaseResult) {
			acked = true
			w.demand(rolloutEnds, r.Current == build, "", "an operator announced %s, and %s is current", build, r.Current)
		})
		w.burst()
		w.runUntil(time.Hour, func() bool { return !a.ended.IsZero() || a.process.dead() })
	}
}
