package stats

import (
	"sync/atomic"

	"github.com/regen/regen/isr"
)

// Counts is what happened in some span of time.
type Counts struct {
	Hits           int64 `json:"hits"`
	Stale          int64 `json:"stale"`
	Misses         int64 `json:"misses"`
	Bypasses       int64 `json:"bypasses"`
	Renders        int64 `json:"renders"`
	RenderFailures int64 `json:"render_failures"`
	StoreErrors    int64 `json:"store_errors"`
	Purges         int64 `json:"purges"`
	// RenderSeconds is the time that Renders took.
	RenderSeconds float64 `json:"render_seconds"`
	// SavedSeconds is the time that the origin would have taken over Hits and Stale.
	SavedSeconds float64 `json:"saved_seconds"`
}

// HitRate returns the share of visits that were answered from the store, fresh
// or stale, leaving out those that bypassed it. With no visits it is 0.
func (c Counts) HitRate() float64 {
	return float64(c.Hits+c.Stale) / float64(max(c.Hits+c.Stale+c.Misses, 1))
}

// A field is one of the things counted.
type field int

const (
	hits field = iota
	stale
	misses
	bypasses
	renders
	renderFailures
	storeErrors
	purges
	renderMicros
	savedMicros
	fields
)

// attributes names each field in the table.
var attributes = [fields]string{
	hits: "hits", stale: "stale", misses: "misses", bypasses: "bypasses",
	renders: "renders", renderFailures: "render_failures", storeErrors: "store_errors", purges: "purges",
	renderMicros: "render_us", savedMicros: "saved_us",
}

// A tally has a number for each field.
type tally [fields]int64

func (t *tally) add(other tally) {
	for f, n := range other {
		t[f] += n
	}
}

func (t *tally) counts() Counts {
	return Counts{
		Hits: t[hits], Stale: t[stale], Misses: t[misses], Bypasses: t[bypasses],
		Renders: t[renders], RenderFailures: t[renderFailures], StoreErrors: t[storeErrors], Purges: t[purges],
		RenderSeconds: float64(t[renderMicros]) / 1e6, SavedSeconds: float64(t[savedMicros]) / 1e6,
	}
}

// A liveTally is a tally that many goroutines add to.
type liveTally [fields]atomic.Int64

func (l *liveTally) observe(e isr.Event) {
	switch e.Kind {
	case isr.EventHit:
		l[hits].Add(1)
		l[savedMicros].Add(e.OriginTime.Microseconds())
	case isr.EventStale:
		l[stale].Add(1)
		l[savedMicros].Add(e.OriginTime.Microseconds())
	case isr.EventMiss:
		l[misses].Add(1)
	case isr.EventBypass:
		l[bypasses].Add(1)
	case isr.EventRender:
		l[renders].Add(1)
		l[renderMicros].Add(e.OriginTime.Microseconds())
	case isr.EventRenderFailure:
		l[renderFailures].Add(1)
	case isr.EventStoreError:
		l[storeErrors].Add(1)
	case isr.EventPurge:
		l[purges].Add(1)
	}
}

func (l *liveTally) load() (t tally) {
	for f := range l {
		t[f] = l[f].Load()
	}
	return t
}

func (l *liveTally) subtract(t tally) {
	for f, n := range t {
		l[f].Add(-n)
	}
}
