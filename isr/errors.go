package isr

import (
	"errors"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/fetch"
	"github.com/regen/regen/isr/internal/protocol"
	"github.com/regen/regen/isr/internal/route"
)

// Errors for [errors.Is]. Any other error is the context's, or a failure of
// DynamoDB, S3 or SQS.
var (
	// ErrInvalid is input that would fail the same way if it were sent again.
	ErrInvalid = route.ErrInvalid
	// ErrKeyReused is an idempotency key that was first used with other inputs.
	ErrKeyReused = ddbmodel.ErrMismatch
	// ErrInProgress means that another worker has the request or the page. The
	// request may be sent again.
	ErrInProgress = protocol.ErrInProgress
	// ErrOrigin is a failed render, or the replay of one during its backoff.
	ErrOrigin = fetch.ErrOrigin
	// ErrNotFound is an idempotency key that is unknown, or has expired.
	ErrNotFound = errors.New("no such request")
	// ErrNoQueue is returned by [Coordinator.Enqueue] when Config names no queue.
	ErrNoQueue = errors.New("no queue is configured")
)
