package store

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/instance"
)

// ledger is what this instance knows of purges: the head, at most lag old, and
// the marks that no head has since named. tests/ledger/ledger.pml models it.
type ledger struct {
	lag time.Duration
	now func() time.Time

	mu    sync.Mutex // orders changes to view and marks; readers need no lock
	view  atomic.Pointer[view]
	marks *otter.Cache[ddbmodel.Target, ddbmodel.Mark]

	headReads instance.Flights[struct{}, struct{}]
	markReads instance.Flights[markRead, ddbmodel.Mark]
}

// view is a head, with every purge that was acknowledged before asked.
type view struct {
	head           ddbmodel.Head
	asked, arrived time.Time
	epoch          uint64 // rises whenever marks are evicted
}

// epochMark is the highest of a page's marks, which holds for as long as the
// epoch does. It keeps a hit from growing with the page's tags.
type epochMark struct {
	ddbmodel.Mark
	epoch uint64
}

// markRead identifies reads of marks that can stand for each other.
type markRead struct {
	page  *Entry
	epoch uint64
	table *ddbmodel.Table // a worker's read may take longer than a visitor waits
}

func newLedger(lag time.Duration, now func() time.Time) *ledger {
	const maxMarks = 50_000
	l := &ledger{lag: lag, now: now}
	l.marks = otter.Must(&otter.Options[ddbmodel.Target, ddbmodel.Mark]{MaximumSize: maxMarks})
	l.view.Store(&view{})
	return l
}

// due reports whether the head is too old for a request that arrived at since.
func (l *ledger) due(since time.Time) bool {
	v := l.view.Load()
	switch {
	case l.lag < 0:
		return true
	case v.asked.After(since):
		return v.asked.After(l.now()) // only if the clock was set back
	}
	return since.Sub(v.asked) >= l.lag
}

// refresh reads the head, if it is due.
func (l *ledger) refresh(ctx context.Context, table *ddbmodel.Table, since time.Time) error {
	if !l.due(since) {
		return nil
	}
	if l.lag < 0 {
		return l.readHead(ctx, table)
	}
	// A read that was already under way may itself be too old.
	for led := false; !led && l.due(since); {
		_, err := l.headReads.Do(ctx, struct{}{}, func(ctx context.Context) (struct{}, error) {
			led = true
			return struct{}{}, l.readHead(ctx, table)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *ledger) readHead(ctx context.Context, table *ddbmodel.Table) error {
	asked := l.now()
	head, err := table.Head(ctx)
	if err == nil {
		l.observe(head, asked)
	}
	return err
}

// observe takes in a head from a call that began at asked.
func (l *ledger) observe(head ddbmodel.Head, asked time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	old := l.view.Load()
	next := &view{head: head, asked: asked, arrived: l.now(), epoch: old.epoch}

	if !asked.After(old.arrived) && !old.asked.After(next.arrived) {
		// The two calls overlapped, so either head may be the newer, and the
		// newer is good for both.
		if head.Done < old.head.Done || head.Issued < old.head.Issued {
			next.head = old.head
		}
		if old.asked.After(asked) {
			next.asked = old.asked
		}
	}

	// Evict first: whoever sees the new view must not find the old marks.
	targets, all := next.head.Changes(&old.head)
	if all {
		l.marks.InvalidateAll()
	}
	for _, target := range targets {
		l.marks.Invalidate(target)
	}
	if all || len(targets) > 0 {
		next.epoch++
	}
	l.view.Store(next)
}

// known returns the highest of the cached marks that apply to e, and the
// targets whose marks are not cached.
func (l *ledger) known(e *Entry) (mark ddbmodel.Mark, unknown []ddbmodel.Target) {
	v := l.view.Load()
	if e.Meta.AsOf >= v.head.Issued {
		return mark, nil // no purge has begun since its render did
	}
	if last := e.highest.Load(); last != nil && last.epoch == v.epoch {
		return last.Mark, nil
	}
	for _, target := range e.targets {
		if m, ok := l.marks.GetIfPresent(target); ok {
			mark = higher(mark, m)
		} else {
			unknown = append(unknown, target)
		}
	}
	if len(unknown) == 0 {
		e.highest.Store(&epochMark{mark, v.epoch})
	}
	return mark, unknown
}

// mark returns the highest of the marks that apply to e. With an error, it is
// the highest of those that are known.
func (l *ledger) mark(ctx context.Context, table *ddbmodel.Table, e *Entry) (ddbmodel.Mark, error) {
	epoch := l.view.Load().epoch
	mark, unknown := l.known(e)
	if len(unknown) == 0 {
		return mark, nil
	}
	// The result takes in the known marks, so that it answers any request for
	// the page, whichever of them that one lacks.
	all, err := l.markReads.Do(ctx, markRead{e, epoch, table}, func(ctx context.Context) (ddbmodel.Mark, error) {
		marks, err := table.Marks(ctx, unknown)
		if err == nil {
			l.remember(unknown, marks, epoch)
		}
		for _, m := range marks {
			mark = higher(mark, m)
		}
		return mark, err
	})
	return higher(mark, all), err
}

// remember caches marks whose read began in epoch. This race makes it check:
//
//  1. A mark is read, and is low.
//  2. A purge raises it, and is announced.
//  3. That head arrives, and finds nothing to evict.
//  4. The read arrives. If it were cached, no later head would evict it.
func (l *ledger) remember(targets []ddbmodel.Target, marks []ddbmodel.Mark, epoch uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.view.Load().epoch != epoch {
		return
	}
	for i, target := range targets {
		l.marks.Set(target, marks[i])
	}
}

func higher(a, b ddbmodel.Mark) ddbmodel.Mark {
	if b.Released > a.Released {
		a.Release, a.Released = b.Release, b.Released
	}
	a.Soft, a.Hard = max(a.Soft, b.Soft), max(a.Hard, b.Hard)
	return a
}
