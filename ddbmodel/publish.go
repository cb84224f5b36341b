package ddbmodel

import (
	"context"
	"errors"
	"time"
)

// Turn is a worker's turn at a page: all that it must still hold to end it.
type Turn struct {
	Claim    Claim
	Lease    Lease
	Replaces string // the generation read under the lease; "" if there was no META
}

// unchanged guards every write to META. The lease alone would not do: a
// delayed duplicate of Acquire can bring a dead token back.
func (turn Turn) unchanged() condition { return attr("generation").Equal(value(turn.Replaces)) }

// replaceable also holds where there is no META. Even if there was one, TTL may
// have collected it during the render.
func (turn Turn) replaceable() condition {
	if turn.Replaces == "" {
		return absent()
	}
	return absent().Or(turn.unchanged())
}

// record ends the turn's request. One that was never claimed has only the lease
// and the generation to answer to, and takes the place of whatever is on record.
func (turn Turn) record(end changes) write {
	if turn.Claim.Attempt == "" {
		return write{key: turn.Claim.key(), update: new(end.Add(attr("attempts"), value(1)))}
	}
	return update(turn.Claim.key(), end, turn.Claim.unfinished())
}

// Publish ends a turn in one transaction: it puts m, completes the request
// with r, and releases the lease. If the lease has expired or been taken over,
// or the page has changed, it does none of these and returns [ErrFenced].
func (t *Table) Publish(ctx context.Context, turn Turn, m *Meta, r Result, now time.Time) error {
	r.Generation = m.Generation
	err := t.transact(ctx,
		put(encodeMeta(m), turn.replaceable()),
		turn.record(turn.Claim.complete(r, now)),
		// A transaction may touch an item only once, so this one action both
		// checks the lease and releases it.
		remove(lockKey(turn.Lease.Page), turn.Lease.ours().And(leaseLive(now))),
	)
	if !errors.Is(err, errCondition) {
		return err
	}
	// It may have been our own first try that stood in the way. The record
	// tells, even if META has since moved on.
	switch record, err := t.Record(ctx, turn.Claim.Page, turn.Claim.Key, now); {
	case err != nil:
		return err
	case record != nil && record.Result.Generation == m.Generation:
		return nil
	default:
		return ErrFenced
	}
}

// Fail ends a turn in one transaction: it keeps the page, notes f on it and on
// the request, and releases the lease. If the turn is already over, by this
// call's own first try or by a takeover, it returns [ErrFenced].
func (t *Table) Fail(ctx context.Context, turn Turn, f Failure, now time.Time) error {
	failed := setFailure(turn.Claim.become(Failed, now), f).Set(attr("finished_ms"), value(toMillis(now)))
	writes := []write{
		turn.record(failed),
		remove(lockKey(turn.Lease.Page), turn.Lease.ours()),
	}
	if turn.Replaces != "" {
		writes = append(writes, update(metaKey(turn.Lease.Page), setFailure(set(), f), turn.unchanged()))
	}
	if err := t.transact(ctx, writes...); !errors.Is(err, errCondition) {
		return err
	}
	return ErrFenced
}
