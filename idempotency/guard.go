package idempotency

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"reflect"
	"time"

	"github.com/regen/regen/idempotency/internal/faithful"
)

// A Result is the value of a piece of work, and the run that it came from.
type Result[T any] struct {
	Value T

	// Replayed is true if the work did not run for this call.
	Replayed bool

	// Recorded is true if the outcome is in the store. After a success it is false
	// in a mode that records nothing, if the store went down during the work, or if
	// Value can't be stored, so that a retry gets [ErrNotStorable].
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
// Do refuses parameters that JSON shows in part, and a T that can't come back from
// its JSON. Its other errors are this package's variables.
func Do[T any](ctx context.Context, g *Guard, call Call, work func(context.Context) (T, error), opts ...Option) (Result[T], error) {
	var value T
	rec, ran, err := g.do(ctx, call, opts, job{
		run: func(ctx context.Context) (err error) {
			value, err = work(ctx)
			return err
		},
		value: &value,
	})
	res := Result[T]{
		Value:    value,
		Recorded: rec.finished(),
		ID:       rec.ID, RunID: rec.RunID, StartedAt: rec.StartedAt, EndedAt: rec.EndedAt,
	}
	if ran && err == nil {
		res.Recorded = rec.State == Completed
	}
	if ran || err != nil {
		return res, runOf(ctx).fromStep(err)
	}

	res.Replayed = true
	err = json.Unmarshal(rec.Result, &res.Value)
	if rec.State == Failed { // its value may be missing, and matters less than its error
		return res, &RecordedError{Message: rec.Error, RunID: rec.RunID, Until: rec.ExpiresAt}
	}
	if err != nil {
		return res, fmt.Errorf("idempotency: record %s does not hold a %T; give the step a new version, but only if its work may run again: %w", rec.ID, value, err)
	}
	return res, nil
}

// A job is work with its type erased.
type job struct {
	run   func(context.Context) error
	value any // points to what run makes
}

// discard takes the job's value back, since what it reports did not happen.
func (j job) discard() { reflect.ValueOf(j.value).Elem().SetZero() }

// do returns the record of the job's run, or else the record to replay.
func (g *Guard) do(ctx context.Context, call Call, opts []Option, j job) (rec Record, ran bool, err error) {
	if g, err = g.forCall(ctx, opts); err != nil {
		return Record{}, false, err
	}
	if rec, err = call.record(ctx); err != nil {
		return Record{}, false, err
	}
	if err := g.admit(call, rec.Input, j); err != nil {
		return Record{}, false, err
	}
	if g.once {
		g.retryIf = nil // or a step's plain failure would be Retryable, and close the key
	}
	g.keyed = g.keyed || g.ownSteps || call.Key != ""
	ctx = ContextWithScope(ctx, call.innerScope(ctx, rec.ID, g.ownSteps))
	runID, err := g.newRunID()
	if err != nil {
		return Record{}, false, err
	}

	if g.mode != ModeOff {
		claim := rec
		claim.Input = g.claimInput(rec.Input)
		claim.Size = int64(len(claim.Input))
		if g.mode != ModeRead {
			claim.RunID = runID
		}
		found, err := g.claim(ctx, claim)
		if err == nil {
			g.logLookup(ctx, found)
		}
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
	ctx, r := g.begin(ctx, rec)
	_, err = r.perform(ctx, j)
	rec.EndedAt = g.now()
	return rec, true, err
}

// admit refuses a call that can't be guarded as it stands, and turns the guard off
// for one whose input opts out.
func (g *Guard) admit(call Call, input []byte, j job) error {
	if g.keyRequired && call.Key == "" {
		return ErrNoKey
	}
	if !g.noOptOut && bytes.Contains(input, []byte(NoCache)) {
		g.mode = ModeOff
	}
	if g.partialJSON || g.mode == ModeOff {
		return nil
	}
	if err := faithful.Type(reflect.TypeOf(j.value).Elem()); err != nil {
		return fmt.Errorf("idempotency: the result of %q could not be replayed: %w; %s", cmp.Or(call.Name, call.Key), err, partialHint)
	}
	return call.checkInput()
}

func (g *Guard) logLookup(ctx context.Context, found Record) {
	message := "idempotency: hit"
	if found.State == Running {
		message = "idempotency: miss"
	}
	g.log.LogAttrs(ctx, slog.LevelDebug, message, slog.String("id", found.ID), slog.String("name", found.Name), slog.String("run_id", found.RunID))
}
