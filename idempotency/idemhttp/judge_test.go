package idemhttp_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws/protocol/eventstream"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemhttp"
	"github.com/regen/regen/idempotency/memstore"
)

const awsStream = "application/vnd.amazon.eventstream"

// frames returns a Bedrock stream with events written as "type payload".
func frames(events ...string) string {
	var out bytes.Buffer
	for _, event := range events {
		name, payload, _ := strings.Cut(event, " ")
		kind := "event"
		if strings.HasSuffix(name, "Exception") {
			kind = "exception"
		}
		msg := eventstream.Message{Payload: []byte(payload)}
		msg.Headers.Set(":message-type", eventstream.StringValue(kind))
		msg.Headers.Set(":"+kind+"-type", eventstream.StringValue(name))
		_ = eventstream.NewEncoder().Encode(&out, msg)
	}
	return out.String()
}

// status answers with the status that the request's body gives.
func status(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	code, _ := strconv.Atoi(string(body))
	w.WriteHeader(code)
}

func TestRepliesThatAServerKeeps(t *testing.T) {
	const declined = `{"error":{"type":"card_error","code":"declined","message":"No.","param":null}}`
	for _, test := range []struct{ contentType, body, byKey, byContent string }{
		{sse, events(`{"row":1,"error":"no such sku"}`, `{"row":2}`), "replay 1", "run 2"},
		{sse, events(`{"type":"error","row":1}`), "replay 1", "run 2"},
		{jsonType, `{"error":"one row was skipped"}`, "replay 1", "replay 1"},
		{jsonType, `{"imported":99,"error":{"message":"one row was skipped"}}`, "replay 1", "replay 1"},
		{jsonType, `{"id":7,"type":"error"}`, "replay 1", "replay 1"},
		{jsonType, `{"id":7,"object":"response","error":"bounced"}`, "replay 1", "replay 1"},
		{jsonType, `{"error":{"message":"overloaded","code":502},"user_id":"u"}`, "replay 1", "run 2"},
		{jsonType, `{"object":"response","status":"failed","error":{"message":"overloaded"}}`, "run 2", "run 2"},
		{jsonType, `{"choices":[{"message":{},"finish_reason":"error","error":{"message":"overloaded"}}]}`, "run 2", "run 2"},
		{jsonType, `{"id":7,"note":"cut in mid-sent`, "run 2", "run 2"},
		{"text/plain", `{"id":7,"note":"not JSON at all`, "replay 1", "replay 1"},
		{"application/x-ndjson", "", "replay 1", "replay 1"},
		{"application/x-ndjson", "{}\n" + declined + "\n", "replay 1", "replay 1"},
		{sse, events("{}", declined), "replay 1", "run 2"},
		{jsonType, `{"id":1,"model":"Golf","created_at":"2026-01-01","done":false}`, "replay 1", "replay 1"},
		{sse, "data: in mid-ev", "run 2", "run 2"},
		{sse, events(`{"object":"chat.completion.chunk","choices":[{"delta":{}}]}`, `{"error":{"message":"overloaded"}}`), "run 2", "run 2"},
	} {
		for byContent, want := range map[bool]string{false: test.byKey, true: test.byContent} {
			s := newSite(t, idemhttp.Options{ByContent: byContent}, func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Content-Type", test.contentType)
				echo(w, r)
			})
			s.want("200 run 1", post, test.body, key, alice)
			s.want("200 "+want, post, test.body, key, alice)
		}
	}
}

func TestRefusalIsKeptThoughItReportsAnError(t *testing.T) {
	s := newSite(t, idemhttp.Options{ByContent: true}, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", jsonType)
		w.WriteHeader(http.StatusBadRequest)
		echo(w, r)
	})
	s.want("400 run 1", post, `{"error":{"message":"too long"}}`, alice)
	s.want("400 replay 1", post, `{"error":{"message":"too long"}}`, alice)
}

func TestJudge(t *testing.T) {
	judge := func(resp *http.Response, usual error) error {
		body, _ := io.ReadAll(resp.Body)
		switch {
		case resp.StatusCode == http.StatusInternalServerError && resp.Request.Method == http.MethodPost:
			return nil
		case resp.StatusCode == http.StatusConflict, string(body) == "busy":
			return idempotency.Retryable(errors.New("busy"))
		}
		return usual
	}
	for code, want := range map[string]string{"500": "replay 1", "409": "run 2", "502": "run 2", "404": "replay 1"} {
		s := newSite(t, idemhttp.Options{Judge: judge}, status)
		s.want(code+" run 1", post, code, key)
		s.want(code+" "+want, post, code, key)
	}
	for body, want := range map[string]bool{"busy": false, "done": true} {
		a := newAPI(t, "text/plain", body)
		if a.Judge = judge; a.kept(http.MethodPost, body) != want {
			t.Errorf("%s: upstream saw %d calls", body, a.calls)
		}
	}
}

func TestMiddlewareAtMostOnce(t *testing.T) {
	opts := idemhttp.Options{With: []idempotency.Option{idempotency.WithAtMostOnce(), idempotency.WithLogger(slog.New(slog.DiscardHandler))}}
	for code, want := range map[string]string{"502": "409 problem", "429": "429 run 2", "402": "402 replay 1"} {
		s := newSite(t, opts, status)
		s.want(code+" run 1", post, code, key)
		if w := s.want(want, post, code, key); w.Header().Get("Retry-After") != "" {
			t.Errorf("%s: the client is told to retry", code)
		}
	}

	for want, outcome := range map[string]error{
		"410 problem": nil, "424 problem": errors.New("declined"), "502 run 2": idempotency.Retryable(errors.New("never arrived")),
	} {
		s := newSite(t, opts, status)
		s.want("502 run 1", post, "502", key)
		for rec, err := range s.guard.List(t.Context()) {
			must(t, err)
			must(t, s.guard.Settle(t.Context(), rec, nil, outcome))
		}
		s.want(want, post, "502", key)
	}
}

// A ledger commits writes, each of which is the error to fail with.
type ledger struct{ idempotency.Store }

func (ledger) CheckWrites([]any) error { return nil }

func (l ledger) Commit(ctx context.Context, rec idempotency.Record, writes []any) error {
	if err, ok := writes[0].(error); ok {
		return err
	}
	return l.Finish(ctx, rec)
}

func TestNoSuccessWithoutItsWrites(t *testing.T) {
	var judge idemhttp.Judge
	shop := func(write any, flush bool) site {
		g, err := idempotency.New(ledger{memstore.New()})
		must(t, err)
		return site{T: t, Handler: idemhttp.Middleware(g, idemhttp.Options{Judge: judge, Logger: slog.New(slog.DiscardHandler)})(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			must(t, idempotency.Stage(r.Context(), write))
			if w.Header().Set("Run", "1"); flush {
				must(t, http.NewResponseController(w).Flush())
			}
		}))}
	}
	for write, answers := range map[any][]string{
		"fine":                         {"200 run 1", "200 replay 1"},
		idempotency.ErrConditionFailed: {"412 problem", "412 problem"},
		idempotency.ErrClaimLost:       {"409 problem"},
	} {
		s := shop(write, false)
		for _, want := range answers {
			s.want(want, post, "", key)
		}
	}

	// A success that is not kept has no record for its writes to go with.
	for _, verdict := range []error{errDown, idempotency.Retryable(errDown)} {
		judge = func(*http.Response, error) error { return verdict }
		s := shop("fine", false)
		s.want("503 problem", post, "", key)
		s.want("503 problem", post, "", key)
	}

	judge = nil
	defer func() {
		if err, _ := recover().(error); !errors.Is(err, http.ErrAbortHandler) {
			t.Error("a reply that had begun was not broken off")
		}
	}()
	send(t.Context(), shop(idempotency.ErrConditionFailed, true).Handler, post, "", key)
}

func TestHeaderBytesAreReplayed(t *testing.T) {
	names := []string{"attachment; filename=caf\xe9.pdf", "café"}
	s := newSite(t, idemhttp.Options{}, func(w http.ResponseWriter, _ *http.Request) { w.Header()["Content-Disposition"] = names })
	for _, want := range []string{"200 run 1", "200 replay 1"} {
		if got := s.want(want, post, "", key).Header()["Content-Disposition"]; fmt.Sprint(got) != fmt.Sprint(names) {
			t.Errorf("%s has %q", want, got)
		}
	}
}

func TestModelAndPromptAreNamed(t *testing.T) {
	const ask = `{"model":"big","messages":[{"role":"user","content":"Why?"}]}`
	const answer = `{"object":"chat.completion","model":"big-2026","choices":[{"message":{"content":"So."}}]}`
	labels := func(g *idempotency.Guard) map[string]string {
		for rec, err := range g.List(t.Context()) {
			must(t, err)
			return rec.Labels
		}
		return map[string]string{"no": "record"}
	}
	for _, test := range []struct {
		with   []idempotency.Option
		answer string
		want   map[string]string
	}{
		{nil, answer, map[string]string{"model": "big-2026"}},
		{[]idempotency.Option{idempotency.WithAudit()}, answer, map[string]string{"model": "big-2026", "prompt": "Why?"}},
		{nil, `{"object":"list","model":"embedder","usage":{"prompt_tokens":8}}`, map[string]string{"model": "embedder"}},
		{nil, `{"model":"a car"}`, nil},
	} {
		s := newSite(t, idemhttp.Options{With: test.with}, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", jsonType)
			_, _ = io.WriteString(w, test.answer)
		})
		if s.want("200 run 1", post, ask, key); !maps.Equal(labels(s.guard), test.want) {
			t.Errorf("%s is labelled %q", test.answer, labels(s.guard))
		}
	}

	// Bedrock names the model in the path, and the model calls itself otherwise.
	a := newAPI(t, jsonType, `{"type":"message","model":"claude","usage":{"input_tokens":1,"output_tokens":2}}`)
	a.Prices, a.url = prices, "https://api.test/model/big-v1%3A0/invoke"
	_, _ = a.fetch(http.MethodPost)
	_, _ = a.fetch(http.MethodPost)
	if stats, err := a.Guard.Stats(t.Context()); err != nil || stats.CostSaved != 210 || labels(a.Guard)["model"] != "claude" {
		t.Errorf("saved %v on %q, %v", stats.CostSaved, labels(a.Guard), err)
	}
}
