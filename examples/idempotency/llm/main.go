// Llm pays once for a prompt that it sends three times, with OpenAI's client and
// a local mock of its API.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/openai/openai-go/v3"
	"github.com/openai/openai-go/v3/option"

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
	api := httptest.NewTLSServer(http.HandlerFunc(mock))
	defer api.Close()

	guard, err := idempotency.New(memstore.New(), idempotency.WithKeepReplayed(idempotency.DefaultUnused))
	if err != nil {
		return err
	}
	transport := &idemhttp.Transport{
		Guard:  guard,
		Only:   func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, "/chat/completions") },
		Prices: idemhttp.Prices{"my-model": {Input: 2.50, Output: 10}},
		Base:   api.Client().Transport, // for the real API, leave out this and the base URL
	}
	client := openai.NewClient(
		option.WithHTTPClient(&http.Client{Transport: transport}),
		option.WithBaseURL(api.URL),
		option.WithAPIKey("not-a-real-key"),
	)

	for range 3 {
		completion, err := client.Chat.Completions.New(ctx, openai.ChatCompletionNewParams{
			Model:    "my-model",
			Messages: []openai.ChatCompletionMessageParamUnion{openai.UserMessage("What is the capital of France?")},
		})
		if err != nil {
			return err
		}
		fmt.Println(completion.Choices[0].Message.Content)
	}

	stats, err := guard.Stats(ctx)
	if err != nil {
		return err
	}
	fmt.Printf("%d replays saved $%.3f\n", stats.Hits, stats.CostSaved)
	return nil
}

func mock(w http.ResponseWriter, _ *http.Request) {
	fmt.Println("(the API is called)")
	w.Header().Set("Content-Type", "application/json")
	_, _ = io.WriteString(w, `{"model": "my-model-2026-08-06", "choices": [{"message": {"content": "Paris."}}],
		"usage": {"prompt_tokens": 2000, "completion_tokens": 100}}`)
}
