package idempotency

import (
	"context"
	"errors"
	"fmt"
)

// A Step is a function, with what it takes to give each of its calls a key.
type Step[In, Out any] struct {
	// Name says which step this is. A new Version retires its old results.
	Name, Version string

	// Key returns the caller's own key for an input. If Key is nil or returns "",
	// the key is derived from the input.
	Key func(In) string

	// Compare returns the part of an input that counts, such as an event less its
	// envelope; see [Call.Compared]. If Compare is nil, all of it does.
	Compare func(In) any

	// Run does the work.
	Run func(context.Context, In) (Out, error)
}

// Call identifies the step's work on in, for [Guard.Check] and [Call.ID].
func (s Step[In, Out]) Call(in In) Call {
	call := Call{Name: s.Name, Version: s.Version, Params: in}
	if s.Key != nil {
		call.Key = s.Key(in)
	}
	if s.Compare != nil {
		call.Compared = s.Compare(in)
	}
	return call
}

// Do is [Do] for the step's work on in.
func (s Step[In, Out]) Do(ctx context.Context, g *Guard, in In, opts ...Option) (Result[Out], error) {
	return Do(ctx, g, s.Call(in), func(ctx context.Context) (Out, error) { return s.Run(ctx, in) }, opts...)
}

// Wrap returns step.Run made idempotent.
func Wrap[In, Out any](g *Guard, step Step[In, Out], opts ...Option) func(context.Context, In) (Out, error) {
	return func(ctx context.Context, in In) (Out, error) {
		res, err := step.Do(ctx, g, in, opts...)
		return res.Value, err
	}
}

// Warm runs the step, in order, on each input that has no result yet, and returns
// how many results it added. Results that exist already count no hit. It goes on
// past failures and returns them all, but stops if ctx ends or the store is down.
func (s Step[In, Out]) Warm(ctx context.Context, g *Guard, inputs []In, opts ...Option) (added int, err error) {
	var errs []error
	for i, in := range inputs {
		if rec, err := g.Check(ctx, s.Call(in)); err == nil && rec.State == Completed {
			continue
		}
		switch res, err := s.Do(ctx, g, in, opts...); {
		case err != nil:
			errs = append(errs, fmt.Errorf("input %d: %w", i, err))
			if ctx.Err() != nil || errors.Is(err, ErrUnavailable) {
				return added, errors.Join(errs...)
			}
		case res.Recorded && !res.Replayed:
			added++
		}
	}
	return added, errors.Join(errs...)
}
