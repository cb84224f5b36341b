package idemlambda_test

import (
	"context"
	"errors"
	"fmt"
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

func TestWhichErrorsLambdasRetriesRun(t *testing.T) {
	busy, retry := errors.New("busy"), []idempotency.Option{idemlambda.RetryErrors()}
	for name, test := range map[string]struct {
		err  error
		opts []idempotency.Option
		runs int
	}{
		"none by default": {busy, nil, 1},
		"all if asked":    {busy, retry, 3},
		"but Permanent":   {fmt.Errorf("order 1: %w", idemlambda.Permanent(busy)), retry, 1},
		"none for money":  {busy, append(retry, idempotency.WithAtMostOnce()), 1},
	} {
		runs := 0
		handler := idemlambda.Wrap(newGuard(t), idempotency.Step[order, int]{
			Name: "ship", Run: func(context.Context, order) (int, error) { runs++; return 0, test.err },
		}, test.opts...)
		for range 3 {
			if _, err := handler(invocation(t), order{}); err == nil {
				t.Errorf("%s: Lambda was told of a success", name)
			}
		}
		if runs != test.runs {
			t.Errorf("%s: %d runs, want %d", name, runs, test.runs)
		}
	}
}

// answers invokes a step that counts its runs, once with each event.
func answers[In any](t *testing.T, step idempotency.Step[In, int], sent ...string) (got string) {
	runs := 0
	step.Name, step.Run = "count", func(context.Context, In) (int, error) { runs++; return runs, nil }
	handler := lambda.NewHandler(idemlambda.Wrap(newGuard(t), step))
	for _, event := range sent {
		out, err := handler.Invoke(t.Context(), []byte(event))
		if errors.Is(err, idempotency.ErrKeyReused) {
			out = []byte("!")
		} else if err != nil {
			t.Fatal(err)
		}
		got += string(out)
	}
	return got
}

func TestEnvelopesDoNotCount(t *testing.T) {
	type request = events.APIGatewayV2HTTPRequest
	gateway := func(id int, key, body string) string {
		return fmt.Sprintf(`{"headers":{"idempotency-key":%q,"x-amzn-trace-id":"%d"},"requestContext":{"requestId":"%[2]d"},"body":%q}`, key, id, body)
	}
	if got := answers(t, idempotency.Step[request, int]{
		Key:     func(r request) string { return r.Headers["idempotency-key"] },
		Compare: func(r request) any { return r.Body },
	}, gateway(1, "a", "5"), gateway(2, "a", "5"), gateway(3, "a", "6"), gateway(4, "b", "5")); got != "11!2" {
		t.Errorf("API Gateway was answered %s", got)
	}

	sns := func(id int, message string) string {
		return fmt.Sprintf(`{"Records":[{"Sns":{"MessageId":"%d","Timestamp":"2026-01-0%[1]dT00:00:00Z","Message":%q}}]}`, id, message)
	}
	if got := answers(t, idempotency.Step[events.SNSEvent, int]{
		Compare: func(e events.SNSEvent) any { return e.Records[0].SNS.Message },
	}, sns(1, "a"), sns(2, "a"), sns(3, "b")); got != "112" {
		t.Errorf("SNS was answered %s", got)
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
