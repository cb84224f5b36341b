package idemlambda

import (
	"errors"

	"github.com/regen/regen/idempotency"
)

// RetryErrors makes every error that is not [Permanent] free its key, in the work
// and in its steps, so that the next delivery runs what failed.
// [idempotency.WithAtMostOnce] overrules it.
func RetryErrors() idempotency.Option {
	return idempotency.WithRetryIf(func(err error) bool {
		_, permanent := errors.AsType[permanentError](err)
		return !permanent
	})
}

// Permanent marks an error that is to be recorded under [SQS] or [RetryErrors]: for
// the lifetime of a failure, later deliveries fail without running the work, on
// their way to the dead-letter queue. Permanent(nil) is nil.
func Permanent(err error) error {
	if err == nil {
		return nil
	}
	return permanentError{err}
}

type permanentError struct{ error }

func (e permanentError) Unwrap() error { return e.error }
