package idemhttp_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/openai/openai-go/v3"
	"github.com/openai/openai-go/v3/option"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemhttp"
	"github.com/regen/regen/idempotency/memstore"
)

func ExampleMiddleware() {
	guard, err := idempotency.New(memstore.New(), idempotency.WithAtMostOnce())
	if err != nil {
		log.Fatal(err)
	}
	orders := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { fmt.Println("order placed") })
	handler := idemhttp.Middleware(guard, idemhttp.Options{RequireKey: true})(orders)

	for range 2 {
		w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(context.Background(), http.MethodPost, "/orders", nil)
		r.Header.Set("Idempotency-Key", "order-1")
		handler.ServeHTTP(w, r)
		fmt.Println(w.Code, w.Header()["Idempotent-Replayed"])
	}
	// Output:
	// order placed
	// 200 []
	// 200 [true]
}

func ExampleTransport() {
	guard, err := idempotency.New(memstore.New(), idempotency.WithKeepReplayed(idempotency.DefaultUnused))
	if err != nil {
		log.Fatal(err)
	}
	transport := &idemhttp.Transport{
		Guard:  guard,
		Only:   func(r *http.Request) bool { return r.URL.Path == "/v1/chat/completions" },
		Prices: idemhttp.Prices{"my-model": {Input: 2.50, Output: 10}},
	}
	client := openai.NewClient(option.WithHTTPClient(&http.Client{Transport: transport}))
	_ = client // use it as ever
}
