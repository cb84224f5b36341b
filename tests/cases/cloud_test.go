package cases

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/regen/regen/tests/sim/fakeaws"
)

type service string

const (
	table  service = "table"
	bucket service = "bucket"
	queue  service = "queue"
)

var services = []service{table, bucket, queue}

// A cloud is a fleet's table, bucket and queue. It counts their writes, and can slow them.
type cloud struct {
	fakeaws.Table
	fakeaws.Bucket
	fakeaws.Queue
	deliver func(fakeaws.Message)
	writes  atomic.Int64 // to the table and the bucket

	mu     sync.Mutex
	delays map[service]time.Duration
}

func (c *cloud) slow(s service, d time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.delays[s] = d
}

func (c *cloud) delay(s service) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.delays[s]
}

func write[In, Out, Option any](ctx context.Context, c *cloud, s service, in In, call func(context.Context, In, ...Option) (*Out, error)) (*Out, error) {
	if s != queue {
		c.writes.Add(1)
	}
	if d := c.delay(s); d > 0 {
		if err := sleep(ctx, d); err != nil {
			return nil, err
		}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return call(ctx, in)
}

func (c *cloud) PutItem(ctx context.Context, in *dynamodb.PutItemInput, _ ...func(*dynamodb.Options)) (*dynamodb.PutItemOutput, error) {
	return write(ctx, c, table, in, c.Table.PutItem)
}

func (c *cloud) UpdateItem(ctx context.Context, in *dynamodb.UpdateItemInput, _ ...func(*dynamodb.Options)) (*dynamodb.UpdateItemOutput, error) {
	return write(ctx, c, table, in, c.Table.UpdateItem)
}

func (c *cloud) DeleteItem(ctx context.Context, in *dynamodb.DeleteItemInput, _ ...func(*dynamodb.Options)) (*dynamodb.DeleteItemOutput, error) {
	return write(ctx, c, table, in, c.Table.DeleteItem)
}

func (c *cloud) TransactWriteItems(ctx context.Context, in *dynamodb.TransactWriteItemsInput, _ ...func(*dynamodb.Options)) (*dynamodb.TransactWriteItemsOutput, error) {
	return write(ctx, c, table, in, c.Table.TransactWriteItems)
}

func (c *cloud) PutObject(ctx context.Context, in *s3.PutObjectInput, _ ...func(*s3.Options)) (*s3.PutObjectOutput, error) {
	return write(ctx, c, bucket, in, c.Bucket.PutObject)
}

func (c *cloud) SendMessage(ctx context.Context, in *sqs.SendMessageInput, _ ...func(*sqs.Options)) (*sqs.SendMessageOutput, error) {
	out, err := write(ctx, c, queue, in, c.Queue.SendMessage)
	for _, m := range c.Take() {
		c.deliver(m)
	}
	return out, err
}
