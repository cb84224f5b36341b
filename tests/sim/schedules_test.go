package sim

import (
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/regen/regen/isr"
)

// Some races need so many things to coincide that 200 seeds seldom have them.
// These schedules bring them about, for the same checkers to judge.
var schedules = map[string]func(*testing.T, *world, *page){
	"a dead lease token comes back": func(t *testing.T, w *world, pg *page) {
		w.submit(w.fleet[0], w.request(pg, false, &callerKey{name: "first"}))
		acquire := w.catch(t, "PutItem", "LOCK")
		w.serve(acquire)()
		publish := w.catch(t, "TransactWriteItems", "META")

		w.runFor(w.lease)
		w.submit(w.fleet[1], w.request(pg, false, &callerKey{name: "second"}))
		w.runFor(time.Second)

		w.serve(acquire) // a copy that the network delayed
		w.serve(publish)()
	},

	"a mark is raised and announced during its read": func(t *testing.T, w *world, pg *page) {
		p := w.fleet[0]
		w.visit(p, stranger(pg))
		w.settle()
		w.submit(p, w.purgeOf("/other")) // from now on, the page's marks count
		w.settle()

		w.visit(p, stranger(pg))
		reply := w.serve(w.catch(t, "BatchGetItem", "MARK"))
		w.edit(pg)
		at := w.submit(p, w.purgeOf(pg.path, pg))
		w.await(at.actor, time.Second)
		reply()
		w.settle()

		w.visit(p, stranger(pg))
	},

	"a form is posted during the first render of a query": func(_ *testing.T, w *world, pg *page) {
		w.weather = calm // in which a form's purge is certain
		p, v := w.fleet[0], visitor{variant: variant{pg, queries[1], ""}}
		w.visit(p, v)
		w.runUntil(time.Second, func() bool { return len(w.renders) > 0 })
		p.freeze(time.Second)
		w.submitForm(w.fleet[1], pg, "")
		w.settle()

		w.visit(p, v)
	},

	"an old instance renders while a release is announced": func(t *testing.T, w *world, pg *page) {
		w.byHeader, w.builds.coming = true, firstBuild
		w.addFiles()
		p, v := w.fleet[0], visitor{variant: variant{pg, queries[1], ""}}
		w.visit(p, stranger(pg))
		w.settle()

		w.announce(secondBuild, false, func(isr.ReleaseResult) {})
		release := w.catch(t, "TransactWriteItems", "MARK")
		w.await(w.visit(p, v).actor, time.Second)
		w.serve(release)()
		w.settle()

		w.visit(p, v)
	},

	"an origin's cache is consulted during a purge": func(t *testing.T, w *world, pg *page) {
		renderDuringPurge(t, w, pg, 0)
	},

	"the same, once the ledger's head has no room for that purge": func(t *testing.T, w *world, pg *page) {
		renderDuringPurge(t, w, pg, 32)
	},
}

// renderDuringPurge has an origin with a cache render a page, when a purge of it has
// its number and no mark, and some others have come since.
func renderDuringPurge(t *testing.T, w *world, pg *page, others int) {
	w.originCaches = true
	p, v := w.fleet[0], visitor{variant: variant{pg, queries[1], ""}}
	w.visit(p, stranger(pg))
	w.settle()

	w.edit(pg)
	w.submit(w.fleet[1], w.purgeOf(pg.path, pg))
	raise := w.catch(t, "UpdateItem", "MARK")
	for range others {
		w.submit(p, w.purgeOf("/other"))
	}
	w.runFor(300 * time.Millisecond)
	w.await(w.visit(p, v).actor, 2*time.Second)
	w.serve(raise)()
	w.settle()

	w.visit(p, v)
}

func TestSchedules(t *testing.T) {
	for name, schedule := range schedules {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				longLived := slices.IndexFunc(pageKinds, func(k pageKind) bool { return k.lifetime == time.Hour })
				p := plan{weather: storm, processes: 2, lease: 2 * time.Second, lag: time.Second, pages: pageKinds[longLived:][:1]}
				w := newWorld(p, dice{rand.New(rand.NewPCG(1, 0))}, true)
				defer w.close()
				schedule(t, w, w.site[0])
				w.settle()
				if v, broken := firstViolation(&w.journal); broken {
					t.Errorf("the schedule breaks %s\n%s", v.promise, w.excerpt(v))
				}
			})
		})
	}
}

// catch runs until a call is about to be sent whose first item has the sort key
// sk, and keeps it from being sent.
func (w *world) catch(t *testing.T, operation, sk string) (caught *exchange) {
	w.network.hold = func(x *exchange) bool {
		if x.operation == operation && x.keys[0].SK == sk {
			caught, w.network.hold = x, nil
		}
		return x == caught
	}
	if !w.runUntil(time.Minute, func() bool { return caught != nil }) {
		t.Fatalf("the schedule no longer applies: there was no %s of %s\n%s", operation, sk, w.trace())
	}
	return caught
}

// serve has AWS serve a call now, and returns what sends the reply.
func (w *world) serve(x *exchange) (reply func()) {
	out, err := w.arrive(x, false)
	return func() { w.answer(x, 0, out, err) }
}
