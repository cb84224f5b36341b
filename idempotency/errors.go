package idempotency

import (
	"errors"
	"time"
)

var (
	// ErrInProgress means that another run holds the key, and did not end within
	// the time set by [WithWait].
	ErrInProgress = errors.New("idempotency: still processing; ask again later")

	// ErrKeyReused means that the key is on record with other input. Nothing ran.
	ErrKeyReused = errors.New("idempotency: the key was used with other input; use a new key")

	// ErrClaimLost means that a run's claim was taken over or deleted, or that its
	// lease could not be extended. The run's outcome is not on record.
	ErrClaimLost = errors.New("idempotency: the claim was lost; ask again for the recorded outcome")

	// ErrUnavailable wraps an error of the store. Nothing ran.
	ErrUnavailable = errors.New("idempotency: the store is unavailable")

	// ErrNotFound means that a key has no record.
	ErrNotFound = errors.New("idempotency: no record")
)

// A RecordedError is the replay of a failure. Only the message of the original
// error survives.
type RecordedError struct {
	Message string
	RunID   string
	// Until is when the failure is forgotten, and the work may run again.
	Until time.Time
}

// Error returns the original message, marked as a replay.
func (e *RecordedError) Error() string { return "idempotency: replayed failure: " + e.Message }

// Retryable marks an error that is not to be recorded: when the work returns it,
// or an error that wraps it, the key is free at once. Retryable(nil) is nil.
func Retryable(err error) error {
	if err == nil {
		return nil
	}
	return retryableError{err}
}

type retryableError struct{ error }

func (e retryableError) Unwrap() error { return e.error }

// retryable reports whether err frees the key. The guard's own passing errors
// do, so that a job does not fail for an hour because one of its steps was busy.
func retryable(err error) bool {
	_, marked := errors.AsType[retryableError](err)
	return marked || errors.Is(err, ErrInProgress) || errors.Is(err, ErrUnavailable) || errors.Is(err, ErrClaimLost)
}
