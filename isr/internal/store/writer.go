package store

import (
	"context"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/route"
)

// A Writer is the right to add pages to a store. Whoever sees a visitor's request has none.
type Writer struct{ s *Store }

// Store returns the store, without that right.
func (w Writer) Store() *Store { return w.s }

// Table returns the table.
func (w Writer) Table() *ddbmodel.Table { return w.s.table }

// PatientTable returns it for calls that no visitor waits for.
func (w Writer) PatientTable() *ddbmodel.Table { return w.s.tables[worker] }

// Upload writes a draft's body to the bucket, unless it is there.
func (w Writer) Upload(ctx context.Context, d policy.Draft) error {
	if body, isNew := d.Body(); isNew {
		return w.s.bucket.put(ctx, d.Meta().Body.S3Key, *body)
	}
	return nil
}

// Keep puts a draft in memory, as the generation that it was published as.
func (w Writer) Keep(p route.Page, d policy.Draft, generation string) *Entry {
	return w.keep(p, d, generation, false)
}

// StandIn puts a draft in memory alone, for as long as its row is at a generation.
func (w Writer) StandIn(p route.Page, d policy.Draft, generation string) *Entry {
	return w.keep(p, d, generation, true)
}

// Passing returns a marker as an entry for those who have waited for it. It is kept nowhere.
func Passing(d policy.Draft) *Entry {
	e := newEntry(new(d.Meta()), time.Time{})
	e.Local = true
	return e
}

func (w Writer) keep(p route.Page, d policy.Draft, generation string, local bool) *Entry {
	m := d.Meta()
	m.Generation = generation
	e := newEntry(&m, w.s.env.Now())
	e.Local = local
	if body, _ := d.Body(); body != nil {
		e = w.s.withBody(p, e, w.s.memory.fit(*body))
	}
	if kept := w.s.remember(p, e, e.seen); kept != nil && kept.Meta == e.Meta {
		return kept // which may have the body that a 304 renewed
	}
	return e
}

// trace is the last that this instance left on a path.
type trace struct {
	asOf int64
	at   time.Time
}

// Trace lets a POST know of a page that is a query, a variant or the data of
// another. See [Store.Traced].
func (w Writer) Trace(ctx context.Context, p route.Page, asOf int64) error {
	if p.Rule.Declares() || p.Key == p.Plain().Key {
		return nil
	}
	target, now := p.Plain().Target(), w.s.env.Now()
	if last, ok := w.s.traces.GetIfPresent(target); ok && last.asOf == asOf && instance.Within(now, last.at, 24*time.Hour) {
		return nil
	}
	err := w.s.table.Trace(ctx, target, asOf, now.Add(markLife))
	if err == nil {
		w.s.traces.Set(target, trace{asOf, now})
	}
	return err
}
