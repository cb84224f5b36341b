package isr

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/instance"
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
	if err == nil {
		err = c.awaitDue(ctx, parsed.wrapper().NotBefore)
	}
	if err != nil {
		return err
	}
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

// awaitDue has the worker keep a delay that the queue could not.
func (c *Coordinator) awaitDue(ctx context.Context, due time.Time) error {
	switch wait := due.Sub(c.env.Now()); {
	case wait <= 0:
		return nil
	case wait > 2*maxDelay: // which leaves room for clocks that differ
		return route.Invalid("the message's not_before is %v away, and the longest delay is %v", wait.Round(time.Second), maxDelay)
	default:
		return instance.Sleep(ctx, wait)
	}
}

// maxDelay is the longest that work can be put off. On a FIFO queue, a worker waits it out.
const maxDelay = 2 * time.Minute

// Enqueue checks a request and puts it on the queue. It returns the request's
// key, a new one if it had none, which [Coordinator.Lookup] takes.
func (c *Coordinator) Enqueue(ctx context.Context, req Request) (key string, err error) {
	return c.EnqueueAfter(ctx, 0, req)
}

// EnqueueAfter is [Coordinator.Enqueue] for a request that is to run after a delay of up to two minutes.
func (c *Coordinator) EnqueueAfter(ctx context.Context, delay time.Duration, req Request) (key string, err error) {
	if err := c.canSend(delay); err != nil {
		return "", err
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
	m := &requestMessage{envelope: envelope{Kind: kindRequest}, Request: req, Tenant: &c.tenant}
	if err := c.send(ctx, job.Page.Key.Partition(), m, delay); err != nil {
		return "", err
	}
	return req.Key, nil
}

// PurgeAfter checks a purge and puts it on the queue, to be made after a delay of up to two minutes.
// It is for a source that announces a change before it shows it.
func (c *Coordinator) PurgeAfter(ctx context.Context, delay time.Duration, p Purge) error {
	_, _, err := c.targets(p)
	if err = cmp.Or(c.canSend(delay), err); err != nil {
		return err
	}
	return c.send(ctx, "purges", &purgeMessage{envelope{Kind: kindPurge}, p}, delay)
}

func (c *Coordinator) canSend(delay time.Duration) error {
	switch {
	case c.store.Queue == nil:
		return ErrNoQueue
	case delay < 0 || delay > maxDelay:
		return route.Invalid("the delay is %v, and must be 0 to %v", delay, maxDelay)
	}
	return nil
}

func (c *Coordinator) send(ctx context.Context, group ddbmodel.Partition, m message, delay time.Duration) error {
	m.wrapper().Version = messageVersion
	if delay > 0 && !c.store.Queue.Delays() {
		m.wrapper().NotBefore = c.env.Now().Add(delay).UTC()
		group = ddbmodel.Partition(c.env.Token()) // or it would hold up the page's other messages
	}
	return c.store.Queue.Send(ctx, group, m, delay)
}
