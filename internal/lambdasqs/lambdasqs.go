// Package lambdasqs handles the batches of SQS messages that Lambda delivers, and
// reports their failures one by one.
package lambdasqs

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-sdk-go-v2/aws/arn"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/regen/regen/internal/queue"
	"github.com/regen/regen/isr"
)

const (
	// FirstRetry is when a failed message comes back, and it does so later at each
	// delivery. Left alone it would wait out the queue's visibility, which is minutes.
	FirstRetry = 10 * time.Second

	retryTimeout = time.Second
)

// Client is the part of [sqs.Client] that brings a failed message back.
type Client interface {
	ChangeMessageVisibility(context.Context, *sqs.ChangeMessageVisibilityInput, ...func(*sqs.Options)) (*sqs.ChangeMessageVisibilityOutput, error)
}

// A Batch is one or more messages of one queue.
type Batch []events.SQSMessage

// Parse returns the batch in an event, or nil if it is another kind of event.
func Parse(payload []byte) Batch {
	var ev events.SQSEvent
	if json.Unmarshal(payload, &ev) != nil || len(ev.Records) == 0 || ev.Records[0].MessageId == "" {
		return nil
	}
	return ev.Records
}

// Queue returns the name of the batch's queue.
func (b Batch) Queue() string {
	return b[0].EventSourceARN[strings.LastIndex(b[0].EventSourceARN, ":")+1:]
}

func (b Batch) queueURL() string {
	source, _ := arn.Parse(b[0].EventSourceARN) // SQS will say if the result is no queue
	return "https://sqs." + source.Region + ".amazonaws.com/" + source.AccountID + "/" + source.Resource
}

// Consume returns each message's error. Messages run at once, except that
// those of a FIFO group run in order, and the first to fail fails the rest.
func (b Batch) Consume(ctx context.Context, consume func(context.Context, isr.Message) error, log *slog.Logger) []error {
	groups := map[string][]int{}
	for i, m := range b {
		group := m.MessageId
		if strings.HasSuffix(b.Queue(), ".fifo") {
			group = m.Attributes["MessageGroupId"]
		}
		groups[group] = append(groups[group], i)
	}
	errs := make([]error, len(b))
	var wg sync.WaitGroup
	for _, group := range groups {
		wg.Go(func() {
			var err error
			for _, i := range group {
				if err = cmp.Or(err, ctx.Err()); err == nil {
					err = try(ctx, consume, isr.Message{ID: b[i].MessageId, Body: b[i].Body}, log)
				}
				errs[i] = err
			}
		})
	}
	wg.Wait()
	return errs
}

// try turns a panic into the failure of one message.
func try(ctx context.Context, consume func(context.Context, isr.Message) error, m isr.Message, log *slog.Logger) (err error) {
	defer func() {
		if p := recover(); p != nil {
			log.ErrorContext(ctx, "handler panicked", "message_id", m.ID, "panic", p, "stack", string(debug.Stack()))
			err = fmt.Errorf("panic: %v", p)
		}
	}()
	return consume(ctx, m)
}

// Report returns the messages that have an error, for Lambda to deliver again, and
// has them come back soon if there is a client. It takes a second at most, even if ctx has ended.
func (b Batch) Report(ctx context.Context, errs []error, client Client, log *slog.Logger) events.SQSEventResponse {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), retryTimeout)
	defer cancel()
	var wg sync.WaitGroup
	defer wg.Wait()

	res := events.SQSEventResponse{BatchItemFailures: []events.SQSBatchItemFailure{}}
	for i, m := range b {
		if errs[i] == nil {
			continue
		}
		res.BatchItemFailures = append(res.BatchItemFailures, events.SQSBatchItemFailure{ItemIdentifier: m.MessageId})
		if client == nil {
			continue
		}
		wg.Go(func() {
			_, err := client.ChangeMessageVisibility(ctx, &sqs.ChangeMessageVisibilityInput{
				QueueUrl: new(b.queueURL()), ReceiptHandle: &m.ReceiptHandle, VisibilityTimeout: int32(delay(m, errs[i]) / time.Second),
			})
			if err != nil {
				log.WarnContext(ctx, "a message will come back late", "message_id", m.MessageId, "error", err)
			}
		})
	}
	return res
}

func delay(m events.SQSMessage, cause error) time.Duration {
	if early, ok := errors.AsType[queue.EarlyError](cause); ok {
		return early.Delay()
	}
	if errors.Is(cause, isr.ErrInvalid) || errors.Is(cause, isr.ErrKeyReused) {
		return time.Second // waiting won't cure it, so on to the dead-letter queue
	}
	return queue.Backoff(FirstRetry, m.Attributes)
}
