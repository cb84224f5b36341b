package isr

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/entity"
)

// entry is this instance's copy of one generation of a page. Only its pace
// and its highest mark change once it is shared.
type entry struct {
	meta    *ddbmodel.Meta
	targets []ddbmodel.Target
	highest *atomic.Pointer[epochMark]
	seen    time.Time // META was this at some moment from then on
	// A local entry was rendered while the store was down. Its generation is that
	// of the row that it stands in for.
	local bool

	body     entity.Body
	response *entity.Response // nil until the body is here
	*pace
}

// pace spaces out what an instance does about a generation that is not fresh.
type pace struct {
	reread, hinted gate
}

func newEntry(m *ddbmodel.Meta, seen time.Time) *entry {
	return &entry{meta: m, targets: targetsOf(m), highest: new(atomic.Pointer[epochMark]), seen: seen, pace: &pace{}}
}

// generation is "" for no entry.
func (e *entry) generation() string {
	if e == nil {
		return ""
	}
	return e.meta.Generation
}

// memory is the byte-bounded cache of entries.
type memory struct {
	cache *otter.Cache[ddbmodel.PageKey, *entry]
}

func newMemory(size int64) *memory {
	return &memory{otter.Must(&otter.Options[ddbmodel.PageKey, *entry]{MaximumWeight: uint64(size), Weigher: weigh})}
}

// weigh estimates an entry's bytes, generously, so that endless small pages
// are bounded as surely as a few large ones.
func weigh(key ddbmodel.PageKey, e *entry) uint32 {
	const perEntry, perResponse, perLine = 1 << 10, 2 << 10, 128
	n := perEntry + 2*len(key.Path+key.Query+key.Variant) + 8*len(e.targets)
	for name, values := range e.meta.Header {
		for _, v := range values {
			n += 2 * (perLine + len(name) + len(v))
		}
	}
	if e.response != nil {
		n += perResponse + cap(e.body.Bytes())
	}
	return uint32(min(n, math.MaxInt32))
}

func (m *memory) get(key ddbmodel.PageKey) *entry {
	e, _ := m.cache.GetIfPresent(key)
	return e
}

// update replaces the entry at key, which may be nil, with what change makes of
// it, and returns that. Nil removes it.
func (m *memory) update(key ddbmodel.PageKey, change func(old *entry) *entry) (e *entry) {
	m.cache.Compute(key, func(old *entry, _ bool) (*entry, otter.ComputeOp) {
		switch e = change(old); e {
		case old:
			return old, otter.CancelOp
		case nil:
			return nil, otter.InvalidateOp
		}
		return e, otter.WriteOp
	})
	return e
}

// gate lets something happen at most once in a while. The zero value is open.
type gate struct{ last atomic.Pointer[time.Time] }

// pass reports whether it has been at least interval since the gate was last
// passed, or that was before reopened. If so, it shuts the gate.
func (g *gate) pass(now time.Time, interval time.Duration, reopened time.Time) bool {
	last := g.last.Load()
	if last != nil && within(now, *last, interval) && !last.Before(reopened) {
		return false
	}
	return g.last.CompareAndSwap(last, new(now))
}

func (g *gate) open() { g.last.Store(nil) }

func (g *gate) used() bool { return g.last.Load() != nil }
