package idemlambda_test

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/aws/aws-lambda-go/events"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemlambda"
)

// A consumer's messages have bodies that say what their work does.
type consumer struct {
	*testing.T
	handle func(context.Context, events.SQSEvent) (events.SQSEventResponse, error)
	ran    []string
}

// A receipt could not be replayed, and need not be.
type receipt struct{ Err error }

type step = idempotency.Step[events.SQSMessage, receipt]

func newConsumer(t *testing.T, key func(events.SQSMessage) string, opts ...idempotency.Option) *consumer {
	c := &consumer{T: t}
	c.handle = idemlambda.SQS(newGuard(t), step{
		Key: key,
		Run: func(ctx context.Context, msg events.SQSMessage) (_ receipt, err error) {
			switch c.ran = append(c.ran, msg.MessageId); msg.Body {
			case "fail":
				err = errors.New("the bank is busy")
			case "reject":
				err = idemlambda.Permanent(errors.New("no such account"))
			case "panic":
				panic("oops")
			case "hang":
				<-ctx.Done()
				err = ctx.Err()
			}
			return receipt{}, err
		},
	}, opts...)
	return c
}

// deliver sends messages written as "id=body", and checks which ran and which failed.
func (c *consumer) deliver(queue, messages, wantRan, wantFailed string) {
	c.Helper()
	var batch events.SQSEvent
	for message := range strings.FieldsSeq(messages) {
		id, body, _ := strings.Cut(message, "=")
		batch.Records = append(batch.Records, events.SQSMessage{
			MessageId: id, Body: body, EventSourceARN: "arn:aws:sqs:us-east-1:1:" + queue, ReceiptHandle: wantRan,
		})
	}
	c.ran = nil
	response, err := c.handle(invocation(c.T), batch)
	var failed string
	for _, failure := range response.BatchItemFailures {
		failed += failure.ItemIdentifier
	}
	if ran := strings.Join(c.ran, ""); err != nil || ran != wantRan || failed != wantFailed {
		c.Errorf("%s: %q ran and %q failed, %v; want %q and %q", messages, ran, failed, err, wantRan, wantFailed)
	}
}

func TestSQS(t *testing.T) {
	var log strings.Builder
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))

	synctest.Test(t, func(t *testing.T) {
		c := newConsumer(t, nil)
		c.deliver("q", "a=ok b=fail c=reject d=panic e=ok", "abcde", "bcd")
		c.deliver("q", "a=ok b=fail c=reject d=panic e=ok", "bd", "bcd")
		c.deliver("q.fifo", "f=ok g=fail h=ok", "fg", "gh")
		c.deliver("q", "i=ok j=hang k=ok", "ij", "jk")

		c = newConsumer(t, func(events.SQSMessage) string { return "one order" })
		c.deliver("q", `a={"x":1,"y":2} b={"y":2,"x":1} c={"x":2}`, "a", "c")
	})
	for _, cause := range []string{"the bank is busy", "no such account", "oops", "FIFO", "deadline", "other input"} {
		if !strings.Contains(log.String(), cause) {
			t.Errorf("the log does not say %q", cause)
		}
	}
}

func TestSQSAtMostOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newConsumer(t, nil, idempotency.WithAtMostOnce())
		c.deliver("q", "a=ok b=fail c=panic d=hang", "abcd", "bcd")
		c.deliver("q", "a=ok b=fail c=panic d=hang", "", "bcd")
	})
}

func TestSQSKeyRequired(t *testing.T) {
	body := func(msg events.SQSMessage) string { return msg.Body }
	newConsumer(t, body).deliver("q", "a=ok b= c=ok", "ab", "")
	newConsumer(t, body, idempotency.WithKeyRequired()).deliver("q", "a=ok b= c=ok", "a", "b")
	newConsumer(t, nil, idempotency.WithKeyRequired()).deliver("q", "a=ok b= a=ok", "ab", "")
}

func TestSQSRunsAFailedStepAgain(t *testing.T) {
	g, c, busy := newGuard(t), &consumer{T: t}, errors.New("busy")
	nested := func(ctx context.Context, name string, err error) error {
		_, err = idempotency.Do(ctx, g, idempotency.Call{Name: name}, func(context.Context) (bool, error) {
			c.ran = append(c.ran, name)
			return true, err
		})
		return err
	}
	c.handle = idemlambda.SQS(g, idempotency.Step[events.SQSMessage, bool]{
		// A topic's duplicate is a new message, with a new envelope.
		Compare: func(msg events.SQSMessage) any { order, _, _ := strings.Cut(msg.Body, "@"); return order },
		Run: func(ctx context.Context, _ events.SQSMessage) (bool, error) {
			return true, errors.Join(nested(ctx, "charge ", nil), nested(ctx, "ship", busy))
		},
	})
	c.deliver("q", "a=1@noon", "charge ship", "a")
	busy = nil
	c.deliver("q", "a=1@noon", "ship", "")
	c.deliver("q", "b=1@one", "", "")
	c.deliver("q", "c=2@one", "charge ship", "")
}
