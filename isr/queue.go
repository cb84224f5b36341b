package isr

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/regen/regen/internal/queue"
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
// On a FIFO queue, work that was put off is such an error until it is due.
func (c *Coordinator) Consume(ctx context.Context, m Message, origin http.Handler) error {
	err := c.consume(ctx, m, origin)
	if _, early := errors.AsType[queue.EarlyError](err); err != nil && !early {
		c.env.Log.WarnContext(ctx, "message left on the queue", "message_id", m.ID, "error", err)
	}
	return err
}

func (c *Coordinator) consume(ctx context.Context, m Message, origin http.Handler) error {
	parsed, err := parseMessage(m.Body)
	if err == nil {
		err = c.checkDue(parsed.wrapper().NotBefore)
	}
	if err != nil {
		return err
	}
	switch body := parsed.(type) {
	case *requestMessage:
		if err := body.check(c.tenant); err != nil {
			return err
		}
		body.Key = cmp.Or(body.Key, m.ID)
		var result Result
		if result, err = c.Regenerate(ctx, body.Request, origin); err == nil {
			c.env.Log.InfoContext(ctx, "request done", "page", body.Path, "key", body.Key, "outcome", result.Outcome)
		}
	case *purgeMessage:
		if err := body.check(c.tenant); err != nil {
			return err
		}
		body.Key = cmp.Or(body.Key, m.ID)
		_, err = c.Purge(ctx, body.Purge)
	case *hintMessage:
		err = c.front.Follow(ctx, body.Hint, origin)
	}
	return err
}

// checkDue keeps a delay that the queue could not. A worker that waited would hold up other work.
func (c *Coordinator) checkDue(due time.Time) error {
	switch wait := due.Sub(c.env.Now()); {
	case wait <= 0:
		return nil
	case wait > 2*maxDelay: // which leaves room for clocks that differ
		return route.Invalid("the message's not_before is %v away, and the longest delay is %v", wait.Round(time.Second), maxDelay)
	default:
		return queue.EarlyError{Wait: wait}
	}
}
