package store

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/regen/regen/ddbmodel"
)

// SQSClient is the part of [sqs.Client] that a Store uses.
type SQSClient interface {
	SendMessage(context.Context, *sqs.SendMessageInput, ...func(*sqs.Options)) (*sqs.SendMessageOutput, error)
}

// Queue is the way to the workers.
type Queue struct {
	client SQSClient
	url    string
	guard  guard
}

// Delays reports whether SQS can hold back one message, which it can't in a FIFO queue.
func (q *Queue) Delays() bool { return !strings.HasSuffix(q.url, ".fifo") }

// Send queues a message, after a delay if the queue [Queue.Delays]. A FIFO queue keeps those of a group in order.
func (q *Queue) Send(ctx context.Context, group ddbmodel.Partition, message any, delay time.Duration) error {
	body, err := json.Marshal(message)
	if err != nil {
		return err
	}
	in := &sqs.SendMessageInput{QueueUrl: &q.url, MessageBody: new(string(body))}
	if q.Delays() {
		in.DelaySeconds = int32((delay + time.Second - 1) / time.Second)
	} else {
		// FIFO drops a repeated id for five minutes, even once the first is deleted.
		in.MessageGroupId, in.MessageDeduplicationId = new(ddbmodel.Hash(string(group))), new(q.guard.env.Token())
	}
	return q.guard.do(ctx, 0, func(ctx context.Context) error {
		if _, err := q.client.SendMessage(ctx, in); err != nil {
			return fmt.Errorf("queue %s: %w", q.url, err)
		}
		return nil
	})
}
