// Package queue consumes an SQS queue in a long-running process. It does for
// "regen serve" and "regen dev" what an event source mapping does on Lambda.
package queue

import (
	"context"
	"errors"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"
	"golang.org/x/sync/semaphore"
)

const (
	maxBatch    = 10 // the most that one ReceiveMessage returns
	callTimeout = 5 * time.Second
	maxPause    = 30 * time.Second // between polls that fail

	// A failed message comes back after one of these, tripled at each delivery.
	// Five deliveries of the first span 40 s, which outlasts a render and its lease.
	shortDelay = time.Second
	longDelay  = 10 * time.Second
	maxDelay   = 15 * time.Minute

	receiveCount = types.MessageSystemAttributeNameApproximateReceiveCount
)

// Client is the part of [sqs.Client] that a Consumer uses.
type Client interface {
	ReceiveMessage(context.Context, *sqs.ReceiveMessageInput, ...func(*sqs.Options)) (*sqs.ReceiveMessageOutput, error)
	DeleteMessage(context.Context, *sqs.DeleteMessageInput, ...func(*sqs.Options)) (*sqs.DeleteMessageOutput, error)
	ChangeMessageVisibility(context.Context, *sqs.ChangeMessageVisibilityInput, ...func(*sqs.Options)) (*sqs.ChangeMessageVisibilityOutput, error)
}

// Config configures a [Consumer]. Every field is required.
type Config struct {
	Client Client
	URL    string

	// Handle does a message's work. If it returns an error, which is its own to
	// log, the message is delivered again.
	Handle func(ctx context.Context, id, body string) error
	// Soon picks the errors that are worth another delivery within a second.
	Soon func(error) bool

	// Concurrency bounds the messages in hand.
	Concurrency int
	// Hold is how long a message stays hidden once this process has died.
	Hold time.Duration
	// Wait is the length of one long poll, from 1 to 20 s.
	Wait   time.Duration
	Logger *slog.Logger
}

// A Consumer handles messages from [Start] until [Consumer.Shutdown].
type Consumer struct {
	cfg     Config
	slots   *semaphore.Weighted
	stop    context.CancelFunc // ends the polling
	abandon context.CancelFunc // ends the work
	done    chan struct{}
}

// Start begins to consume the queue. It outlasts any outage of SQS.
func Start(cfg Config) *Consumer {
	cfg.Hold = max(cfg.Hold, 2*time.Second) // SQS counts in whole seconds
	work, abandon := context.WithCancel(context.Background())
	polling, stop := context.WithCancel(work)
	c := &Consumer{
		cfg:   cfg,
		slots: semaphore.NewWeighted(int64(cfg.Concurrency)),
		stop:  stop, abandon: abandon,
		done: make(chan struct{}),
	}
	go c.run(polling, work)
	return c
}

// Shutdown stops polling and waits for the messages in hand. If ctx ends first,
// their work is cancelled, and they go back to the queue.
func (c *Consumer) Shutdown(ctx context.Context) error {
	defer c.abandon()
	defer context.AfterFunc(ctx, c.abandon)()
	c.stop()
	<-c.done
	return ctx.Err()
}

func (c *Consumer) run(polling, work context.Context) {
	defer close(c.done)
	var workers sync.WaitGroup
	defer workers.Wait()

	var pause time.Duration
	for {
		room := c.reserve(polling)
		if room == 0 {
			return
		}
		messages, err := c.receive(polling, room)
		c.slots.Release(int64(room - len(messages)))
		for _, m := range messages {
			workers.Go(func() {
				defer c.slots.Release(1)
				c.process(work, m)
			})
		}
		if err == nil || polling.Err() != nil {
			pause = 0
			continue
		}
		pause = min(max(2*pause, time.Second), maxPause)
		c.cfg.Logger.Error("cannot read the queue", "queue", c.cfg.URL, "retry_in", pause.String(), "error", err)
		select {
		case <-time.After(pause):
		case <-polling.Done():
		}
	}
}

// reserve waits for a free slot, and takes as many as one poll can fill. It
// returns 0 once ctx has ended.
func (c *Consumer) reserve(ctx context.Context) int {
	if c.slots.Acquire(ctx, 1) != nil {
		return 0
	}
	// A FIFO queue withholds the rest of a group while one of its messages is
	// in hand, so taking them singly is all that order needs.
	if strings.HasSuffix(c.cfg.URL, ".fifo") {
		return 1
	}
	room := 1
	for room < maxBatch && c.slots.TryAcquire(1) {
		room++
	}
	return room
}

func (c *Consumer) receive(ctx context.Context, room int) ([]types.Message, error) {
	ctx, cancel := context.WithTimeout(ctx, c.cfg.Wait+callTimeout)
	defer cancel()
	out, err := c.cfg.Client.ReceiveMessage(ctx, &sqs.ReceiveMessageInput{
		QueueUrl:                    &c.cfg.URL,
		MaxNumberOfMessages:         int32(room),
		WaitTimeSeconds:             seconds(c.cfg.Wait),
		VisibilityTimeout:           seconds(c.cfg.Hold),
		MessageSystemAttributeNames: []types.MessageSystemAttributeName{receiveCount},
	})
	if err != nil {
		return nil, err
	}
	return out.Messages, nil
}

// process handles one message, keeps it hidden meanwhile, and then deletes it or
// sets the time of its next delivery.
func (c *Consumer) process(ctx context.Context, m types.Message) {
	result := make(chan error, 1)
	go func() { result <- c.cfg.Handle(ctx, aws.ToString(m.MessageId), aws.ToString(m.Body)) }()

	heartbeat := time.NewTicker(c.cfg.Hold / 3)
	defer heartbeat.Stop()
	for {
		select {
		case <-heartbeat.C:
			c.hide(m, c.cfg.Hold)
		case err := <-result:
			switch early, isEarly := errors.AsType[EarlyError](err); {
			case err == nil:
				c.delete(m)
			case isEarly:
				c.hide(m, early.Delay())
			case ctx.Err() != nil:
				c.hide(m, shortDelay)
			case c.cfg.Soon(err):
				c.hide(m, Backoff(shortDelay, m.Attributes))
			default:
				c.hide(m, Backoff(longDelay, m.Attributes))
			}
			return
		}
	}
}

// An EarlyError is the result of a message that is not due yet, which is to be hidden until it is.
type EarlyError struct{ Wait time.Duration }

func (e EarlyError) Error() string { return "the message is due in " + e.Delay().String() }

// Delay is Wait, and enough more that the message's next delivery is not early too.
func (e EarlyError) Delay() time.Duration {
	return (e.Wait + 1500*time.Millisecond).Truncate(time.Second)
}

// Backoff is how long to hide a message that has failed: first, tripled for each
// earlier delivery that its attributes count, up to 15 minutes.
func Backoff(first time.Duration, attributes map[string]string) time.Duration {
	deliveries, _ := strconv.Atoi(attributes[string(receiveCount)])
	delay := first
	for ; deliveries > 1 && delay < maxDelay; deliveries-- {
		delay *= 3
	}
	return min(delay, maxDelay)
}

func (c *Consumer) hide(m types.Message, d time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	in := &sqs.ChangeMessageVisibilityInput{QueueUrl: &c.cfg.URL, ReceiptHandle: m.ReceiptHandle, VisibilityTimeout: seconds(d)}
	if _, err := c.cfg.Client.ChangeMessageVisibility(ctx, in); err != nil {
		c.cfg.Logger.Warn("cannot hide a message; it may be delivered early", "message_id", aws.ToString(m.MessageId), "error", err)
	}
}

func (c *Consumer) delete(m types.Message) {
	ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	in := &sqs.DeleteMessageInput{QueueUrl: &c.cfg.URL, ReceiptHandle: m.ReceiptHandle}
	if _, err := c.cfg.Client.DeleteMessage(ctx, in); err != nil {
		c.cfg.Logger.Warn("cannot delete a finished message; it will be delivered again", "message_id", aws.ToString(m.MessageId), "error", err)
	}
}

// seconds rounds d up.
func seconds(d time.Duration) int32 {
	return int32((d + time.Second - 1) / time.Second)
}
