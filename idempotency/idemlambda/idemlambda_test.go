package idemlambda_test

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-lambda-go/lambda"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemlambda"
	"github.com/regen/regen/idempotency/memstore"
)

const timeout = 3 * time.Second

func newGuard(t *testing.T) *idempotency.Guard {
	g, err := idempotency.New(memstore.New())
	if err != nil {
		t.Fatal(err)
	}
	return g
}

func invocation(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	t.Cleanup(cancel)
	return ctx
}

type order struct{ ID, Item string }

func TestWrap(t *testing.T) {
	runs := 0
	handler := lambda.NewHandler(idemlambda.Wrap(newGuard(t), idempotency.Step[order, int]{
		Key: func(o order) string { return o.ID },
		Run: func(context.Context, order) (int, error) { runs++; return runs, nil },
	}))
	for _, event := range []string{`{"id":"1","item":"pear"}`, `{"item":"pear","id":"1","sent":"later"}`} {
		if out, err := handler.Invoke(t.Context(), []byte(event)); string(out) != "1" || err != nil {
			t.Errorf("%s gave %s, %v", event, out, err)
		}
	}
	if _, err := handler.Invoke(t.Context(), []byte(`{"id":"1","item":"plum"}`)); !errors.Is(err, idempotency.ErrKeyReused) {
		t.Errorf("another item gave %v", err)
	}
}

func TestRetryAfterTheDeadlineRunsAtOnce(t *testing.T) {
	for name, heeds := range map[string]bool{"the work heeds its context": true, "the process is frozen": false} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				g := newGuard(t)
				call := func(run func(context.Context, order) (int, error)) (int, error) {
					return idemlambda.Wrap(g, idempotency.Step[order, int]{Name: "n", Run: run}, idempotency.WithWait(0))(invocation(t), order{})
				}
				start, returned := time.Now(), make(chan time.Duration, 1)
				go func() {
					_, _ = call(func(ctx context.Context, _ order) (int, error) {
						if <-ctx.Done(); !heeds {
							time.Sleep(time.Hour)
						}
						return 0, ctx.Err()
					})
					returned <- time.Since(start)
				}()
				time.Sleep(timeout)
				if out, err := call(func(context.Context, order) (int, error) { return 2, nil }); out != 2 || err != nil {
					t.Errorf("the retry gave %d, %v", out, err)
				}
				if took := <-returned; heeds && took >= timeout {
					t.Errorf("the first invocation returned after %v, too late to tidy up", took)
				}
			})
		})
	}
}

// A consumer's messages have bodies that say what their work does.
type consumer struct {
	*testing.T
	handle func(context.Context, events.SQSEvent) (events.SQSEventResponse, error)
	ran    []string
}

func newConsumer(t *testing.T, key func(events.SQSMessage) string) *consumer {
	c := &consumer{T: t}
	c.handle = idemlambda.SQS(newGuard(t), idempotency.Step[events.SQSMessage, struct{}]{
		Key: key,
		Run: func(ctx context.Context, msg events.SQSMessage) (_ struct{}, err error) {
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
			return struct{}{}, err
		},
	})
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
