package idempotency

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/regen/regen/idempotency/internal/faithful"
)

// record stores the outcome of a job that returned err, and has had its effect.
func (g *Guard) record(ctx context.Context, ended Record, j job, err error) (Record, error) {
	result, flaw := g.encode(j.value)
	rec := g.outcome(ended, result, err)
	if flaw != nil && err == nil {
		rec = g.unstorable(ctx, ended, flaw)
		if result == nil { // it has no JSON at all, which its first caller must hear
			err = flaw
		}
	}

	rec, storeErr := storeFitting(ctx, rec, g.store.Finish)
	if errors.Is(storeErr, ErrNotStorable) {
		if rec = g.outcome(ended, nil, err); err == nil {
			rec = g.unstorable(ctx, ended, storeErr)
		}
		rec, storeErr = storeFitting(ctx, rec, g.store.Finish)
	}
	// Settling keeps the run's id, so Finish can't tell that it came first.
	if storeErr == nil && g.once && !g.now().Before(ended.Deadline) {
		if found, err := g.stored(context.WithoutCancel(ctx), rec.ID); errors.Is(err, ErrNotFound) || err == nil && !found.sameOutcome(rec) {
			storeErr = ErrClaimLost
		}
	}

	switch {
	case errors.Is(storeErr, ErrClaimLost):
		return ended, errors.Join(ErrClaimLost, err)
	case storeErr != nil:
		// An error here would invite the retry that runs the work twice.
		g.log.ErrorContext(ctx, "idempotency: the outcome was not recorded, so a retry finds the key as after a crash", "id", rec.ID, "error", storeErr)
		return ended, err
	}
	return rec, err
}

// encode returns the JSON of a value, if it has any, and an [ErrNotStorable] if
// that would not bring the value back.
func (g *Guard) encode(value any) ([]byte, error) {
	result, err := json.Marshal(value)
	if err == nil && !g.partialJSON {
		err = faithful.Value(value)
	}
	if err != nil {
		return result, fmt.Errorf("%w: %w", ErrNotStorable, err)
	}
	return result, nil
}

// outcome turns the claim of a run that has ended into its finished record.
func (g *Guard) outcome(rec Record, result []byte, err error) Record {
	rec.Deadline, rec.Lifetime, rec.Result = time.Time{}, 0, result
	if err == nil {
		rec.State, rec.ExpiresAt = Completed, after(rec.EndedAt, g.successTTL)
		rec.KeepReplayed = g.keepReplayed
	} else {
		life := g.failureTTL
		if g.once || errors.Is(err, ErrNotStorable) { // the work must not run again
			life = max(life, g.successTTL)
		}
		rec.State, rec.ExpiresAt = Failed, after(rec.EndedAt, life)
		rec.Error = clip(err.Error(), maxMessage)
	}
	rec.Size = int64(len(rec.Result) + len(rec.Input) + len(rec.Error))
	return rec
}

// unstorable returns the record of a success whose result can't be replayed.
func (g *Guard) unstorable(ctx context.Context, ended Record, flaw error) Record {
	g.log.ErrorContext(ctx, "idempotency: a retry will get an error in place of this result", "id", ended.ID, "error", flaw)
	return g.outcome(ended, nil, flaw)
}

// void returns a record that ends a run and frees its key, since it has expired
// by any clock. Unlike a deletion, it can't undo an outcome that came first.
func void(ended Record) Record {
	ended.State, ended.Error, ended.Input = Failed, "void", nil
	ended.Deadline, ended.Lifetime, ended.ExpiresAt = time.Time{}, 0, after(ended.EndedAt, -365*day)
	return ended
}

// sameOutcome reports whether r and other record one ending of one run.
func (r Record) sameOutcome(other Record) bool {
	return r.RunID == other.RunID && r.State == other.State && r.EndedAt.Equal(other.EndedAt) &&
		r.Error == other.Error && bytes.Equal(r.Result, other.Result)
}

// conclude ends a run with rec, unless it has ended already, and returns the
// outcome that stands.
func (g *Guard) conclude(ctx context.Context, rec Record) (Record, error) {
	rec, err := storeFitting(ctx, rec, g.store.Finish)
	if err != nil {
		return Record{}, err
	}
	found, err := g.stored(context.WithoutCancel(ctx), rec.ID)
	if errors.Is(err, ErrNotFound) || err == nil && found.RunID != rec.RunID {
		if rec.Expired(g.now()) {
			return rec, nil // it was dropped, as it may be
		}
		return Record{}, ErrClaimLost
	}
	return found, err
}

// storeFitting stores rec with put, less its audit copy of the input if it is
// otherwise too large, and returns what it stored.
func storeFitting(ctx context.Context, rec Record, put func(context.Context, Record) error) (Record, error) {
	err := persist(ctx, rec, put)
	if errors.Is(err, ErrNotStorable) && rec.Input != nil {
		rec.Size, rec.Input = rec.Size-int64(len(rec.Input)), nil
		err = persist(ctx, rec, put)
	}
	return rec, err
}

// persist stores rec with put, whether or not the caller still waits. An outcome is
// costly to lose, so it tries more than once.
func persist(ctx context.Context, rec Record, put func(context.Context, Record) error) error {
	const tries, pause = 4, 100 * time.Millisecond
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*storeTimeout)
	defer cancel()
	for try := 1; ; try++ {
		limited, cancel := context.WithTimeout(ctx, storeTimeout)
		err := put(limited, rec)
		cancel()
		final := err == nil || isAny(err, ErrClaimLost, ErrNotStorable, ErrConditionFailed)
		if final || try == tries || sleep(ctx, pause<<try) != nil {
			return err
		}
	}
}
