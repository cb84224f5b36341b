package sim

import (
	"math/rand/v2"
	"slices"
	"time"
)

// simulateRollout runs a seed on an origin with builds: one is deployed, then a
// second, and in odd seeds the first again. It must be called in a synctest bubble.
func simulateRollout(seed uint64, tracing bool) *journal {
	r := dice{rand.New(rand.NewPCG(seed, 1))}
	p := newPlan(r)
	p.telling, p.originCaches = tellings[seed%uint64(len(tellings))], seed%3 == 0
	p.pages = append(p.pages, home)
	w := newWorld(p, r, tracing)
	defer w.close()
	w.seen["told by "+w.toldBy]++
	w.addFiles()

	w.builds.coming = firstBuild
	w.finishDeploy()
	w.deploy(secondBuild)
	if seed%2 == 1 {
		w.seen["rollback"]++
		w.deploy(firstBuild)
	}
	w.stopFaults()
	w.checkRolloutEnds()
	w.checkRolloutCost()
	w.recover()
	return &w.journal
}

// deploy replaces the origin's instances, a few at a time.
func (w *world) deploy(build string) {
	b := &w.builds
	b.leaving, b.coming, b.share = b.coming, build, 0
	if w.byHeader && w.dice.chance(0.5) {
		w.declare(build) // before any request can reach it
	}
	steps := 1 + w.dice.IntN(3)
	for step := range steps {
		b.share = (float64(step) + w.dice.Float64()) / float64(steps)
		w.logf("", "%s gets %.0f%% of requests, and %s the rest", b.coming, 100*b.share, b.leaving)
		w.startInstance(pick(w.dice, b.coming, b.coming, b.leaving)) // an old one may restart
		w.browse(pick(w.dice, 2*time.Second, 15*time.Second, 50*time.Second))
	}
	b.leaving = ""
	w.finishDeploy()
}

// finishDeploy is for when one build alone runs.
func (w *world) finishDeploy() {
	build := w.builds.coming
	w.logf("", "%s alone runs", build)
	w.startInstance(build)
	w.declare(build)
	w.browse(pick(w.dice, time.Second, 10*time.Second))
}

// browse is a burst, and then a span in which a visitor comes every few seconds.
func (w *world) browse(d time.Duration) {
	w.burst()
	for end := time.Now().Add(d); time.Now().Before(end); w.runFor(w.dice.between(0, 4*time.Second)) {
		switch p := pick(w.dice, w.fleet...); {
		case p.frozen():
		case w.dice.chance(0.2):
			w.visit(p, stranger(w.asset(pick(w.dice, firstBuild, secondBuild))))
		default:
			w.anyVisit(p, pick(w.dice, w.site...))
		}
	}
}

// checkRolloutEnds sends visitors until the build that runs is current, and all that
// has been asked for is a hit of that build. The faults have stopped.
func (w *world) checkRolloutEnds() {
	// A comeback, the longest backoff, and a release path's steady minute, with some to spare.
	const limit, apart = 8 * time.Minute, 10 * time.Second
	w.setClocksRight()
	build, start := w.builds.coming, time.Now()
	pending := w.askedFor()
	for ; len(pending) > 0 && time.Since(start) < limit; w.runFor(apart) {
		p := pick(w.dice, w.fleet...)
		expiring := slices.ContainsFunc(pending, func(v variant) bool { return v.lifetime < apart })
		if w.byHeader && w.current().id != build && !w.byAdapter && !expiring {
			// Something has to reach the origin, or nothing can show the build.
			w.visit(p, visitor{variant: variant{page: w.pageAt(home.path)}, credential: bearer})
		}
		visitAll := func() (visits []*visit) {
			for _, v := range pending {
				visits = append(visits, w.visit(p, visitor{variant: v}))
			}
			w.runFor(1100 * time.Millisecond)
			return visits
		}
		visitAll() // as some pages are stale again by each round
		for _, v := range visitAll() {
			if w.current().id == build && v.label() == "HIT" && (v.got.build == build || w.slippedThrough(v.got)) {
				pending = slices.DeleteFunc(pending, func(other variant) bool { return other == v.variant })
			}
		}
	}
	w.demand(rolloutEnds, w.current().id == build, "", "%q is current, %v after all but %s had gone", w.current().id, limit, build)
	for _, v := range pending {
		w.violate(rolloutEnds, v.path, "%s in %q is no hit of %s, %v after all other builds had gone", v.url(), v.language, build, limit)
	}
}

// askedFor returns the variants that have had a visitor and can always be stored,
// the home page, and the asset of the build that runs.
func (w *world) askedFor() []variant {
	variants := []variant{{page: w.pageAt(home.path)}, {page: w.asset(w.builds.coming)}}
	for _, v := range w.visits {
		if v.steady() && !slices.Contains(variants, v.variant) {
			variants = append(variants, v.variant)
		}
	}
	return variants
}

// slippedThrough reports whether a release path gave regen no way to know that r was
// of another build, as it had shown the current one alone for a minute by then.
func (w *world) slippedThrough(r *render) bool {
	if !w.byPath {
		return false
	}
	since := w.adoption().at
	for _, reading := range w.renders {
		if reading.probe && reading.build != w.current().id && reading.began.After(since) && w.weather != storm {
			since = reading.began
		}
	}
	slipped := r.began.Sub(since) > steadySpan-w.doubt()
	if slipped {
		w.seen["old page that a release path cannot show"]++
	}
	return slipped
}
