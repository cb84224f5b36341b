// Package stats counts what a fleet of coordinators does.
//
// Each instance counts in memory, and adds its counts to the table at most once
// in each minute of the clock. The figures are for looking at, not for billing:
// an instance that is killed loses what it had not written, and a write whose
// reply is lost is counted twice.
package stats

import (
	"cmp"
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/regen/regen/isr"
)

// flushTimeout bounds a write that a visitor may be waiting behind.
const flushTimeout = 500 * time.Millisecond

// DynamoDBClient is the part of [dynamodb.Client] that a Counter uses.
type DynamoDBClient interface {
	UpdateItem(context.Context, *dynamodb.UpdateItemInput, ...func(*dynamodb.Options)) (*dynamodb.UpdateItemOutput, error)
	Query(context.Context, *dynamodb.QueryInput, ...func(*dynamodb.Options)) (*dynamodb.QueryOutput, error)
}

// SQSClient is the part of [sqs.Client] that a Counter uses.
type SQSClient interface {
	GetQueueAttributes(context.Context, *sqs.GetQueueAttributesInput, ...func(*sqs.Options)) (*sqs.GetQueueAttributesOutput, error)
}

// Config configures a [Counter]. DynamoDB and Table are required.
type Config struct {
	DynamoDB DynamoDBClient
	Table    string
	// Tenant keeps these counts apart from other sites' in the table.
	Tenant string

	// SQS and QueueURL, if set, add the queue's depth to each [Report]. The
	// dead-letter queue is the one that its redrive policy names.
	SQS      SQSClient
	QueueURL string

	Logger *slog.Logger     // [slog.Default] by default
	Now    func() time.Time // [time.Now] by default
}

// A Counter counts one instance's events and reads the whole fleet's. It is
// safe for concurrent use.
type Counter struct {
	cfg Config

	pending liveTally
	// since is the minute of the first pending event, under which they are all
	// filed, or 0. A frozen Lambda instance may write them much later.
	since atomic.Int64
	// tried is the minute in which a write was last tried.
	tried atomic.Int64
	// turn is held over a write or a read, so that no reader sees counts both
	// in the table and pending.
	turn chan struct{}
}

// New returns a Counter. It makes no call and starts no goroutine: see
// [Counter.Run] and [Counter.FlushIfDue].
func New(cfg Config) *Counter {
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	return &Counter{cfg: cfg, turn: make(chan struct{}, 1)}
}

// Observe counts an event. It is an [isr.Config.Observe], and never blocks.
func (c *Counter) Observe(e isr.Event) {
	c.pending.observe(e)
	if c.since.Load() == 0 {
		c.since.CompareAndSwap(0, c.minute())
	}
}

// FlushIfDue writes the pending counts, unless there are none or a write was
// already tried in this minute, in which case it costs a few nanoseconds. It
// takes at most half a second, even if ctx is cancelled. A failure is logged,
// and the counts are kept for the next write.
//
// On Lambda, where nothing runs behind a response, call it before each handler
// returns.
func (c *Counter) FlushIfDue(ctx context.Context) {
	if c.since.Load() == 0 {
		return
	}
	now, tried := c.minute(), c.tried.Load()
	if now == tried || !c.tried.CompareAndSwap(tried, now) {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTimeout)
	defer cancel()
	if err := c.flush(ctx); err != nil {
		c.cfg.Logger.WarnContext(ctx, "statistics are kept for the next write", "error", err)
	}
}

// Run calls FlushIfDue as each minute begins, until ctx ends.
func (c *Counter) Run(ctx context.Context) {
	for {
		now := c.cfg.Now()
		select {
		case <-time.After(now.Truncate(time.Minute).Add(time.Minute).Sub(now)):
			c.FlushIfDue(ctx)
		case <-ctx.Done():
			return
		}
	}
}

// Close writes the pending counts, if there are any, whether or not it is due.
func (c *Counter) Close(ctx context.Context) error {
	return c.flush(ctx)
}

func (c *Counter) flush(ctx context.Context) error {
	return c.inTurn(ctx, func() error {
		// In this order, an event that comes too late for the write sets since anew.
		minute := c.since.Swap(0)
		counts := c.pending.load()
		if counts == (tally{}) {
			return nil
		}
		minute = cmp.Or(minute, c.minute())
		if err := c.addToTable(ctx, minute, counts); err != nil {
			c.since.Store(minute)
			return err
		}
		c.pending.subtract(counts)
		return nil
	})
}

func (c *Counter) inTurn(ctx context.Context, f func() error) error {
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
		return f()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// minute returns the time in epoch seconds, rounded down to a minute.
func (c *Counter) minute() int64 {
	return c.cfg.Now().Truncate(time.Minute).Unix()
}
