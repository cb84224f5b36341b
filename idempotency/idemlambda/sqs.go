package idemlambda

import (
	"cmp"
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
	"github.com/regen/regen/idempotency/internal/strict"
)

// SQS returns a handler for lambda.Start that runs step once for each message of
// a batch, in order. The event source must have ReportBatchItemFailures set.
//
// The key is what step.Key gives, such as an order's id from the body. Without one
// it is the part that step.Compare selects, and without that the message's id, which
// a sender's own retry does not share. The input is the body, as canonical JSON if
// it is JSON.
//
// A message is reported as failed, and its cause logged with [slog.Default], if
// its work fails or panics, is running elsewhere, or would start too near the
// deadline; see [Wrap]. On a FIFO queue so is every message after it. Errors, of
// the work and of its steps, are treated as under [RetryErrors].
func SQS[Out any](g *idempotency.Guard, step idempotency.Step[events.SQSMessage, Out], opts ...idempotency.Option) func(context.Context, events.SQSEvent) (events.SQSEventResponse, error) {
	// The queue will bring a busy message back; waiting would hold up the rest.
	usual := []idempotency.Option{idempotency.WithWait(0), RetryErrors()}
	if step.Compare == nil {
		// Then the input is text, and nobody is given the result again.
		usual = append(usual, idempotency.WithPartialJSON())
	} else {
		usual = append(usual, idempotency.WithOwnSteps())
	}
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
				err = handle(work, g, step, msg, slices.Concat(untilDeadline(ctx), usual, opts))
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
	switch {
	case call.Key != "":
	case call.Compared != nil:
		call.Name = cmp.Or(call.Name, "sqs")
	case step.Key != nil && strict.Ask(ctx, g, opts).KeyRequired:
		return idempotency.ErrNoKey
	default:
		call.Key = msg.MessageId
	}
	if call.Params = msg.Body; json.Valid([]byte(msg.Body)) {
		call.Params = json.RawMessage(msg.Body)
	}
	_, err = idempotency.Do(ctx, g, call, func(ctx context.Context) (Out, error) { return step.Run(ctx, msg) }, opts...)
	return err
}
