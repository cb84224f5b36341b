package idempotency_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strings"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/memstore"
)

func Example() {
	guard, err := idempotency.New(memstore.New())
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
	guard, err := idempotency.New(memstore.New())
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
	guard, err := idempotency.New(memstore.New())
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
