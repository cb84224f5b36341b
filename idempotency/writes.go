package idempotency

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A Committer is a [Store] that can make the work's own writes in the transaction
// that records its outcome.
type Committer interface {
	Store

	// CheckWrites says, with no I/O, why one transaction could not hold writes.
	CheckWrites(writes []any) error

	// Commit does what Finish does and makes the writes, all or nothing. It succeeds
	// if it has done so before for rec. It returns [ErrClaimLost] if the run has lost
	// its claim or has another outcome, and else [ErrConditionFailed] if that is the
	// fault of a write.
	Commit(ctx context.Context, rec Record, writes []any) error
}

// Stage hands writes to the innermost run that ctx belongs to. They are committed
// with its record if the work returns no error, so they happen exactly once for a
// key. Call it through the store's own function, such as ddbstore.Write.
//
// It fails unless the store is a [Committer] that accepts them, and the mode records
// outcomes. The run then fails too, even if the work ignores the error.
func Stage(ctx context.Context, writes ...any) error {
	r := runOf(ctx)
	if r == nil {
		return errors.New("idempotency: writes refused: the context is not that of guarded work")
	}
	r.mu.Lock()
	defer r.mu.Unlock()

	var err error
	all := slices.Concat(r.writes, writes)
	switch store, ok := r.store.(Committer); {
	case r.sealed:
		return errors.New("idempotency: writes refused: the work has returned")
	case !ok:
		err = fmt.Errorf("%T can't commit them with a record, as ddbstore can", r.store)
	case r.mode == ModeOff, r.mode == ModeRead:
		err = fmt.Errorf("in the mode %q a retry would make them again", r.mode)
	default:
		err = store.CheckWrites(all)
	}
	if err != nil {
		r.refusal = fmt.Errorf("idempotency: writes refused: %w", err)
		return r.refusal
	}
	r.writes = all
	return nil
}

// A stage holds the writes of a run until its work returns.
type stage struct {
	writes  []any
	refusal error
	sealed  bool
}

// perform runs the job, and returns the writes to commit or else its error.
func (r *running) perform(ctx context.Context, j job) ([]any, error) {
	err := j.run(ctx)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sealed = true
	if err == nil && r.refusal != nil {
		j.discard()
		err = r.refusal
	}
	if err != nil {
		return nil, err
	}
	return r.writes, nil
}

// commit stores the outcome of a job that succeeded, together with its writes. It
// is no success unless they are known to have landed.
func (g *Guard) commit(ctx context.Context, ended Record, j job, writes []any) (Record, error) {
	store, _ := g.store.(Committer) // Stage has checked
	result, err := g.encode(j.value)
	done := g.outcome(ended, result, nil)
	done.Wrote = true
	if err == nil {
		done, err = storeFitting(ctx, done, func(ctx context.Context, rec Record) error { return store.Commit(ctx, rec, writes) })
	}
	if err == nil {
		return done, nil
	}

	// An attempt that timed out may have landed, or may yet. Ending the run in
	// another way shuts it out, and shows which came first.
	rec, err := g.uncommitted(ctx, ended, err)
	if rec.finished() {
		stands, storeErr := g.conclude(ctx, rec)
		switch {
		case storeErr == nil && stands.sameOutcome(done):
			return stands, nil
		case errors.Is(storeErr, ErrClaimLost), storeErr == nil && !stands.sameOutcome(rec):
			rec, err = ended, ErrClaimLost
		case storeErr != nil:
			rec, err = ended, fmt.Errorf("%w: %w", ErrNotCommitted, storeErr)
		case rec.Expired(g.now()):
			rec = ended
		}
	}
	j.discard()
	return rec, err
}

// uncommitted returns the record and the error of a run whose commit failed with
// err. The record is still Running if it is to stay as it is.
func (g *Guard) uncommitted(ctx context.Context, ended Record, err error) (Record, error) {
	switch {
	case errors.Is(err, ErrClaimLost):
		return ended, err
	case errors.Is(err, ErrNotStorable):
		// Without its writes the work has not happened, as that error would say.
		// Its text goes too, since a replay is recognized by that.
		err = errors.New(strings.Replace(err.Error(), ErrNotStorable.Error(), "idempotency: nothing was written, since the result can't be stored", 1))
	case !errors.Is(err, ErrConditionFailed):
		if err = fmt.Errorf("%w: %w", ErrNotCommitted, err); g.once {
			return ended, err // to be unknown when its lease ends, unless an attempt lands
		}
	}
	if end, err := g.judge(context.WithoutCancel(ctx), err); end == freed {
		return void(ended), err
	}
	return g.outcome(ended, nil, err), err
}
