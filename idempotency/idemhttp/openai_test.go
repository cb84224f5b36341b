package idemhttp_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/openai/openai-go/v3"
	"github.com/openai/openai-go/v3/option"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemhttp"
)

// mockOpenAI answers "call N" to its Nth call, for 1,000 tokens in and 500 out.
func mockOpenAI(calls *atomic.Int32) http.HandlerFunc {
	const rest = `"model":"my-model-2026-08-06","usage":{"prompt_tokens":1000,"completion_tokens":500}`
	return func(w http.ResponseWriter, r *http.Request) {
		var req struct{ Stream bool }
		_ = json.NewDecoder(r.Body).Decode(&req)
		n := calls.Add(1)
		if !req.Stream {
			w.Header().Set("Content-Type", "application/json")
			_, _ = fmt.Fprintf(w, `{"choices":[{"message":{"content":"call %d"}}],%s}`, n, rest)
			return
		}
		w.Header().Set("Content-Type", "text/event-stream")
		for _, data := range []string{
			`{"choices":[{"delta":{"content":"call "}}],"usage":null}`,
			fmt.Sprintf(`{"choices":[{"delta":{"content":"%d"}}],"usage":null}`, n),
			`{"choices":[],` + rest + `}`,
			"[DONE]",
		} {
			_, _ = fmt.Fprintf(w, "data: %s\n\n", data)
			_ = http.NewResponseController(w).Flush()
		}
	}
}

func complete(ctx context.Context, client openai.Client, streamed bool, temperature float64, apiKey string) (text string, err error) {
	params := openai.ChatCompletionNewParams{
		Model:       "my-model",
		Messages:    []openai.ChatCompletionMessageParamUnion{openai.UserMessage("Hello")},
		Temperature: openai.Float(temperature),
	}
	if !streamed {
		completion, err := client.Chat.Completions.New(ctx, params, option.WithAPIKey(apiKey))
		if err != nil {
			return "", err
		}
		return completion.Choices[0].Message.Content, nil
	}
	stream := client.Chat.Completions.NewStreaming(ctx, params, option.WithAPIKey(apiKey))
	for stream.Next() {
		for _, choice := range stream.Current().Choices {
			text += choice.Delta.Content
		}
	}
	return text, errors.Join(stream.Err(), stream.Close())
}

func TestOpenAIClient(t *testing.T) {
	for name, streamed := range map[string]bool{"plain": false, "streamed": true} {
		t.Run(name, func(t *testing.T) {
			var calls atomic.Int32
			server := httptest.NewTLSServer(mockOpenAI(&calls))
			defer server.Close()
			g := newGuard(t, idempotency.WithWait(0))
			client := openai.NewClient(option.WithBaseURL(server.URL), option.WithMaxRetries(0), option.WithHTTPClient(&http.Client{
				Transport: &idemhttp.Transport{Guard: g, Base: server.Client().Transport, Prices: idemhttp.Prices{"my-model": {Input: 2, Output: 10}}},
			}))

			for _, step := range []struct {
				mode         idempotency.Mode
				temperature  float64
				apiKey, want string
				calls        int32
			}{
				{"both", 0.2, "key-a", "call 1", 1},
				{"both", 0.2, "key-a", "call 1", 1},
				{"both", 0.7, "key-a", "call 2", 2},
				{"both", 0.2, "key-b", "call 3", 3},
				{"off", 0.2, "key-a", "call 4", 4},
				{"off", 0.2, "key-a", "call 5", 5},
				{"both", 0.2, "key-a", "call 1", 5},
			} {
				got, err := complete(idempotency.ContextWithMode(t.Context(), step.mode), client, streamed, step.temperature, step.apiKey)
				if err != nil || got != step.want || calls.Load() != step.calls {
					t.Errorf("%+v: got %q after %d calls, %v", step, got, calls.Load(), err)
				}
			}
			if stats, err := g.Stats(t.Context()); err != nil || math.Abs(stats.CostSaved-0.014) > 1e-12 {
				t.Errorf("two replays saved %v, %v; want 0.014", stats.CostSaved, err)
			}
		})
	}
}
