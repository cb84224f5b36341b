package idempotency

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// A Result is the value of a piece of work, and the run that it came from.
type Result[T any] struct {
	Value T

	// Replayed is true if the work did not run for this call.
	Replayed bool

	// Recorded is true if the outcome is in the store. After a success it is false
	// in a mode that records nothing, or if the store went down during the work.
	Recorded bool

	// ID names the record. The other fields describe the original run.
	ID, RunID          string
	StartedAt, EndedAt time.Time
}

// Do runs work, unless call has an outcome on record: then it replays that.
//
// The first caller gets the work's own error, and later ones a [*RecordedError]
// beside the same value. An error is not recorded if it is [Retryable] or if the
// work's context has ended; that, like a panic, frees the key.
//
// The work's context ends with ctx, after the longest run, or when the claim is
// lost. Calls made with it are steps of this one, each with a record of its own.
//
// Do's own errors are [ErrInProgress], [ErrKeyReused], [ErrUnavailable] and
// [ErrClaimLost].
func Do[T any](ctx context.Context, g *Guard, call Call, work func(context.Context) (T, error), opts ...Option) (Result[T], error) {
	var value T
	rec, ran, err := g.do(ctx, call, opts, job{
		run: func(ctx context.Context) (err error) {
			value, err = work(ctx)
			return err
		},
		encode: func() ([]byte, error) { return json.Marshal(&value) },
	})
	res := Result[T]{
		Value:    value,
		Recorded: rec.State == Completed || rec.State == Failed,
		ID:       rec.ID, RunID: rec.RunID, StartedAt: rec.StartedAt, EndedAt: rec.EndedAt,
	}
	if ran || err != nil {
		return res, err
	}

	res.Replayed = true
	err = json.Unmarshal(rec.Result, &res.Value)
	if rec.State == Failed { // its value may be missing, and matters less than its error
		return res, &RecordedError{Message: rec.Error, RunID: rec.RunID, Until: rec.ExpiresAt}
	}
	if err != nil {
		return res, fmt.Errorf("idempotency: record %s does not hold a %T; give the step a new version: %w", rec.ID, value, err)
	}
	return res, nil
}

// A job is work with its type erased.
type job struct {
	run    func(context.Context) error
	encode func() ([]byte, error) // the value that run made
}

// do returns the record of the job's run, or else the record to replay.
func (g *Guard) do(ctx context.Context, call Call, opts []Option, j job) (rec Record, ran bool, err error) {
	if g, err = g.forCall(ctx, opts); err != nil {
		return Record{}, false, err
	}
	if rec, err = call.record(ctx); err != nil {
		return Record{}, false, err
	}
	ctx = ContextWithScope(ctx, call.innerScope(ctx))
	if bytes.Contains(rec.Input, []byte(NoCache)) {
		g.mode = ModeOff
	}
	runID, err := g.newRunID()
	if err != nil {
		return Record{}, false, err
	}

	if g.mode != ModeOff {
		claim := rec
		claim.Input = nil
		if g.mode != ModeRead {
			claim.RunID = runID
		}
		found, err := g.claim(ctx, claim)
		switch {
		case err != nil, found.State != Running:
			return found, false, err
		case found.RunID == runID:
			if g.audit {
				found.Input = rec.Input
			}
			rec, err = g.run(ctx, found, j)
			return rec, true, err
		}
	}

	rec.RunID, rec.StartedAt = runID, g.now()
	err = j.run(ctx)
	rec.EndedAt = g.now()
	return rec, true, err
}

// Waiters poll the store, ever more slowly.
const (
	firstPoll = 5 * time.Millisecond
	lastPoll  = 250 * time.Millisecond
)

// claim offers claim to the store until the key is free for it, and returns the
// claim, or until there is an outcome to replay, and returns that.
func (g *Guard) claim(ctx context.Context, claim Record) (Record, error) {
	giveUp := time.Now().Add(g.wait)
	for pause := firstPoll; ; pause = min(2*pause, lastPoll) {
		claim.State, claim.StartedAt = Running, g.now()
		claim.Deadline = after(claim.StartedAt, min(g.lease, g.maxRun))
		// A claim that was abandoned binds its key to its input like a failure.
		claim.ExpiresAt = after(claim.StartedAt.Add(g.maxRun), g.failureTTL)

		found, err := g.offer(ctx, claim)
		switch {
		case err != nil:
			return Record{ID: claim.ID}, err
		case found.InputHash != claim.InputHash:
			return Record{ID: claim.ID}, ErrKeyReused
		case found.RunID == claim.RunID && (claim.RunID == "" || !found.abandoned(g.now())):
			return found, nil
		case found.State == Running: // or ours, but granted so late that it may be another's by now
			left := time.Until(giveUp)
			if left <= 0 {
				return found, ErrInProgress
			}
			if err := sleep(ctx, min(pause, left)); err != nil {
				return found, fmt.Errorf("%w: %w", ErrInProgress, err)
			}
		case g.mode == ModeWrite:
			if err := g.remove(ctx, found); err != nil {
				return Record{ID: claim.ID}, err
			}
		default:
			return found, nil
		}
	}
}

// storeTimeout bounds one exchange with the store, so that a store that hangs
// looks like one that is down.
const storeTimeout = 10 * time.Second

// offer makes one attempt at a claim.
func (g *Guard) offer(ctx context.Context, claim Record) (Record, error) {
	if err := ctx.Err(); err != nil {
		return Record{}, err
	}
	limited, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	found, err := g.store.Claim(limited, claim)
	if err != nil && errors.Is(ctx.Err(), context.Canceled) {
		g.release(ctx, claim) // it may have been stored all the same
		return Record{}, ctx.Err()
	}
	return found, unavailable(err)
}

// remove deletes rec, unless another run has replaced it.
func (g *Guard) remove(ctx context.Context, rec Record) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	return unavailable(g.store.Delete(ctx, rec.ID, rec.RunID))
}

func unavailable(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
