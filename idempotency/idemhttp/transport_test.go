package idemhttp_test

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"math"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemhttp"
)

const (
	sse      = "text/event-stream"
	jsonType = "application/json"
)

// An api is an upstream that gives one answer, with a Transport in front of it.
type api struct {
	*testing.T
	idemhttp.Transport
	url         string
	status      int
	contentType string
	body        func(context.Context) io.Reader
	calls       int
}

func newAPI(t *testing.T, contentType, body string) *api {
	a := &api{T: t, contentType: contentType, body: func(context.Context) io.Reader { return strings.NewReader(body) }}
	a.Transport = idemhttp.Transport{Guard: newGuard(t, idempotency.WithWait(0)), Base: roundTripper(a.answer), Identity: idemhttp.Identity{Shared: true}}
	return a
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func (a *api) answer(r *http.Request) (*http.Response, error) {
	a.calls++
	return &http.Response{
		StatusCode: cmp.Or(a.status, http.StatusOK), Header: http.Header{"Content-Type": {a.contentType}},
		Body: io.NopCloser(a.body(r.Context())), ContentLength: -1,
	}, nil
}

func (a *api) open(ctx context.Context, method string) (io.ReadCloser, error) {
	req, err := http.NewRequestWithContext(ctx, method, cmp.Or(a.url, "https://api.test/v1"), strings.NewReader(`{"model":"asked"}`))
	must(a.T, err)
	resp, err := a.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	return resp.Body, nil
}

func (a *api) fetch(method string) (string, error) {
	body, err := a.open(a.Context(), method)
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(body)
	return string(text), errors.Join(err, body.Close())
}

// kept makes a call twice, and reports whether upstream saw only the first.
func (a *api) kept(method, want string) bool {
	a.Helper()
	before := a.calls
	for range 2 {
		if got, err := a.fetch(method); got != want {
			a.Errorf("got %q, %v; want %q", got, err, want)
		}
	}
	return a.calls == before+1
}

func events(data ...string) string { return "data: " + strings.Join(data, "\n\ndata: ") + "\n\n" }

var replies = []struct {
	contentType, body string
	whole             bool
	cost              float64
}{
	{jsonType, `{"model":"big-2026","usage":{"prompt_tokens":10,"completion_tokens":1,"prompt_tokens_details":{"cached_tokens":4}}}`, true, 6*10 + 4*1 + 100},
	{jsonType, `{"model":"big-mini","usage":{"input_tokens":10,"output_tokens":1,"input_tokens_details":{"cached_tokens":4}}}`, true, 10*2 + 3},
	{jsonType, `{"usage":{"prompt_tokens":1}}`, true, 7},
	{jsonType, `{"model":"unlisted","usage":{"prompt_tokens":1}}`, true, 0},
	{jsonType, `{"choices":[`, false, 0},
	{"audio/mpeg", "\xff\xfb\x00", true, 0},
	{sse, events(`{"type":"message_start","message":{"model":"big","usage":{"input_tokens":2,"cache_read_input_tokens":5,"output_tokens":1}}}`,
		`{"type":"message_delta","usage":{"output_tokens":3}}`, `{"type":"message_stop"}`), true, 2*10 + 5*1 + 300},
	{sse, events(`{"type":"response.created"}`, `{"type":"response.completed","response":{"model":"big","usage":{"output_tokens":2}}}`), true, 200},
	{sse, "event: tick\r\ndata: 1\r\n\r\n", true, 0},
	{sse, events(`{"error":null}`, `{"error":false}`, `{"error":""}`, `{"error":0}`), true, 0},
	{sse, "data: in mid-ev", false, 0},
	{sse, events(`{"choices":[]}`), false, 0},
	{sse, events(`{"type":"message_start"}`), false, 0},
	{sse, events(`{"type":"response.created"}`), false, 0},
	{sse, events(`{"choices":[]}`, `{"error":{"message":"overloaded"}}`, "[DONE]"), false, 0},
	{jsonType, `{"error":{"message":"overloaded"}}`, false, 0},

	{jsonType, `{"candidates":[{"finishReason":"STOP"}],"modelVersion":"big","usageMetadata":{"promptTokenCount":5,"cachedContentTokenCount":3,"candidatesTokenCount":1,"thoughtsTokenCount":2}}`, true, 2*10 + 3*1 + 300},
	{sse, events(`{"candidates":[{"content":{}}]}`, `{"candidates":[{"finishReason":"STOP"}],"usageMetadata":{"promptTokenCount":2}}`), true, 2 * 7},
	{sse, events(`{"candidates":[{"content":{"parts":[{"text":"Par"}]}}]}`), false, 0},

	{jsonType, `{"output":{"message":{}},"stopReason":"end_turn","usage":{"inputTokens":3,"outputTokens":1}}`, true, 3 * 7},
	{awsStream, frames(`messageStart {}`, `messageStop {"stopReason":"end_turn"}`, `metadata {"usage":{"inputTokens":4}}`), true, 4 * 7},
	{awsStream, frames(`messageStart {}`, `throttlingException {"message":"slow down"}`), false, 0},
}

var prices = idemhttp.Prices{
	"big":      {Input: 10e6, CachedInput: 1e6, Output: 100e6},
	"big-mini": {Input: 2e6, Output: 3e6},
	"asked":    {Input: 7e6},
}

func TestOnlyWholeRepliesAreKeptAndPriced(t *testing.T) {
	for _, reply := range replies {
		a := newAPI(t, reply.contentType, reply.body)
		a.Prices = prices
		kept := a.kept(http.MethodPost, reply.body)
		if stats, err := a.Guard.Stats(t.Context()); err != nil || kept != reply.whole || stats.CostSaved != reply.cost {
			t.Errorf("%+v: kept = %v, and saved %v, %v", reply, kept, stats.CostSaved, err)
		}
	}
}

// Whatever upstream says reaches both callers unchanged, at a cost that adds up.
func FuzzReply(f *testing.F) {
	for _, reply := range replies {
		f.Add(reply.contentType, reply.body)
	}
	f.Add(jsonType, `{"usage":{"prompt_tokens":1e308,"completion_tokens":-1}}`)
	f.Fuzz(func(t *testing.T, contentType, body string) {
		a := newAPI(t, contentType, body)
		a.Prices = prices
		a.kept(http.MethodPost, body)
		if stats, err := a.Guard.Stats(t.Context()); err != nil || stats.Running != 0 || stats.CostSaved < 0 || math.IsNaN(stats.CostSaved) {
			t.Errorf("Stats = %+v, %v", stats, err)
		}
	})
}

func TestWhatPassesThrough(t *testing.T) {
	for name, test := range map[string]struct {
		change func(*api)
		method string
		kept   bool
	}{
		"400":           {func(a *api) { a.status = 400 }, "POST", true},
		"429":           {func(a *api) { a.status = 429 }, "POST", false},
		"502":           {func(a *api) { a.status = 502 }, "POST", false},
		"GET":           {func(*api) {}, "GET", false},
		"GET if asked":  {func(a *api) { a.Methods = []string{"GET"} }, "GET", true},
		"no identity":   {func(a *api) { a.Identity.Shared = false }, "POST", false},
		"large request": {func(a *api) { a.MaxBody = 5 }, "POST", false},
		"large reply":   {func(a *api) { a.MaxBody = 20 }, "POST", false},
		"broken connection": {func(a *api) {
			whole := a.body
			a.body = func(ctx context.Context) io.Reader {
				return io.MultiReader(whole(ctx), iotest.ErrReader(io.ErrUnexpectedEOF))
			}
		}, "POST", false},
	} {
		t.Run(name, func(t *testing.T) {
			const body = "a reply of more than twenty bytes"
			a := newAPI(t, "text/plain", body)
			if test.change(a); a.kept(test.method, body) != test.kept {
				t.Errorf("upstream saw %d calls", a.calls)
			}
		})
	}
}

func TestNewVersionRetiresReplies(t *testing.T) {
	a := newAPI(t, jsonType, "{}")
	for _, a.Version = range []string{"", "2"} {
		if !a.kept(http.MethodPost, "{}") {
			t.Errorf("version %q: %d calls so far", a.Version, a.calls)
		}
	}
}

func TestTransportErrors(t *testing.T) {
	a := newAPI(t, jsonType, "{}")
	a.Base = roundTripper(func(*http.Request) (*http.Response, error) { return nil, errDown })
	if _, err := a.fetch(http.MethodPost); !errors.Is(err, errDown) {
		t.Errorf("with upstream down: %v", err)
	}
	if a.Base = roundTripper(a.answer); !a.kept(http.MethodPost, "{}") {
		t.Error("the failure was kept")
	}
	a.Guard = downGuard(t)
	if _, err := a.fetch(http.MethodPost); !errors.Is(err, idempotency.ErrUnavailable) || a.calls != 1 {
		t.Errorf("with the store down: %v, after %d calls", err, a.calls)
	}
}

// slowly returns a body that gives one piece after each pause, and then its end.
func slowly(pause time.Duration, pieces ...string) func(context.Context) io.Reader {
	return func(ctx context.Context) io.Reader {
		r, w := io.Pipe()
		context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
		go func() {
			for _, piece := range pieces {
				_, _ = io.WriteString(w, piece)
				select {
				case <-time.After(pause):
				case <-ctx.Done():
					return
				}
			}
			_ = w.Close()
		}()
		return r
	}
}

func TestStreams(t *testing.T) {
	first, last := events(`{"choices":[]}`), events("[DONE]")
	for name, test := range map[string]struct {
		then  func(io.ReadCloser, context.CancelFunc) error
		calls int
	}{
		"read to the end": {func(body io.ReadCloser, _ context.CancelFunc) error { _, err := io.ReadAll(body); return err }, 1},
		"closed early":    {func(body io.ReadCloser, _ context.CancelFunc) error { return body.Close() }, 2},
		"canceled":        {func(_ io.ReadCloser, cancel context.CancelFunc) error { cancel(); synctest.Wait(); return nil }, 2},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				a, start := newAPI(t, sse, ""), time.Now()
				a.body = slowly(time.Minute, first, last)
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				body, err := a.open(ctx, http.MethodPost)
				must(t, err)
				if _, err := io.ReadFull(body, make([]byte, len(first))); err != nil || time.Since(start) != 0 {
					t.Fatalf("the first event came after %v, %v", time.Since(start), err)
				}
				if _, err := a.fetch(http.MethodPost); !errors.Is(err, idempotency.ErrInProgress) {
					t.Errorf("a duplicate in mid-stream got %v", err)
				}
				must(t, test.then(body, cancel))
				if got, err := a.fetch(http.MethodPost); got != first+last || a.calls != test.calls {
					t.Errorf("the retry got %q, %v, after %d calls", got, err, a.calls)
				}
			})
		})
	}
}

func TestClosingJustBeforeTheEndKeepsTheReply(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newAPI(t, jsonType, "")
		a.body = slowly(50*time.Millisecond, "{}", "\n")
		body, err := a.open(t.Context(), http.MethodPost)
		must(t, err)
		must(t, errors.Join(json.NewDecoder(body).Decode(new(any)), body.Close()))
		if got, err := a.fetch(http.MethodPost); got != "{}\n" || a.calls != 1 {
			t.Errorf("the retry got %q, %v, after %d calls", got, err, a.calls)
		}
	})
}
