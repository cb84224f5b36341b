// Package strict tells an adapter whether a guard's options forbid it to make up a
// key, or to let a call pass unguarded.
package strict

import (
	"context"
	"errors"
	"slices"

	"github.com/regen/regen/idempotency"
)

// Demands are what options ask of a call. KeyRequired, if set, hides AtMostOnce.
type Demands struct{ KeyRequired, AtMostOnce bool }

// Ask returns the demands on a call of g with ctx and opts. It learns them from a
// call that does nothing, and leaves the store alone.
func Ask(ctx context.Context, g *idempotency.Guard, opts []idempotency.Option) Demands {
	res, err := idempotency.Do(ctx, g, idempotency.Call{Name: "ask"}, func(ctx context.Context) (bool, error) {
		run, _ := idempotency.RunFromContext(ctx)
		return run.AtMostOnce, nil
	}, append(slices.Clip(opts), idempotency.WithMode(idempotency.ModeOff))...)
	return Demands{KeyRequired: errors.Is(err, idempotency.ErrNoKey), AtMostOnce: res.Value}
}
