package idemhttp

import (
	"context"
	"errors"
	"slices"

	"github.com/regen/regen/idempotency"
)

// An operation is a request as the guard knows it.
type operation struct {
	guard *idempotency.Guard
	opts  []idempotency.Option
	call  idempotency.Call

	// former are the calls that the same request was before an upgrade or a change
	// of options. Their records are looked for only if call has none, so a replay
	// costs no more for them.
	former []formerCall
}

type formerCall struct {
	idempotency.Call

	// inherits, if set, says whether the call's record is this request's.
	inherits func(context.Context, idempotency.Record) (bool, error)
}

// formerly adds those of calls that have a scope or a name of their own.
func (op *operation) formerly(calls ...idempotency.Call) {
	for _, call := range calls {
		same := func(c formerCall) bool { return c.Scope == call.Scope && c.Name == call.Name }
		if !same(formerCall{Call: op.call}) && !slices.ContainsFunc(op.former, same) {
			op.former = append(op.former, formerCall{Call: call})
		}
	}
}

var errFormer = idempotency.Retryable(errors.New("a former record answers the request"))

// do is [idempotency.Do] for the operation.
func (op operation) do(ctx context.Context, work func(context.Context) (reply, error)) (idempotency.Result[reply], error) {
	var former idempotency.Result[reply]
	var formerErr error
	res, err := idempotency.Do(ctx, op.guard, op.call, func(ctx context.Context) (reply, error) {
		if former, formerErr = op.recall(ctx); former.Replayed || formerErr != nil {
			return reply{}, errFormer
		}
		return work(ctx)
	}, op.opts...)
	if former.Replayed || formerErr != nil {
		return former, formerErr
	}
	return res, err
}

// recall returns the answer of a former call's record, or else zeros.
func (op operation) recall(ctx context.Context) (none idempotency.Result[reply], _ error) {
	if run, _ := idempotency.RunFromContext(ctx); run.Mode == idempotency.ModeOff || run.Mode == idempotency.ModeWrite {
		return none, nil
	}
	for _, former := range op.former {
		rec, err := op.guard.Check(ctx, former.Call)
		if errors.Is(err, idempotency.ErrNotFound) {
			continue
		}
		ours := true
		if err == nil && former.inherits != nil {
			ours, err = former.inherits(ctx, rec)
		}
		if err != nil {
			return none, err
		}
		if ours {
			gone := func(context.Context) (reply, error) { return reply{}, idempotency.ErrInProgress }
			return idempotency.Do(ctx, op.guard, former.Call, gone, idempotency.WithMode(idempotency.ModeRead), idempotency.WithWait(0))
		}
	}
	return none, nil
}
