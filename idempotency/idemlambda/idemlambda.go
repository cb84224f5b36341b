// Package idemlambda makes AWS Lambda handlers idempotent.
//
// Its handlers return only when the store has the outcome, so nothing is left to
// run in a frozen process.
package idemlambda

import (
	"context"
	"time"

	"github.com/regen/regen/idempotency"
)

// maxReserve is the most time kept back from the work for recording its outcome.
const maxReserve = 500 * time.Millisecond

// Wrap returns a handler for lambda.Start that runs step once for each key. The
// whole event is the step's input, so leave the fields that change between
// deliveries out of its type, or select the others with step.Compare. With no
// step.Key, events that agree in that part are one, whoever sent them, so select an
// API request's caller too. An error is replayed to Lambda's own retries, unless
// [RetryErrors] is given.
//
// The work's context ends up to 500 ms before the invocation's deadline, which leaves
// time to record the outcome or free the key. The time left also replaces the
// guard's longest run, so a claim ends with its invocation, and the retry of one
// that timed out does not wait for a lease.
func Wrap[In, Out any](g *idempotency.Guard, step idempotency.Step[In, Out], opts ...idempotency.Option) func(context.Context, In) (Out, error) {
	return func(ctx context.Context, in In) (Out, error) {
		work, cancel := reserve(ctx)
		defer cancel()
		res, err := step.Do(work, g, in, append(untilDeadline(ctx), opts...)...)
		return res.Value, err
	}
}

// reserve returns a context that ends a little before the invocation's does.
func reserve(ctx context.Context) (context.Context, context.CancelFunc) {
	deadline, ok := ctx.Deadline()
	if !ok {
		return context.WithCancel(ctx)
	}
	return context.WithDeadline(ctx, deadline.Add(-min(maxReserve, time.Until(deadline)/10)))
}

// untilDeadline returns the options that end a claim with the invocation.
func untilDeadline(ctx context.Context) []idempotency.Option {
	deadline, ok := ctx.Deadline()
	if !ok {
		return nil
	}
	return []idempotency.Option{idempotency.WithMaxRun(max(time.Until(deadline), time.Millisecond))}
}
