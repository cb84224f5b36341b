package idempotency

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"
)

// Check returns the record that [Do] would replay or wait for, without running
// anything or counting a hit. It returns [ErrNotFound] if the work would run, and
// [ErrKeyReused] if it would be refused. With nil Params and Compared, input is not
// compared.
func (g *Guard) Check(ctx context.Context, call Call) (Record, error) {
	want, err := call.record(ctx)
	if err != nil {
		return Record{}, err
	}
	rec, err := g.Get(ctx, want.ID)
	switch {
	case err != nil:
		return Record{}, err
	case (call.Params != nil || call.Compared != nil) && rec.reusedBy(want):
		return Record{}, ErrKeyReused
	case rec.vacant(g.now()):
		return Record{}, ErrNotFound
	}
	return rec, nil
}

// Get returns the record with an ID, or [ErrNotFound] if there is none or it has
// expired.
func (g *Guard) Get(ctx context.Context, id string) (Record, error) {
	rec, err := g.stored(ctx, id)
	if errors.Is(err, ErrNotFound) || err == nil && rec.Expired(g.now()) {
		return Record{}, ErrNotFound
	}
	return rec.shown(g.now()), unavailable(err)
}

// stored returns a record as the store holds it.
func (g *Guard) stored(ctx context.Context, id string) (Record, error) {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	return g.store.Get(ctx, id)
}

// List yields the records that have not expired, less their Result and Input, in
// any order. An error is the last thing that it yields.
func (g *Guard) List(ctx context.Context) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		for rec, err := range g.store.List(ctx) {
			if err != nil {
				yield(Record{}, unavailable(err))
				return
			}
			if !rec.Expired(g.now()) && !yield(rec.shown(g.now()), nil) {
				return
			}
		}
	}
}

// Delete removes the record with an ID, so that its work can run again, or returns
// [ErrNotFound]. If the work is running, that run loses its claim. A claim of
// [WithAtMostOnce] stays, with [ErrInProgress] or [ErrOutcomeUnknown].
func (g *Guard) Delete(ctx context.Context, id string) error {
	switch rec, err := g.Get(ctx, id); {
	case err != nil:
		return err
	case rec.State == Unknown:
		return closedError(rec)
	case rec.State == Running && rec.ExpiresAt.IsZero():
		return fmt.Errorf("%w: the run of record %s must not be repeated", ErrInProgress, id)
	default:
		return g.remove(ctx, rec)
	}
}

// Clear removes every record but the claims of work that is still running or
// whose outcome is [Unknown], and returns how many it removed.
func (g *Guard) Clear(ctx context.Context) (int, error) {
	return g.removeAll(ctx, func(rec Record) bool { return rec.finished() || rec.vacant(g.now()) })
}

// Evict removes the outcomes that have gone without any replay for unused since
// they were recorded, and returns how many it removed. [WithKeepReplayed] has the
// same effect with no call needed.
func (g *Guard) Evict(ctx context.Context, unused time.Duration) (int, error) {
	return g.removeAll(ctx, func(rec Record) bool {
		return rec.finished() && rec.Hits == 0 && g.now().Sub(rec.EndedAt) >= unused
	})
}

func (g *Guard) removeAll(ctx context.Context, match func(Record) bool) (removed int, err error) {
	for rec, err := range g.List(ctx) {
		if err != nil {
			return removed, err
		}
		if !match(rec) {
			continue
		}
		if err := g.remove(ctx, rec); err != nil {
			return removed, err
		}
		removed++
	}
	return removed, nil
}
