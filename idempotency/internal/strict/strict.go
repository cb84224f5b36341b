// Package strict tells an adapter whether a guard's options forbid it to make up a
// key, or to let a call pass unguarded.
package strict

import (
	"context"
	"errors"
	"slices"

	"github.com/regen/regen/idempotency"
)

// Demands are what options ask of a call.
type Demands struct{ KeyRequired, AtMostOnce bool }

// Ask returns the demands on a call of g with ctx and opts. It learns them from
// calls that do nothing, and leave the store alone.
func Ask(ctx context.Context, g *idempotency.Guard, opts []idempotency.Option) Demands {
	ask := func(key string) (atMostOnce bool, _ error) {
		res, err := idempotency.Do(ctx, g, idempotency.Call{Key: key, Name: "ask"}, func(ctx context.Context) (bool, error) {
			run, _ := idempotency.RunFromContext(ctx)
			return run.AtMostOnce, nil
		}, append(slices.Clip(opts), idempotency.WithMode(idempotency.ModeOff))...)
		return res.Value, err
	}
	once, err := ask("")
	required := errors.Is(err, idempotency.ErrNoKey)
	if required {
		once, _ = ask("key")
	}
	return Demands{KeyRequired: required, AtMostOnce: once}
}
