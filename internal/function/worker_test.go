package function

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-lambda-go/lambda"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/regen/regen/internal/queue"
	"github.com/regen/regen/isr"
	"github.com/regen/regen/isr/isrlambda"
)

// A bench is a worker whose messages say how they end: "ok", "slow" (after 50 s),
// "invalid", "early", "panic" or "down".
type bench struct {
	mu      sync.Mutex
	done    []string
	retries map[string]string
}

func (b *bench) ChangeMessageVisibility(ctx context.Context, in *sqs.ChangeMessageVisibilityInput, _ ...func(*sqs.Options)) (*sqs.ChangeMessageVisibilityOutput, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if ctx.Err() == nil {
		b.retries[*in.ReceiptHandle] = fmt.Sprint(strings.TrimPrefix(*in.QueueUrl, "https://sqs.us-east-1.amazonaws.com/1/"), " ", in.VisibilityTimeout)
	}
	return nil, ctx.Err()
}

func (b *bench) consume(ctx context.Context, m isr.Message) error {
	switch m.Body {
	case "invalid":
		return isr.ErrInvalid
	case "early":
		return queue.EarlyError{Wait: 5 * time.Minute}
	case "panic":
		panic("a bug")
	case "down":
		return isr.ErrOrigin
	case "slow":
		select {
		case <-time.After(50 * time.Second):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.done = append(b.done, m.ID)
	return nil
}

func (b *bench) invalidate(ctx context.Context, bodies []string) error {
	if slices.Contains(bodies, "down") {
		return errors.New("throttled")
	}
	return b.consume(ctx, isr.Message{ID: strings.Join(bodies, "+")})
}

func TestWorker(t *testing.T) {
	tests := []struct {
		name, queue string
		messages    string // each is id:body, and the id's first letter is its group
		done        string
		retries     map[string]string
	}{
		{"failures are reported one by one", "site", "a1:ok a2:invalid a3:down a4:ok", "a1 a4",
			map[string]string{"a2": "site 1", "a3": "site 30"}},
		{"so is a panic", "site", "a1:panic a2:ok", "a2", map[string]string{"a1": "site 30"}},
		{"a message comes back when it is due", "site.fifo", "a1:early b1:ok", "b1", map[string]string{"a1": "site.fifo 301"}},
		{"a batch runs at once", "site", "a1:slow a2:slow a3:slow", "a1 a2 a3", nil},
		{"a FIFO group stops at its first failure", "site.fifo", "a1:ok a2:down b1:ok a3:ok b2:ok", "a1 b1 b2",
			map[string]string{"a2": "site.fifo 30", "a3": "site.fifo 30"}},
		{"the deadline falls in mid-render", "site.fifo", "a1:slow a2:slow a3:ok", "a1",
			map[string]string{"a2": "site.fifo 30", "a3": "site.fifo 30"}},
		{"invalidations are merged", "cdn", "a1:x a2:y", "x+y", nil},
		{"and fail together", "cdn", "a1:x a2:down", "", map[string]string{"a1": "cdn 30", "a2": "cdn 30"}},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var batch events.SQSEvent
				for m := range strings.FieldsSeq(tt.messages) {
					id, body, _ := strings.Cut(m, ":")
					batch.Records = append(batch.Records, events.SQSMessage{
						MessageId: id, ReceiptHandle: id, Body: body, EventSourceARN: "arn:aws:sqs:us-east-1:1:" + tt.queue,
						Attributes: map[string]string{"MessageGroupId": id[:1], "ApproximateReceiveCount": "2"},
					})
				}
				b := &bench{retries: map[string]string{}}
				w := worker{&isrlambda.Function{Consume: b.consume, SQS: b, Logger: slog.New(slog.DiscardHandler)}, "sqs/cdn", b.invalidate}
				ctx, cancel := context.WithTimeout(t.Context(), 80*time.Second)
				defer cancel()

				var res events.SQSEventResponse
				payload, _ := json.Marshal(batch)
				payload, err := lambda.NewHandler(w.handle).Invoke(ctx, payload)
				err = errors.Join(err, json.Unmarshal(payload, &res))
				if err != nil || ctx.Err() != nil {
					t.Fatalf("handle: %v; the invocation: %v", err, ctx.Err())
				}
				var failed []string
				for _, f := range res.BatchItemFailures {
					failed = append(failed, f.ItemIdentifier)
				}
				if want := slices.Sorted(maps.Keys(tt.retries)); !slices.Equal(failed, want) || !maps.Equal(b.retries, tt.retries) {
					t.Errorf("reported %v with retries %v, want %v", failed, b.retries, tt.retries)
				}
				if slices.Sort(b.done); strings.Join(b.done, " ") != tt.done {
					t.Errorf("did %v, want %s", b.done, tt.done)
				}
			})
		})
	}
}
