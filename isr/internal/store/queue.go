package store

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"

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

// Send queues a message about a page.
func (q *Queue) Send(ctx context.Context, page ddbmodel.PageKey, message any) error {
	body, err := json.Marshal(message)
	if err != nil {
		return err
	}
	in := &sqs.SendMessageInput{QueueUrl: &q.url, MessageBody: new(string(body))}
	if strings.HasSuffix(q.url, ".fifo") {
		// FIFO drops a repeated id for five minutes, even once the first is deleted.
		in.MessageGroupId, in.MessageDeduplicationId = new(ddbmodel.Hash(string(page.Partition()))), new(q.guard.env.Token())
	}
	return q.guard.do(ctx, 0, func(ctx context.Context) error {
		if _, err := q.client.SendMessage(ctx, in); err != nil {
			return fmt.Errorf("queue %s: %w", q.url, err)
		}
		return nil
	})
}
