package isr

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
)

// errWaitedEnough ends the wait for another instance's render.
var errWaitedEnough = errors.New("waited a whole render timeout")

// miss serves a visitor who has to wait for a render.
func (v visit) miss(s sighting) {
	if httpcache.Withholds(v.r.Header) {
		// The page would be keyed on a header that the origin never saw.
		v.forward(s.missed(), nil)
		return
	}
	// What arrives may be another variant, or already purged, so there can be
	// more than one round. After a few, the origin is the quicker way.
	const maxRounds = 4
	for range maxRounds {
		if v.gone() { // perhaps during a shared read, which s then takes for an outage
			return
		}
		if v.r.Method == http.MethodHead && !s.rule.declares() && (s.entry == nil || s.entry.meta.Kind != ddbmodel.KindPage) {
			// As a GET, a link checker's HEAD would use up a one-time link.
			v.pass(s, s.missed())
			return
		}
		if v.round(&s) {
			return
		}
	}
	v.forward(s.missed(), nil)
}

// gone reports whether the visitor has hung up, and if so ends their response.
// One who only closed their side of the connection must not read an empty 200.
func (v visit) gone() bool {
	const statusClientClosed = 499 // as nginx logs it
	if !errors.Is(v.r.Context().Err(), context.Canceled) {
		return false
	}
	v.respond(statusClientClosed, httpcache.Outcome{Label: httpcache.Miss, Detail: "cancelled"}, "the request was cancelled")
	return true
}

// missed is the outcome of a visit that found s, and went to the origin.
func (s sighting) missed() httpcache.Outcome {
	how := httpcache.Outcome{Label: httpcache.Miss, Forward: "uri-miss"}
	switch {
	case s.reason == "request":
		how.Forward = "request"
	case s.reason != notStored.reason:
		how.Forward, how.Detail = "stale", s.reason
	case s.key.Variant != "":
		how.Forward = "vary-miss"
	}
	if s.down {
		how.Detail = "store-down"
	}
	return how
}

// round renders s's page, or waits for whoever does, and reports whether the
// visitor has been answered. If not, s is what there is now.
func (v visit) round(s *sighting) (answered bool) {
	how := s.missed()
	r := &renderer{c: v.c, address: s.address, origin: v.origin, visitor: v.r, bodyLost: s.reason == reasonBodyLost}
	defer r.close()

	// A reply that is the visitor's alone is sent while the anonymous render runs.
	var sent chan error
	r.personal = func(own *reply) {
		sent = make(chan error, 1)
		go func() { sent <- v.relay(own, because(how, "personal"), func() {}) }()
	}

	arrived, err := v.c.misses.do(v.r.Context(), s.key, func(ctx context.Context) (*entry, error) {
		e, err := v.c.obtain(hurry(ctx, true), *s, r)
		return cmp.Or(r.variant, e), err
	})
	if sent != nil {
		abortIf(<-sent)
		return true
	}
	if v.gone() {
		return true
	}
	if err != nil {
		stale := httpcache.Outcome{Label: httpcache.Stale, Forward: "stale", Detail: "origin-failed"}
		if s.state != StateFallback || !v.send(s, v.c.now(), stale) {
			v.failed(r, err, how)
		}
		return true
	}
	if arrived != nil && arrived.meta.Kind == ddbmodel.KindPass && r.asSent && r.reply != nil && v.wants(r.reply) {
		abortIf(v.relay(r.reply, because(how, arrived.meta.Reason), r.release))
		return true
	}

	// What arrived is judged like any stored page, except that a new render is not
	// too old for those who waited for it, whatever its lifetime.
	now := v.c.now()
	*s = v.c.find(v.r.Context(), v.page, v.r.Header, now, arrived)
	if arrived != nil && s.entry == arrived && v.c.justRendered(arrived, now) && !s.purged {
		how.Stored, how.Collapsed = !arrived.local, r.reply == nil
		if r.holding != arrived.meta.Body.S3Key {
			r.release() // an unchanged body keeps its old key, and would be counted twice
		}
		return v.send(s, now, how)
	}
	r.close()
	return v.answer(s, now)
}

// justRendered tells a page that a visitor can have waited for from one that was
// in the table all along, unknown to this instance.
func (c *Coordinator) justRendered(e *entry, now time.Time) bool {
	return e.meta.Kind == ddbmodel.KindPage && now.Sub(e.meta.Generated) < c.cfg.RenderTimeout+c.cfg.Lease
}

// wants reports whether an unstorable reply will do for the visitor. It was
// asked for without their Range, which matters if it is a video.
func (v visit) wants(rep *reply) bool {
	return rep.Status != http.StatusOK || v.r.Header["Range"] == nil || rep.Header.Get("Accept-Ranges") != "bytes"
}

// failed serves a visitor for whom no page came.
func (v visit) failed(r *renderer, err error, how httpcache.Outcome) {
	switch {
	case errors.Is(err, errNoMemory) && r.reply != nil:
		abortIf(v.relay(r.reply, because(how, "memory"), r.release))
	case errors.Is(err, ErrOrigin) && r.reply != nil:
		abortIf(v.relay(r.reply, because(how, "origin-failed"), r.release))
	case errors.Is(err, context.DeadlineExceeded) && v.r.Context().Err() != nil, r.tried && errors.Is(err, errRenderTimeout):
		v.respond(http.StatusGatewayTimeout, because(how, "origin-timeout"), "the origin did not answer in time")
	case r.tried && errors.Is(err, ErrOrigin):
		v.respond(http.StatusBadGateway, because(how, "origin-failed"), "the origin failed")
	default:
		// Another render's failure, fresh or on record, is not this visitor's to see.
		r.close()
		v.forward(how, nil)
	}
}

// obtain gets a generation to follow s's: by rendering it, or by watching the
// instance that does and taking over if its lease dies.
func (c *Coordinator) obtain(ctx context.Context, s sighting, r *renderer) (*entry, error) {
	if e := c.memory.get(s.key); e != nil && e.local && (s.entry == nil || s.entry.meta != e.meta) {
		return e, nil // a stand-in came just after s was seen, and no read of the table would show it
	}
	j := &job{address: s.address, render: r.render, pinned: true, looked: true, replaces: s.entry.generation(), desperate: s.state != StateFallback}
	if s.down {
		return c.standIn(ctx, j)
	}
	for start := c.now(); ; {
		e, err := c.fill(ctx, j)
		if errors.Is(err, errLeaseLost) {
			// The origin has been asked. A reply for this visitor alone is still
			// good; otherwise the next round looks for the successor's page.
			if j.draft != nil && j.draft.meta.Kind == ddbmodel.KindPass {
				return newEntry(&j.draft.meta, c.now()), nil
			}
			return nil, nil
		}
		if !errors.Is(err, ErrInProgress) {
			return e, err
		}

		for held := true; held; {
			waited := c.now().Sub(start)
			if waited >= c.cfg.RenderTimeout {
				return nil, errWaitedEnough
			}
			if err := sleep(ctx, pollPause(waited)); err != nil {
				return nil, err
			}
			state, e, err := c.read(ctx, s.address, ddbmodel.Parts{Lock: true})
			if err != nil {
				return c.standIn(ctx, j)
			}
			if state.Meta != nil && state.Meta.Generation != j.replaces {
				return e, nil
			}
			held = c.now().Before(state.LeaseExpires)
		}
	}
}

// fill regenerates a page for a waiting visitor, and fails open.
func (c *Coordinator) fill(ctx context.Context, j *job) (*entry, error) {
	e, _, err := c.regenerate(ctx, j)
	switch {
	case err == nil && e == nil:
		return c.memory.get(j.key), nil // replayed, after a read that left it there
	case err == nil, ctx.Err() != nil, errors.Is(err, ErrInProgress), errors.Is(err, ErrOrigin), errors.Is(err, errNoMemory):
		return e, err
	}
	return c.standIn(ctx, j)
}

// standIn keeps a page in memory alone while the store is down, so that the
// origin sees each instance's visitors as one.
func (c *Coordinator) standIn(ctx context.Context, j *job) (*entry, error) {
	if j.draft == nil {
		found := sighting{address: j.address, entry: c.memory.get(j.key), down: true}
		var err error
		if j.draft, err = j.render(ctx, found, c.ledger.view.Load().head.Issued); err != nil {
			return nil, err
		}
	}
	m := j.draft.meta
	m.Generation = j.replaces
	return c.keep(j.address, &m, j.draft, true), nil
}

func because(how httpcache.Outcome, detail string) httpcache.Outcome {
	how.Detail = detail
	return how
}
