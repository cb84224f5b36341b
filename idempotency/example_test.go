package idempotency_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"strings"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/memstore"
)

func Example() {
	guard, err := idempotency.New(memstore.New(), idempotency.WithKeyRequired(), idempotency.WithAtMostOnce())
	if err != nil {
		log.Fatal(err)
	}
	charge := func(context.Context) (string, error) { return "receipt-1", nil }
	for range 2 {
		res, err := idempotency.Do(context.Background(), guard, idempotency.Call{Key: "order-1"}, charge)
		fmt.Println(res.Value, res.Replayed, err)
	}
	// Output:
	// receipt-1 false <nil>
	// receipt-1 true <nil>
}

func ExampleWrap() {
	guard, err := idempotency.New(memstore.New(), idempotency.WithOwnSteps())
	if err != nil {
		log.Fatal(err)
	}
	shout := idempotency.Wrap(guard, idempotency.Step[string, string]{
		Name: "shout", Version: "1",
		Run: func(_ context.Context, text string) (string, error) {
			fmt.Println("working on", text)
			return strings.ToUpper(text), nil
		},
	})
	fmt.Println(shout(context.Background(), "hello"))
	fmt.Println(shout(context.Background(), "hello"))
	// Output:
	// working on hello
	// HELLO <nil>
	// HELLO <nil>
}

func ExampleRetryable() {
	guard, err := idempotency.New(memstore.New(), idempotency.WithKeyRequired(), idempotency.WithAtMostOnce())
	if err != nil {
		log.Fatal(err)
	}
	for _, outcome := range []error{idempotency.Retryable(errors.New("bank is busy")), errors.New("card declined"), nil} {
		_, err := idempotency.Do(context.Background(), guard, idempotency.Call{Key: "order-1"},
			func(context.Context) (string, error) { return "", outcome })
		fmt.Println(err)
	}
	// Output:
	// bank is busy
	// card declined
	// idempotency: replayed failure: card declined
}

func ExampleRunFromContext() {
	guard, err := idempotency.New(memstore.New(), idempotency.WithKeyRequired())
	if err != nil {
		log.Fatal(err)
	}
	for range 2 {
		_, _ = idempotency.Do(context.Background(), guard, idempotency.Call{Key: "order-1"}, func(ctx context.Context) (string, error) {
			run, _ := idempotency.RunFromContext(ctx)
			fmt.Println("charging with the key", run.Key)
			return "", idempotency.Retryable(errors.New("the provider timed out"))
		})
	}
	// Output:
	// charging with the key 1645e719-804c-82c8-ae30-b38df66f3994
	// charging with the key 1645e719-804c-82c8-ae30-b38df66f3994
}

func ExampleGuard_Settle() {
	guard, err := idempotency.New(memstore.New(), idempotency.WithKeyRequired(), idempotency.WithAtMostOnce())
	if err != nil {
		log.Fatal(err)
	}
	ctx, call := context.Background(), idempotency.Call{Key: "order-1"}
	charge := func(context.Context) (string, error) { return "", io.ErrUnexpectedEOF }
	_, err = idempotency.Do(ctx, guard, call, charge)
	fmt.Println(err)

	// The bank's statement shows that the charge was made.
	if rec, err := guard.Check(ctx, call); err == nil && rec.State == idempotency.Unknown {
		fmt.Println(guard.Settle(ctx, rec, "receipt-1", nil))
	}
	res, err := idempotency.Do(ctx, guard, call, charge)
	fmt.Println(res.Value, err)
	// Output:
	// idempotency: the outcome is unknown: unexpected EOF
	// <nil>
	// receipt-1 <nil>
}
