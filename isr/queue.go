package isr

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/regen/regen/ddbmodel"
)

// Message is a message from the queue. Its body is a [Request] as JSON, or a
// [Purge] with "kind": "purge" added, or a hint from a Coordinator.
type Message struct {
	ID   string // the idempotency key, if the body has none
	Body string
}

// Consume does what a message asks. After an error, which it has logged, the
// message should be left for redelivery and in the end the dead-letter queue.
func (c *Coordinator) Consume(ctx context.Context, m Message, origin http.Handler) error {
	err := c.consume(ctx, m, origin)
	if err != nil {
		c.cfg.Logger.WarnContext(ctx, "message left on the queue", "message_id", m.ID, "error", err)
	}
	return err
}

func (c *Coordinator) consume(ctx context.Context, m Message, origin http.Handler) error {
	parsed, err := parseMessage(m.Body)
	switch body := parsed.(type) {
	case *requestMessage:
		if body.Tenant != nil && *body.Tenant != c.cfg.Tenant {
			return invalid("the request is for the tenant %.80q, not %q: give each tenant a queue of its own", *body.Tenant, c.cfg.Tenant)
		}
		body.Key = cmp.Or(body.Key, m.ID)
		var result Result
		if result, err = c.Regenerate(ctx, body.Request, origin); err == nil {
			c.cfg.Logger.InfoContext(ctx, "request done", "page", body.Path, "key", body.Key, "outcome", result.Outcome)
		}
	case *purgeMessage:
		body.Key = cmp.Or(body.Key, m.ID)
		_, err = c.Purge(ctx, body.Purge)
	case *hintMessage:
		err = c.follow(ctx, body.hint, origin)
	}
	return err
}

// Enqueue checks a request and puts it on the queue. It returns the request's
// key, a new one if it had none, which [Coordinator.Lookup] takes.
func (c *Coordinator) Enqueue(ctx context.Context, req Request) (key string, err error) {
	if c.queue == nil {
		return "", ErrNoQueue
	}
	if req.Key == "" {
		req.Key = c.token()
	}
	j, err := c.requestJob(req)
	if err != nil {
		return "", err
	}
	if _, err := c.bind(ctx, c.keyPartition(j.tenant, req.Key), j.claim(""), j.key.URL()); err != nil {
		return "", err
	}
	req.Path, req.Host = j.key.URL(), j.tenant.host // in ASCII, which SQS always takes
	message := requestMessage{envelope: envelope{messageVersion, kindRequest}, Request: req, Tenant: &c.cfg.Tenant}
	if err := c.queue.send(ctx, j.key, c.token(), message); err != nil {
		return "", err
	}
	return req.Key, nil
}

type queue struct {
	client  SQSClient
	url     string
	breaker *breaker
}

// send queues a message about a page. Unique is never used for another send:
// FIFO drops a repeated id for five minutes, even once the first is deleted.
func (q *queue) send(ctx context.Context, page ddbmodel.PageKey, unique string, message any) error {
	body, err := json.Marshal(message)
	if err != nil {
		return err
	}
	in := &sqs.SendMessageInput{QueueUrl: &q.url, MessageBody: new(string(body))}
	if strings.HasSuffix(q.url, ".fifo") {
		in.MessageGroupId, in.MessageDeduplicationId = new(ddbmodel.Hash(string(page.Partition()))), &unique
	}
	return q.breaker.do(ctx, 0, func(ctx context.Context) error {
		if _, err := q.client.SendMessage(ctx, in); err != nil {
			return fmt.Errorf("queue %s: %w", q.url, err)
		}
		return nil
	})
}
