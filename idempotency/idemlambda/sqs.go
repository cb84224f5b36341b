package idemlambda

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/aws/aws-lambda-go/events"

	"github.com/regen/regen/idempotency"
)

// SQS returns a handler for lambda.Start that runs step once for each message of
// a batch, in order. The event source must have ReportBatchItemFailures set.
//
// The key is the message's id, unless step.Key gives another, such as an order's
// id from the body. The input is the body, as canonical JSON if it is JSON.
//
// A message is reported as failed, and its cause logged with [slog.Default], if
// its work fails or panics, is running elsewhere, or would start too near the
// deadline; see [Wrap]. On a FIFO queue so is every message after it. An error
// frees its key for the next delivery, unless it is [Permanent].
func SQS[Out any](g *idempotency.Guard, step idempotency.Step[events.SQSMessage, Out], opts ...idempotency.Option) func(context.Context, events.SQSEvent) (events.SQSEventResponse, error) {
	return func(ctx context.Context, batch events.SQSEvent) (events.SQSEventResponse, error) {
		work, cancel := reserve(ctx)
		defer cancel()

		response := events.SQSEventResponse{BatchItemFailures: []events.SQSBatchItemFailure{}}
		for _, msg := range batch.Records {
			err := work.Err()
			if len(response.BatchItemFailures) > 0 && strings.HasSuffix(msg.EventSourceARN, ".fifo") {
				err = errOutOfOrder
			}
			if err == nil {
				// The queue will bring a busy message back; waiting would hold up the rest.
				err = handle(work, g, step, msg, slices.Concat(untilDeadline(ctx), []idempotency.Option{idempotency.WithWait(0)}, opts))
			}
			if err != nil {
				slog.ErrorContext(ctx, "idempotency: message failed", "message_id", msg.MessageId, "error", err)
				response.BatchItemFailures = append(response.BatchItemFailures, events.SQSBatchItemFailure{ItemIdentifier: msg.MessageId})
			}
		}
		return response, nil
	}
}

var errOutOfOrder = errors.New("not tried, because an earlier message of the FIFO batch failed")

func handle[Out any](ctx context.Context, g *idempotency.Guard, step idempotency.Step[events.SQSMessage, Out], msg events.SQSMessage, opts []idempotency.Option) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
		}
	}()
	call := step.Call(msg)
	if call.Key == "" {
		call.Key = msg.MessageId
	}
	if call.Params = msg.Body; json.Valid([]byte(msg.Body)) {
		call.Params = json.RawMessage(msg.Body)
	}
	_, err = idempotency.Do(ctx, g, call, func(ctx context.Context) (Out, error) {
		out, err := step.Run(ctx, msg)
		if _, permanent := errors.AsType[permanentError](err); !permanent {
			err = idempotency.Retryable(err)
		}
		return out, err
	}, opts...)
	return err
}

// Permanent marks an error of an [SQS] step that is to be recorded: for the
// lifetime of a failure, later deliveries fail without running the work, on their
// way to the dead-letter queue. Permanent(nil) is nil.
func Permanent(err error) error {
	if err == nil {
		return nil
	}
	return permanentError{err}
}

type permanentError struct{ error }

func (e permanentError) Unwrap() error { return e.error }
