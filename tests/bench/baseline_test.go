//go:build bench

package bench

import "time"

// baseline prices the pattern of calls that OpenNext documents. It is a model:
// none of OpenNext's code runs. Where there is doubt it gets the lower price.
// Its query is eventually consistent, its queue drops every duplicate, and it
// pays nothing to store tags, for logs, or in calls for a page that can't be stored.
type baseline struct {
	lifetime time.Duration
	pages    map[string]baselinePage
	used     usage
}

type baselinePage struct {
	stored time.Time // the last render, which may not have ended yet
	stale  bool      // there is an older one to serve until then
}

var (
	baselineHit      = bill{gets: 1, reads: 0.5}
	baselineStaleHit = baselineHit.plus(1, bill{fifo: 1})
	baselineMiss     = baselineHit.plus(1, bill{puts: 1})
)

func (b *baseline) visit(path string) {
	now := time.Now()
	switch p, found := b.pages[path]; {
	case isPrivate(path):
		b.invoke(bill{}, 1)
	case !found:
		b.invoke(baselineMiss, 1)
		b.pages[path] = baselinePage{now.Add(renderTime), false}
	case now.Sub(p.stored) >= b.lifetime:
		b.invoke(baselineStaleHit, 0)
		b.invoke(baselineMiss, 1)
		b.used.fifo += 2 // Lambda's receive and delete
		b.pages[path] = baselinePage{now.Add(renderTime), true}
	case p.stale && now.Before(p.stored):
		b.invoke(baselineStaleHit, 0)
	default:
		b.invoke(baselineHit, 0)
	}
}

// invoke counts one run of a function, which waits for each of its calls in turn, as regen's do.
func (b *baseline) invoke(calls bill, renders float64) {
	trips := calls.gets + 2*calls.reads + calls.puts + calls.fifo
	b.used = b.used.plus(1, usage{
		bill: calls, renders: renders, invocations: 1,
		billedMs: milliseconds(invokeOverhead) + trips*milliseconds(roundTrip) + renders*milliseconds(renderTime),
	})
}
