//go:build bench

package bench

import "time"

// baseline prices the pattern of calls that OpenNext documents. It is a model:
// none of OpenNext's code runs. Where there is doubt it gets the lower price.
// Its query is eventually consistent, its queue drops every duplicate, and it
// pays nothing to store tags.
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
	baselineHit          = bill{gets: 1, reads: 0.5}
	baselineStaleHit     = baselineHit.plus(1, bill{fifo: 1})
	baselineMiss         = baselineHit.plus(1, bill{puts: 1})
	baselineRegeneration = baselineMiss.plus(1, bill{fifo: 2}) // a receive and a delete
)

func (b *baseline) visit(path string) {
	now := time.Now()
	p, found := b.pages[path]
	charge := baselineHit
	switch {
	case !found:
		charge = baselineMiss
	case now.Sub(p.stored) >= b.lifetime:
		charge = baselineStaleHit.plus(1, baselineRegeneration)
	case p.stale && now.Before(p.stored):
		charge = baselineStaleHit
	}
	if charge.puts > 0 {
		b.pages[path] = baselinePage{now.Add(renderTime), found}
	}
	b.used = usage{b.used.plus(1, charge), b.used.renders + charge.puts}
}
