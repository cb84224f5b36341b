package isr

import (
	"cmp"
	"context"
	"net/http"

	"github.com/regen/regen/isr/internal/route"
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
		c.env.Log.WarnContext(ctx, "message left on the queue", "message_id", m.ID, "error", err)
	}
	return err
}

func (c *Coordinator) consume(ctx context.Context, m Message, origin http.Handler) error {
	parsed, err := parseMessage(m.Body)
	switch body := parsed.(type) {
	case *requestMessage:
		if body.Tenant != nil && *body.Tenant != c.tenant {
			return route.Invalid("the request is for the tenant %.80q, not %q: give each tenant a queue of its own", *body.Tenant, c.tenant)
		}
		body.Key = cmp.Or(body.Key, m.ID)
		var result Result
		if result, err = c.Regenerate(ctx, body.Request, origin); err == nil {
			c.env.Log.InfoContext(ctx, "request done", "page", body.Path, "key", body.Key, "outcome", result.Outcome)
		}
	case *purgeMessage:
		body.Key = cmp.Or(body.Key, m.ID)
		_, err = c.Purge(ctx, body.Purge)
	case *hintMessage:
		err = c.front.Follow(ctx, body.Hint, origin)
	}
	return err
}

// Enqueue checks a request and puts it on the queue. It returns the request's
// key, a new one if it had none, which [Coordinator.Lookup] takes.
func (c *Coordinator) Enqueue(ctx context.Context, req Request) (key string, err error) {
	if c.store.Queue == nil {
		return "", ErrNoQueue
	}
	if req.Key == "" {
		req.Key = c.env.Token()
	}
	job, err := c.job(req)
	if err != nil {
		return "", err
	}
	if _, err := c.protocol.Bind(ctx, job); err != nil {
		return "", err
	}
	req.Path, req.Host = job.Page.Key.URL(), job.Page.Tenant.Host // in ASCII, which SQS always takes
	message := requestMessage{envelope: envelope{messageVersion, kindRequest}, Request: req, Tenant: &c.tenant}
	if err := c.store.Queue.Send(ctx, job.Page.Key, message); err != nil {
		return "", err
	}
	return req.Key, nil
}
