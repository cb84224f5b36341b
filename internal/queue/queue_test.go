package queue_test

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/internal/queue"
)

var errBusy = errors.New("busy")

// virtualQueue is a standard queue on the clock of testing/synctest.
type virtualQueue struct {
	mu        sync.Mutex
	messages  map[string]*message // by id, which is also the body and the receipt
	downUntil time.Time
	polls     int
}

type message struct {
	visible    time.Time
	deliveries int
}

func newQueue(messages int) *virtualQueue {
	q := &virtualQueue{messages: map[string]*message{}}
	for i := range messages {
		q.messages[strconv.Itoa(i)] = new(message)
	}
	return q
}

func (q *virtualQueue) ReceiveMessage(ctx context.Context, in *sqs.ReceiveMessageInput, _ ...func(*sqs.Options)) (*sqs.ReceiveMessageOutput, error) {
	q.polls++
	if time.Now().Before(q.downUntil) {
		return nil, errors.New("connection refused")
	}
	for range in.WaitTimeSeconds {
		if batch := q.take(in); len(batch) > 0 {
			return &sqs.ReceiveMessageOutput{Messages: batch}, nil
		}
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return new(sqs.ReceiveMessageOutput), nil
}

func (q *virtualQueue) take(in *sqs.ReceiveMessageInput) (batch []types.Message) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for id, m := range q.messages {
		if len(batch) == int(in.MaxNumberOfMessages) || m.visible.After(time.Now()) {
			continue
		}
		m.deliveries++
		m.visible = time.Now().Add(time.Duration(in.VisibilityTimeout) * time.Second)
		batch = append(batch, types.Message{
			MessageId: &id, Body: &id, ReceiptHandle: &id,
			Attributes: map[string]string{"ApproximateReceiveCount": strconv.Itoa(m.deliveries)},
		})
	}
	return batch
}

func (q *virtualQueue) DeleteMessage(_ context.Context, in *sqs.DeleteMessageInput, _ ...func(*sqs.Options)) (*sqs.DeleteMessageOutput, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	delete(q.messages, *in.ReceiptHandle)
	return new(sqs.DeleteMessageOutput), nil
}

func (q *virtualQueue) ChangeMessageVisibility(_ context.Context, in *sqs.ChangeMessageVisibilityInput, _ ...func(*sqs.Options)) (*sqs.ChangeMessageVisibilityOutput, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.messages[*in.ReceiptHandle].visible = time.Now().Add(time.Duration(in.VisibilityTimeout) * time.Second)
	return new(sqs.ChangeMessageVisibilityOutput), nil
}

func start(client queue.Client, handle func(ctx context.Context, id, body string) error) *queue.Consumer {
	return queue.Start(queue.Config{
		Client: client, URL: "q", Handle: handle,
		Soon:        func(err error) bool { return errors.Is(err, errBusy) },
		Concurrency: 4, Hold: 10 * time.Second, Wait: 20 * time.Second,
		Logger: slog.New(slog.DiscardHandler),
	})
}

func shutdown(t *testing.T, c *queue.Consumer) {
	t.Helper()
	if err := c.Shutdown(t.Context()); err != nil {
		t.Errorf("Shutdown: %v", err)
	}
}

func TestSlowMessagesAreHandledOnceAndFewAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := newQueue(10)
		var started atomic.Int32
		c := start(q, func(context.Context, string, string) error {
			started.Add(1)
			time.Sleep(time.Minute) // six times the hold
			return nil
		})
		time.Sleep(59 * time.Second)
		if n := started.Load(); n != 4 {
			t.Errorf("%d messages in hand, want 4", n)
		}
		time.Sleep(10 * time.Minute)
		shutdown(t, c)
		if started.Load() != 10 || len(q.messages) != 0 {
			t.Errorf("%d deliveries and %d messages left, want 10 and 0", started.Load(), len(q.messages))
		}
	})
}

func TestRedeliveryBacksOff(t *testing.T) {
	for cause, want := range map[error][]int{
		errBusy:              {0, 1, 4, 13, 40},
		errors.New("failed"): {0, 10, 40, 130, 400},
	} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			var got []int
			var mu sync.Mutex
			c := start(newQueue(1), func(context.Context, string, string) error {
				mu.Lock()
				defer mu.Unlock()
				if got = append(got, int(time.Since(began).Seconds())); len(got) < len(want) {
					return cause
				}
				return nil
			})
			time.Sleep(time.Hour)
			shutdown(t, c)
			if !slices.Equal(got, want) {
				t.Errorf("after %q, delivered at seconds %v, want %v", cause, got, want)
			}
		})
	}
}

func TestOutageIsOutlastedWithoutSpinning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := newQueue(1)
		q.downUntil = time.Now().Add(2 * time.Minute)
		c := start(q, func(context.Context, string, string) error { return nil })
		time.Sleep(3 * time.Minute)
		shutdown(t, c)
		if len(q.messages) != 0 || q.polls > 15 {
			t.Errorf("%d messages left after %d polls, want none after at most 15", len(q.messages), q.polls)
		}
	})
}

func TestShutdown(t *testing.T) {
	for name, tc := range map[string]struct {
		patience time.Duration
		wantLeft int
		wantErr  error
	}{
		"drains what is in hand": {time.Hour, 2, nil},
		"gives up in time":       {time.Second, 6, context.DeadlineExceeded},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				q := newQueue(6)
				c := start(q, func(ctx context.Context, _, _ string) error {
					select {
					case <-time.After(time.Minute):
					case <-ctx.Done():
					}
					return ctx.Err()
				})
				synctest.Wait()
				ctx, cancel := context.WithTimeout(t.Context(), tc.patience)
				defer cancel()
				if err := c.Shutdown(ctx); !errors.Is(err, tc.wantErr) || len(q.messages) != tc.wantLeft {
					t.Errorf("Shutdown = %v with %d messages left, want %v with %d", err, len(q.messages), tc.wantErr, tc.wantLeft)
				}
				for id, m := range q.messages {
					if wait := time.Until(m.visible); wait > time.Second {
						t.Errorf("message %s is hidden from other workers for %v", id, wait)
					}
				}
			})
		})
	}
}

func TestFIFOKeepsAGroupInOrder(t *testing.T) {
	account := awstest.New(t, awstest.FIFO())
	want := []string{"a", "b", "c"}
	for _, body := range want {
		_, err := account.SQS.SendMessage(t.Context(), &sqs.SendMessageInput{
			QueueUrl: &account.QueueURL, MessageBody: &body, MessageGroupId: aws.String("page"), MessageDeduplicationId: &body,
		})
		if err != nil {
			t.Fatal(err)
		}
	}

	finished := make(chan string)
	c := queue.Start(queue.Config{
		Client: account.SQS, URL: account.QueueURL,
		Handle: func(_ context.Context, _, body string) error {
			if body == "a" {
				time.Sleep(50 * time.Millisecond) // time for the others to overtake
			}
			finished <- body
			return nil
		},
		Concurrency: 4, Hold: time.Minute, Wait: time.Second, Logger: slog.New(slog.DiscardHandler),
	})
	defer shutdown(t, c)
	var got []string
	for range want {
		got = append(got, <-finished)
	}
	if !slices.Equal(got, want) {
		t.Errorf("finished in the order %v, want %v", got, want)
	}
}
