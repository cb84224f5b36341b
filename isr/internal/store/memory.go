package store

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/entity"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/route"
)

// Entry is this instance's copy of one generation of a page. Only its pace
// and its highest mark change once it is shared.
type Entry struct {
	Meta *ddbmodel.Meta
	// A local entry is in no table. Its generation is that of the row that it stands in for.
	Local    bool
	Unnamed  []string         // the headers of its variant that its reply did not vary on
	Response *entity.Response // nil until the body is here
	*pace

	targets []ddbmodel.Target
	highest *atomic.Pointer[epochMark]
	seen    time.Time // META was this at some moment from then on
	body    entity.Body
}

// pace spaces out what an instance does about a generation that is not fresh.
type pace struct {
	reread, Hinted instance.Gate
}

func newEntry(m *ddbmodel.Meta, seen time.Time) *Entry {
	e := &Entry{Meta: m, targets: route.Targets(m), highest: new(atomic.Pointer[epochMark]), seen: seen, pace: &pace{}}
	if m.Key.Variant != "" && policy.HoldsPage(m, m.Generated) {
		e.Unnamed = policy.Unnamed(route.VariantHeader(m.Key.Variant), m.Header)
	}
	return e
}

// Generation is "" for no entry.
func (e *Entry) Generation() string {
	if e == nil {
		return ""
	}
	return e.Meta.Generation
}

// memory is the byte-bounded cache of entries.
type memory struct {
	*otter.Cache[ddbmodel.PageKey, *Entry]
}

func newMemory(size int64) memory {
	return memory{otter.Must(&otter.Options[ddbmodel.PageKey, *Entry]{MaximumWeight: uint64(size), Weigher: weigh})}
}

// weigh estimates an entry's bytes, generously, so that endless small pages
// are bounded as surely as a few large ones.
func weigh(key ddbmodel.PageKey, e *Entry) uint32 {
	const perEntry, perResponse, perLine, perTag = 1 << 10, 2 << 10, 128, 32
	const copies = 4 // of the header: the row's, and one written out for each coding
	n := perEntry + 2*len(key.Path+key.Query+key.Variant) + 8*len(e.targets)
	for _, tag := range e.Meta.Tags {
		n += perTag + len(tag)
	}
	for name, values := range e.Meta.Header {
		for _, v := range values {
			n += 2*perLine + copies*(len(name)+len(v))
		}
	}
	if e.Response != nil {
		n += perResponse + e.body.Weight()
	}
	return uint32(min(n, math.MaxInt32))
}

// fit returns a body as memory should keep it: whole while there is room to spare, and then lean.
// A large one is left whole, as the budget does not count what is unpacked. It must not be
// called within an update.
func (m memory) fit(body entity.Body) entity.Body {
	if body.Weight() > SmallBody || m.WeightedSize() < m.GetMaximum()/2 {
		return body
	}
	return body.Lean()
}

// Peek returns what memory has for a page, or nil.
func (s *Store) Peek(key ddbmodel.PageKey) *Entry {
	e, _ := s.memory.GetIfPresent(key)
	return e
}

// Evict drops a page from memory.
func (s *Store) Evict(key ddbmodel.PageKey) { s.memory.Invalidate(key) }

// update replaces the entry at key, which may be nil, with what change makes of
// it, and returns that. Nil removes it.
func (m memory) update(key ddbmodel.PageKey, change func(old *Entry) *Entry) (e *Entry) {
	m.Compute(key, func(old *Entry, _ bool) (*Entry, otter.ComputeOp) {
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
