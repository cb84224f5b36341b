// Payment charges a card once, however often the client retries.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemhttp"
	"github.com/regen/regen/idempotency/memstore"
)

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	guard, err := idempotency.New(memstore.New(), idempotency.WithAtMostOnce())
	if err != nil {
		return err
	}
	charge := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Println("  charging the card")
		w.WriteHeader(http.StatusCreated)
		_, _ = io.WriteString(w, `{"receipt":"r-1"}`)
	})
	guarded := idemhttp.Middleware(guard, idemhttp.Options{RequireKey: true, Identity: idemhttp.Identity{Caller: user}})
	server := httptest.NewServer(guarded(charge))
	defer server.Close()

	// The client's token is renewed before each retry.
	for i, body := range []string{`{"cents":500}`, `{"cents":500}`, `{"cents":900}`} {
		if err := pay(ctx, server.URL, fmt.Sprint("token-", i), body); err != nil {
			return err
		}
	}
	return nil
}

// user stands for your authentication, which has verified who a token belongs to.
func user(r *http.Request) string {
	sessions := map[string]string{"Bearer token-0": "alice", "Bearer token-1": "alice", "Bearer token-2": "alice"}
	return sessions[r.Header.Get("Authorization")]
}

func pay(ctx context.Context, url, token, body string) error {
	fmt.Println("POST", body)
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, url, strings.NewReader(body))
	if err != nil {
		return err
	}
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header.Set("Idempotency-Key", "order-1")
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return err
	}
	fmt.Printf("  %s, replayed: %v\n", resp.Status, resp.Header.Get("Idempotent-Replayed") == "true")
	return resp.Body.Close()
}
