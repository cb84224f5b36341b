package isr

import (
	"errors"
	"fmt"

	"github.com/regen/regen/ddbmodel"
)

// Errors for [errors.Is]. Any other error is the context's, or a failure of
// DynamoDB, S3 or SQS.
var (
	// ErrInvalid is input that would fail the same way if it were sent again.
	ErrInvalid = errors.New("invalid request")
	// ErrKeyReused is an idempotency key that was first used with other inputs.
	ErrKeyReused = ddbmodel.ErrMismatch
	// ErrInProgress means that another worker has the request or the page. The
	// request may be sent again.
	ErrInProgress = errors.New("another worker is regenerating the page")
	// ErrOrigin is a failed render, or the replay of one during its backoff.
	ErrOrigin = errors.New("origin failed")
	// ErrNotFound is an idempotency key that is unknown, or has expired.
	ErrNotFound = errors.New("no such request")
	// ErrNoQueue is returned by [Coordinator.Enqueue] when Config names no queue.
	ErrNoQueue = errors.New("no queue is configured")
)

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

// originError is a failed render. It is an [ErrOrigin].
type originError struct{ cause error }

func (e originError) Error() string   { return ErrOrigin.Error() + ": " + e.cause.Error() }
func (e originError) Unwrap() []error { return []error{ErrOrigin, e.cause} }
