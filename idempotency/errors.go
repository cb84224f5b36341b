package idempotency

import (
	"errors"
	"slices"
	"strings"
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

	// ErrNoKey means that [WithKeyRequired] refused a call. Nothing ran.
	ErrNoKey = errors.New("idempotency: the call has no key, and one is required")

	// ErrOutcomeUnknown means that a run may or may not have had its effect. Under
	// [WithAtMostOnce] its key is closed until [Guard.Settle]. Work may return it
	// too: without that option it frees the key, as [Retryable] does.
	ErrOutcomeUnknown = errors.New("idempotency: the outcome is unknown")

	// ErrNotUnknown means that [Guard.Settle] found a run that is alive, that has
	// an outcome, or that is not the one named. Nothing changed.
	ErrNotUnknown = errors.New("idempotency: only an unknown outcome can be settled")

	// ErrNotStorable means that the work ran, and that its result can't be
	// replayed. Its key is spent for as long as that of any success. Retries get
	// this error, and the first caller does only if the result has no JSON at all.
	ErrNotStorable = errors.New("idempotency: the work ran, but its result can't be stored")

	// ErrConditionFailed means that the condition of a write given to [Stage] did
	// not hold. Nothing was written, and it is the run's failure.
	ErrConditionFailed = errors.New("idempotency: a condition of the work's writes failed")

	// ErrNotCommitted means that the store did not confirm the writes given to
	// [Stage]. The same call again replays them if they landed, and else makes them;
	// under [WithAtMostOnce] it gets [ErrOutcomeUnknown] instead of making them.
	ErrNotCommitted = errors.New("idempotency: the work's writes were not confirmed; ask again with the same key")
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

// Is recognizes the replay of [ErrConditionFailed] and of [ErrNotStorable].
func (e *RecordedError) Is(target error) bool {
	return (target == ErrConditionFailed || target == ErrNotStorable) && strings.Contains(e.Message, target.Error())
}

// Retryable marks an error that is not to be recorded: when the work returns it,
// or an error that wraps it, the key is free at once. Retryable(nil) is nil.
func Retryable(err error) error {
	if err == nil {
		return nil
	}
	return retryableError{error: err}
}

type retryableError struct {
	error
	ofStep bool // it speaks for a step of the work, and not for all of it
}

func (e retryableError) Unwrap() error { return e.error }

// retryable reports whether err frees the key. The guard's own passing errors
// do, so that a job does not fail for an hour because one of its steps was busy.
func retryable(err error) bool {
	_, marked := errors.AsType[retryableError](err)
	return marked || isAny(err, ErrInProgress, ErrUnavailable, ErrClaimLost, ErrOutcomeUnknown, ErrNotCommitted)
}

func isAny(err error, targets ...error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}
