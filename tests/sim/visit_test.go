package sim

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strconv"
	"time"

	"github.com/regen/regen/tests/sim/fakeaws"
)

// A visit is a visitor's GET or HEAD, and what came of it.
type visit struct {
	*actor
	visitor
	who       person
	found     fakeaws.Item // the META that was theirs on arrival
	foundPage bool
	hungUp    bool
	response
	got *render // nil for a reply of regen's own
}

func (w *world) anyVisit(p *process, pg *page) {
	if v := w.visit(p, w.anyVisitor(pg)); w.strikes(hangUp) {
		p.after(w.longWait(), func() {
			v.hungUp = true
			v.hangUp()
		})
	}
}

func (w *world) visit(p *process, by visitor) *visit {
	w.expect(by.variant)
	v := &visit{visitor: by, who: w.newPerson(), found: w.storedFor(by)}
	v.foundPage = holdsPage(v.found)
	req, conn := by.request(v.who), &connection{ResponseRecorder: httptest.NewRecorder()}
	v.actor = p.start("visit", by.path, func(ctx context.Context, a *actor) {
		if by.slow {
			conn.stall = func() { a.sleep(ctx, 2*w.lease) }
		}
		conn.serve(ctx, a, req, w.origin(a))
	}, func(a *actor) {
		v.response = conn.response(by)
		id, _ := strconv.Atoi(v.fields.Get(renderHeader)) // 0 for none
		w.logf(by.path, "%s gets %d %s, render %d (%s), cut %t", a.name, v.code, v.label(), id, v.fields.Get("Cache-Status"), v.aborted)
		v.got = w.render(id)
		w.checkVisit(v, v.got)
	})
	v.visit = v
	w.logf(by.path, "%s asks: %s %v %v", v.name, req.Method, req.URL, req.Header)
	w.visits = append(w.visits, v)
	return v
}

// storedFor returns the META in which a visitor's page would be, or nil if
// that is not certain.
func (w *world) storedFor(v visitor) fakeaws.Item {
	plain := w.stored[v.untranslated()]
	switch {
	case v.apart():
		return nil
	case v.ruled || plain["vary"] != nil && plain.Int("ttl") > time.Now().Unix():
		return w.stored[v.variant]
	case v.language != "" && w.varied[v.untranslated()]: // a process may go by the Vary that it remembers
		return nil
	}
	return plain
}

// rowChanged reports whether a META has been published for v since they came.
func (w *world) rowChanged(v *visit) bool {
	return w.storedFor(v.visitor).Text("generation") != v.found.Text("generation")
}

func holdsPage(meta fakeaws.Item) bool {
	return meta.Text("kind") == "page" && meta.Int("ttl") > time.Now().Unix()
}

func (w *world) anyForm(p *process, pg *page) {
	w.submitForm(p, pg, pick(w.dice, "", "", "/save", queries[1]))
}

// submitForm posts a form that changes a page. Where the origin declares, regen
// purges the page if it can, and does not say whether it did.
func (w *world) submitForm(p *process, pg *page, query string) {
	w.edit(pg)
	pu := w.newPurge(false, pg)
	pu.byForm, pu.running = true, 1
	req := w.newPerson().request(http.MethodPost, pg.path, query)
	req.Header.Set("Sec-Fetch-Mode", "navigate")
	w.sendPost(p, req, func() {
		if pu.end(); w.weather != storm && !pg.ruled {
			pu.acknowledge(p)
		}
	})
}

// sendBeacon posts as a script does, and changes nothing.
func (w *world) sendBeacon(p *process, pg *page) {
	req := w.newPerson().request(http.MethodPost, pg.path, "ajax=cart")
	req.Header.Set("Sec-Fetch-Mode", "cors")
	w.sendPost(p, req, func() {})
}

// sendPost sends a POST, which the origin accepts at once.
func (w *world) sendPost(p *process, req *http.Request, done func()) *actor {
	var received int
	a := p.start("post", req.URL.Path, func(ctx context.Context, a *actor) {
		origin := http.HandlerFunc(func(rw http.ResponseWriter, req *http.Request) {
			if req.Method != http.MethodPost { // a probe
				w.origin(a).ServeHTTP(rw, req)
				return
			}
			received++
			rw.WriteHeader(http.StatusNoContent)
		})
		(&connection{ResponseRecorder: httptest.NewRecorder()}).serve(ctx, a, req, origin)
	}, func(a *actor) {
		w.logf(a.subject, "%s ends", a.name)
		w.demand(oneAsk, received == 1, a.subject, "%s reached the origin %d times", a.name, received)
		done()
	})
	w.logf(a.subject, "%s posts to %v", a.name, req.URL)
	return a
}

// await runs until an actor has ended, and reports whether that came within limit.
func (w *world) await(a *actor, limit time.Duration) bool {
	return w.runUntil(limit, func() bool { return !a.ended.IsZero() })
}
