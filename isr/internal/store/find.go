package store

import (
	"context"
	"net/http"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/route"
)

// Sighting is a page as it was just found.
type Sighting struct {
	route.Page
	policy.Judgement
	Entry  *Entry // nil if it has no row
	Parent *Entry // whose Vary led to it, if any
	Down   bool   // the store could not confirm it
}

// Meta is nil if there is no row.
func (s Sighting) Meta() *ddbmodel.Meta {
	if s.Entry == nil {
		return nil
	}
	return s.Entry.Meta
}

// Row returns s for policy.
func (s Sighting) Row() policy.Row { return policy.Row{Meta: s.Meta(), Judgement: s.Judgement} }

// Failure is the last failed attempt to replace the row.
func (s Sighting) Failure() ddbmodel.Failure {
	if s.Entry == nil {
		return ddbmodel.Failure{}
	}
	return s.Entry.Meta.Failure
}

// Find returns the variant of a page that suits a visitor's headers. Arrived,
// if not nil, is an entry newer than memory may have.
func (s *Store) Find(ctx context.Context, p route.Page, h http.Header, now time.Time, arrived *Entry) Sighting {
	return walk(p, h, func(found Sighting) (Sighting, bool) {
		found.Entry = arrived
		suits := s.sight(ctx, &found, h, now)
		return found, suits
	})
}

// Recall is Find for one who waits for no call. A page that needs one, for its body
// or to learn of purges, is missing here.
func (s *Store) Recall(p route.Page, h http.Header, now time.Time) Sighting {
	return walk(p, h, func(found Sighting) (Sighting, bool) {
		found.Entry, found.Judgement = s.Peek(found.Key), policy.Nothing
		if !found.suits(h, now) {
			return found, s.inDoubt(found.Entry, now)
		}
		if e := found.Entry; e != nil && e.Response != nil && !e.Local && !s.ledger.due(now) {
			if mark, unknown := s.ledger.known(e); len(unknown) == 0 {
				found.Judgement = policy.Judge(e.Meta, found.Rule, mark, now)
			}
		}
		return found, true
	})
}

// walk visits a page's rows until look says that one is the last.
//
// Each row names the headers that it varies on, and a request is answered from
// the row whose key holds exactly its values for them. A variant varies on at
// least what led to it, so the chain ends; nearly always it has no link, or one.
func walk(p route.Page, h http.Header, look func(Sighting) (_ Sighting, last bool)) Sighting {
	const maxLinks = 4
	var vary []string
	var parent *Entry
	for link := 0; ; link++ {
		variant, ok := p.Rule.Variant(vary, h)
		if !ok || link == maxLinks {
			return Sighting{Page: p, Parent: parent, Judgement: policy.Judgement{State: policy.Passed, Reason: policy.ByVary}}
		}
		found, last := look(Sighting{Page: p.WithVariant(variant), Parent: parent})
		if last {
			return found
		}
		parent, vary = found.Entry, found.Entry.Meta.Vary
	}
}

// sight judges one row, from memory if that will do, unless its Vary sends the
// request on to another.
func (s *Store) sight(ctx context.Context, found *Sighting, h http.Header, now time.Time) (suits bool) {
	current := found.Entry != nil && found.Entry.Meta.Key == found.Key
	if !current {
		found.Entry = s.Peek(found.Key)
	}
	for {
		switch suits = found.suits(h, now); {
		case !suits && (current || !s.mayBeReplaced(found.Entry, now)):
			return false
		case suits && (current || !s.bothDue(found, now)):
			s.Assess(ctx, found, now)
			// Even for a row that was just read, asking starts the pause before the next.
			if found.Down || !s.shouldReload(found, now) || current {
				return true
			}
		}
		e, err := s.reload(ctx, found.Page)
		if err != nil {
			found.Down = true
			return suits
		}
		found.Entry, current = e, true
	}
}

func (s *Sighting) suits(h http.Header, now time.Time) bool {
	if s.Entry == nil || len(s.Entry.Meta.Vary) == 0 || !now.Before(s.Entry.Meta.Expires) {
		return true
	}
	variant, ok := s.Rule.Variant(s.Entry.Meta.Vary, h)
	return ok && variant == s.Key.Variant
}

// bothDue reports whether the ledger's head and the row both have to be read,
// whatever the head will say. One reload then does for the two.
func (s *Store) bothDue(found *Sighting, now time.Time) bool {
	if found.Entry == nil || !s.ledger.due(now) {
		return false
	}
	mark, _ := s.ledger.known(found.Entry)
	found.Judgement = policy.Judge(found.Entry.Meta, found.Rule, mark, now)
	return found.State == policy.Stale && s.shouldReload(found, now)
}

// Assess judges a row for a visitor who arrived at now. What cannot be
// confirmed, for want of the ledger or of a row, is at best stale.
func (s *Store) Assess(ctx context.Context, found *Sighting, now time.Time) {
	if found.Entry == nil {
		found.Judgement = policy.Nothing
		return
	}
	err := s.ledger.refresh(ctx, s.table, now)
	mark, unknown := s.ledger.known(found.Entry)
	if err == nil && len(unknown) > 0 {
		mark, err = s.ledger.mark(ctx, s.table, found.Entry)
	}
	found.Judgement, found.Down = policy.Judge(found.Entry.Meta, found.Rule, mark, now), err != nil
	if found.State == policy.Fresh && (found.Down || found.Entry.Local) {
		found.State, found.Reason = policy.Stale, policy.StoreDown
	}
}

// shouldReload reports whether another instance may have something better.
func (s *Store) shouldReload(found *Sighting, now time.Time) bool {
	switch {
	case found.State == policy.Fresh:
		return false
	case found.State == policy.Passed:
		return s.mayBeReplaced(found.Entry, now)
	case found.State == policy.Stale, found.Rest != policy.NotResting:
		return found.Entry.reread.Pass(now, time.Second, time.Time{})
	}
	return !s.Misses.Running(found.Key) // which will bring the news
}

// inDoubt reports whether this instance has sent a hint about a row, which may yet be followed.
func (s *Store) inDoubt(e *Entry, now time.Time) bool {
	return e.Hinted.Passed(now, s.env.Lease+s.env.RenderTimeout)
}

// mayBeReplaced paces the reads of a row that is in doubt.
func (s *Store) mayBeReplaced(e *Entry, now time.Time) bool {
	return s.inDoubt(e, now) && e.reread.Pass(now, time.Second, time.Time{})
}

// Look reads a page afresh, and judges the row itself: what stands in for it in
// memory is of no concern to the protocol. Without the ledger's head, the
// judgement may miss a purge.
func (s *Store) Look(ctx context.Context, p route.Page, with ddbmodel.Parts) (Sighting, ddbmodel.State, error) {
	state, e, err := s.Read(ctx, p, with)
	if err != nil || state.Meta == nil {
		return Sighting{Page: p, Judgement: policy.Nothing}, state, err
	}
	if e == nil || e.Local || e.Generation() != state.Meta.Generation || e.Meta.Failure != state.Meta.Failure {
		e = newEntry(state.Meta, time.Time{})
	}
	found, err := s.judge(ctx, p, e)
	return found, state, err
}

// Variant returns the variant of a page that suits one header, by what the table now says it varies on.
func (s *Store) Variant(ctx context.Context, p route.Page, h http.Header) (route.Page, error) {
	variant, _ := p.Rule.Variant(nil, h)
	state, err := s.table.Read(ctx, p.WithVariant(variant).Key.Partition(), ddbmodel.Parts{})
	if m := state.Meta; m != nil && s.env.Now().Before(m.Expires) {
		variant, _ = p.Rule.Variant(m.Vary, h)
	}
	return p.WithVariant(variant), err
}

// Glance is Look for a page that no visitor has asked for. It leaves memory as it is.
func (s *Store) Glance(ctx context.Context, p route.Page) (Sighting, error) {
	state, err := s.table.Read(ctx, p.Key.Partition(), ddbmodel.Parts{})
	if err != nil || state.Meta == nil {
		return Sighting{Page: p, Judgement: policy.Nothing}, err
	}
	return s.Judge(ctx, p, state.Meta)
}

// Judge is Look for a row that has been read.
func (s *Store) Judge(ctx context.Context, p route.Page, m *ddbmodel.Meta) (Sighting, error) {
	return s.judge(ctx, p, newEntry(m, time.Time{}))
}

func (s *Store) judge(ctx context.Context, p route.Page, e *Entry) (Sighting, error) {
	mark, err := s.ledger.mark(ctx, s.table, e)
	return Sighting{Page: p, Entry: e, Judgement: policy.Judge(e.Meta, p.Rule, mark, s.env.Now())}, err
}

// ReadHead brings the ledger up to date.
func (s *Store) ReadHead(ctx context.Context) error { return s.ledger.readHead(ctx, s.table) }
