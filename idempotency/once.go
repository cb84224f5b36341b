package idempotency

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"
	"time"
)

// A claim of WithAtMostOnce is an ordinary claim that never expires, and whose
// deadline is stored a century late. So no store lets it be taken over, and no
// program does, even one that knows nothing of the option. Its true deadline tells
// a live run from an unknown outcome. A worker that does not know the outcome
// itself says so at once, with the deadline givenUp.
const closedFor = 100 * 365 * day

var givenUp = time.Date(2250, time.January, 1, 0, 0, 0, 0, time.UTC)

// closing returns claim in the form that closes its key.
func (g *Guard) closing(claim Record) Record {
	claim.Deadline, claim.ExpiresAt, claim.Lifetime = claim.Deadline.Add(closedFor), time.Time{}, g.successTTL.Truncate(time.Millisecond)
	return claim
}

// claimInput returns the input that a claim is to hold. Whoever settles a run needs
// its audit copy before there is an outcome, but each heartbeat pays for its size.
func (g *Guard) claimInput(input []byte) []byte {
	if !g.once || !g.audit || len(input) > 32<<10 {
		return nil
	}
	return input
}

// shown returns a stored record as callers are to see it at now.
func (r Record) shown(now time.Time) Record {
	switch {
	case r.State != Running, !r.ExpiresAt.IsZero(), r.Deadline.Sub(r.StartedAt) < closedFor:
	case r.Deadline.Equal(givenUp):
		r.State, r.Deadline = Unknown, time.Time{}
	default:
		if r.Deadline = r.Deadline.Add(-closedFor); r.abandoned(now) {
			r.State = Unknown
		}
	}
	return r
}

// giveUp shows that claim's outcome is unknown, without the wait for its lease.
func (g *Guard) giveUp(ctx context.Context, claim Record) {
	err := g.extend(context.WithoutCancel(ctx), claim, givenUp.Add(-closedFor), storeTimeout)
	if !errors.Is(err, ErrClaimLost) { // after any other error, the lease's end does as well
		g.log.ErrorContext(ctx, "idempotency: the outcome is unknown, and the key is closed until it is settled", "id", claim.ID, "key", claim.Key)
	}
}

// reopen frees the key of a run that had no effect. A settlement that came first
// stands: it has the run's id, so a deletion would undo it.
func (g *Guard) reopen(ctx context.Context, claim Record) {
	claim.EndedAt = g.now()
	if err := persist(ctx, void(claim), g.store.Finish); err != nil && !errors.Is(err, ErrClaimLost) {
		g.log.ErrorContext(ctx, "idempotency: the work had no effect, but its key is closed until it is settled", "id", claim.ID, "error", err)
	}
}

func closedError(rec Record) error {
	return fmt.Errorf("%w: the run that began at %s left none; find out what it did, and settle the record %s",
		ErrOutcomeUnknown, rec.StartedAt.Format(time.RFC3339), rec.ID)
}

// judgeOnce is judge under WithAtMostOnce, where only the work itself can say that
// it had no effect.
func judgeOnce(err error, interrupted bool) (ending, error) {
	mark, marked := errors.AsType[retryableError](err)
	_, ofIO := errors.AsType[ioError](err)
	switch {
	case errors.Is(err, ErrOutcomeUnknown):
		return closed, err
	case marked && !mark.ofStep:
		return freed, err
	case interrupted, ofIO, retryable(err), isAny(err, context.Canceled, io.EOF, io.ErrUnexpectedEOF):
		return closed, fmt.Errorf("%w: %w", ErrOutcomeUnknown, err)
	}
	return recorded, err
}

// An ioError is an error of packages net, net/url, os or syscall, or a deadline's.
// It leaves open how far a request came.
type ioError interface {
	error
	Timeout() bool
}

// fromStep returns the error of a step as the work of r is to see it. That the
// step may be run again does not mean that all the work before it may.
func (r *running) fromStep(err error) error {
	if _, marked := errors.AsType[retryableError](err); marked && r != nil && r.once {
		return retryableError{err, true}
	}
	return err
}

// Settle gives a run whose record is [Unknown] the outcome that its work would have
// returned, once someone has found out what it did:
//
//	rec, err := g.Check(ctx, call)                   // or Get, List or Stats
//	g.Settle(ctx, rec, receipt, nil)                 // it succeeded: replay receipt
//	g.Settle(ctx, rec, nil, errors.New("declined"))  // it failed: replay the failure
//	g.Settle(ctx, rec, nil, Retryable(errNeverSent)) // it had no effect: free the key
//
// Only the ID and RunID of run count, so what was found out about one run is never
// applied to the next. It returns [ErrNotFound], or [ErrNotUnknown] for a record in
// any other state or of another run. A worker that was only paused may still have
// its effect: stop it before you settle.
func (g *Guard) Settle(ctx context.Context, run Record, result any, outcome error) error {
	encoded, err := g.encode(pointerTo(result))
	if err != nil {
		return err
	}
	rec, err := g.Get(ctx, run.ID)
	if err != nil {
		return err
	}
	if rec.State != Unknown {
		return fmt.Errorf("%w: record %s is %s", ErrNotUnknown, rec.ID, rec.State)
	}
	if rec.RunID != run.RunID {
		return fmt.Errorf("%w: record %s belongs to the run %s, not %q; find out what that one did", ErrNotUnknown, rec.ID, rec.RunID, run.RunID)
	}

	asRun := *g
	asRun.once, asRun.successTTL = true, cmp.Or(rec.Lifetime, g.successTTL)
	rec.EndedAt = g.now()
	if _, free := errors.AsType[retryableError](outcome); free {
		rec = void(rec)
	} else {
		rec = asRun.outcome(rec, encoded, outcome)
	}
	switch stands, err := g.conclude(ctx, rec); {
	case errors.Is(err, ErrClaimLost), err == nil && !stands.sameOutcome(rec):
		return fmt.Errorf("%w: record %s was finished, settled or deleted meanwhile", ErrNotUnknown, rec.ID)
	case errors.Is(err, ErrNotStorable):
		return err
	default:
		return unavailable(err)
	}
}

// pointerTo returns a pointer to a copy of value. That is how [Do] encodes a result,
// and JSON can't call a method with a pointer receiver otherwise.
func pointerTo(value any) any {
	if value == nil {
		return nil
	}
	p := reflect.New(reflect.TypeOf(value))
	p.Elem().Set(reflect.ValueOf(value))
	return p.Interface()
}
