package isr

import (
	"context"
	"net/http"
	"time"

	"github.com/regen/regen/ddbmodel"
)

// sighting is a page as it was just found.
type sighting struct {
	address
	judgement
	entry *entry // nil if it has no row
	down  bool   // the store could not confirm it
}

// find returns the variant of a page that suits a visitor's headers. Arrived,
// if not nil, is an entry newer than memory may have.
//
// Each row names the headers that it varies on, and a request is answered from
// the row whose key holds exactly its values for them. A variant varies on at
// least what led to it, so the chain ends; nearly always it has no link, or one.
func (c *Coordinator) find(ctx context.Context, a address, h http.Header, now time.Time, arrived *entry) sighting {
	const maxLinks = 4
	var vary []string
	for link := 0; ; link++ {
		variant, ok := a.rule.variant(vary, h)
		if !ok || link == maxLinks {
			return sighting{address: a, judgement: judgement{state: StatePass, reason: "vary"}}
		}
		s, suits := c.sight(ctx, a.withVariant(variant), h, now, arrived)
		if suits {
			return s
		}
		vary = s.entry.meta.Vary
	}
}

// sight judges one row, from memory if that will do, unless its Vary sends the
// request on to another.
func (c *Coordinator) sight(ctx context.Context, a address, h http.Header, now time.Time, arrived *entry) (s sighting, suits bool) {
	s = sighting{address: a, entry: arrived}
	current := arrived != nil && arrived.meta.Key == a.key
	if !current {
		s.entry = c.memory.get(a.key)
	}
	for {
		if s.entry != nil && !s.suits(h, now) {
			return s, false
		}
		if current || !c.bothDue(&s, now) {
			c.assess(ctx, &s, now)
			// Even for a row that was just read, asking starts the pause before the next.
			if s.down || !c.shouldReload(s, now) || current {
				return s, true
			}
		}
		e, err := c.reload(ctx, a)
		if err != nil {
			s.down = true
			return s, true
		}
		s.entry, current = e, true
	}
}

func (s *sighting) suits(h http.Header, now time.Time) bool {
	m := s.entry.meta
	if len(m.Vary) == 0 || !now.Before(m.Expires) {
		return true
	}
	variant, ok := s.rule.variant(m.Vary, h)
	return ok && variant == s.key.Variant
}

// bothDue reports whether the ledger's head and s's row both have to be read,
// whatever the head will say. One reload then does for the two.
func (c *Coordinator) bothDue(s *sighting, now time.Time) bool {
	if s.entry == nil || !c.ledger.due(now) {
		return false
	}
	mark, _ := c.ledger.known(s.entry)
	s.judgement = judge(s.entry.meta, s.rule, mark, now)
	return s.state == StateStale && c.shouldReload(*s, now)
}

// assess judges s.entry for a visitor who arrived at now. What cannot be
// confirmed, for want of the ledger or of a row, is at best stale.
func (c *Coordinator) assess(ctx context.Context, s *sighting, now time.Time) {
	if s.entry == nil {
		s.judgement = notStored
		return
	}
	err := c.ledger.refresh(ctx, now)
	mark, unknown := c.ledger.known(s.entry)
	if err == nil && len(unknown) > 0 {
		mark, err = c.ledger.mark(hurry(ctx, true), s.entry)
	}
	s.judgement, s.down = judge(s.entry.meta, s.rule, mark, now), err != nil
	if s.state == StateFresh && (s.down || s.entry.local) {
		s.state, s.reason = StateStale, "store-down"
	}
}

// shouldReload reports whether another instance may have something better.
func (c *Coordinator) shouldReload(s sighting, now time.Time) bool {
	switch {
	case s.state == StateFresh:
		return false
	case s.state == StatePass:
		// A hint that was sent about a marker may replace it.
		return s.entry.hinted.used() && s.entry.reread.pass(now, time.Second, time.Time{})
	case s.state == StateStale, s.state == StateFallback && now.Before(s.entry.meta.Failure.RetryAt):
		return s.entry.reread.pass(now, time.Second, time.Time{})
	}
	return !c.misses.running(s.key) // which will bring the news
}

// look reads a page afresh, for a worker, and judges the row itself: what stands
// in for it in memory is of no concern to the protocol. Without the ledger's
// head, the judgement may miss a purge.
func (c *Coordinator) look(ctx context.Context, a address, with ddbmodel.Parts) (sighting, ddbmodel.State, error) {
	state, e, err := c.read(ctx, a, with)
	s := sighting{address: a, judgement: notStored}
	if err != nil || state.Meta == nil {
		return s, state, err
	}
	if s.entry = e; e == nil || e.local || e.generation() != state.Meta.Generation {
		s.entry = newEntry(state.Meta, time.Time{})
	}
	mark, err := c.ledger.mark(ctx, s.entry)
	s.judgement = judge(state.Meta, a.rule, mark, c.now())
	return s, state, err
}
