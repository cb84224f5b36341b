package isr

import (
	"cmp"
	"context"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/route"
)

const maxDelay = 15 * time.Minute // SQS's limit

// Enqueue checks a request and puts it on the queue. It returns the request's
// key, a new one if it had none, which [Coordinator.Lookup] takes.
func (c *Coordinator) Enqueue(ctx context.Context, req Request) (key string, err error) {
	return c.EnqueueAfter(ctx, 0, req)
}

// EnqueueAfter is [Coordinator.Enqueue] for a request that is to run after a delay of up to 15 minutes.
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
	m := &requestMessage{envelope: envelope{Kind: kindRequest}, Request: req, sender: sender{&c.tenant}}
	if err := c.send(ctx, job.Page.Key.Partition(), m, delay); err != nil {
		return "", err
	}
	return req.Key, nil
}

// PurgeAfter checks a purge and puts it on the queue, to be made after a delay of up to 15 minutes.
// It is for a source that announces a change before it shows it.
func (c *Coordinator) PurgeAfter(ctx context.Context, delay time.Duration, p Purge) error {
	_, _, err := c.targets(p)
	if err = cmp.Or(c.canSend(delay), err); err != nil {
		return err
	}
	return c.send(ctx, "purges", &purgeMessage{envelope{Kind: kindPurge}, p, sender{&c.tenant}}, delay)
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
