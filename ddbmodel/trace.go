package ddbmodel

import (
	"context"
	"time"
)

// A path's queries, variants and data are rows of their own, which cannot be
// found from it. So their renders leave a trace beside its mark, and whoever
// would purge the path can tell whether that would take anything.

// Trace notes that something under a target was rendered as of a purge number.
// The note stays until keep.
func (t *Table) Trace(ctx context.Context, target Target, asOf int64, keep time.Time) error {
	return t.raise(ctx, target, "rendered", asOf+1, keep)
}

// Traced reports whether a target has a trace that no hard purge of it has overtaken.
func (t *Table) Traced(ctx context.Context, target Target) (bool, error) {
	raw, err := t.get(ctx, markKey(target))
	if err != nil {
		return false, err
	}
	var it struct {
		Mark
		Rendered int64 `dynamodbav:"rendered"`
	}
	err = decode(raw, &it)
	return it.Rendered > it.Hard, err
}
