package control_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemhttp"
	"github.com/regen/regen/idempotency/memstore"
	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/internal/control"
	"github.com/regen/regen/internal/stats"
	"github.com/regen/regen/internal/webhook"
	"github.com/regen/regen/isr"
)

const (
	token      = "the-admin-token"
	purgeToken = "the-purge-token"
	hookSecret = "dGhlLXdlYmhvb2stc2VjcmV0" // base64, as Standard Webhooks needs
)

// A fixture is the API over a real coordinator. Unless origin has a handler for
// a path, the page there is "<path> v<n>" at its nth render, tagged with its
// first segment.
type fixture struct {
	*awstest.AWS
	t           *testing.T
	coordinator *isr.Coordinator
	guard       *idempotency.Guard
	origin      *http.ServeMux
	api         http.Handler

	mu      sync.Mutex
	renders map[string]int
	log     bytes.Buffer
}

func newFixture(t *testing.T, options ...func(*isr.Config, *control.Config)) *fixture {
	t.Helper()
	return fixtureOn(t, awstest.New(t), options...)
}

func fixtureOn(t *testing.T, account *awstest.AWS, options ...func(*isr.Config, *control.Config)) *fixture {
	t.Helper()
	f := &fixture{AWS: account, t: t, origin: http.NewServeMux(), renders: map[string]int{}}
	f.origin.HandleFunc("/", f.render)
	f.guard = must(idempotency.New(memstore.New(), idempotency.WithMode(idempotency.ModeBoth)))
	logger := slog.New(slog.NewTextHandler(logWriter{f}, &slog.HandlerOptions{Level: slog.LevelDebug}))
	counter := stats.New(stats.Config{DynamoDB: f.DynamoDB, Table: f.Table, SQS: f.SQS, QueueURL: f.QueueURL})

	site := isr.Config{
		DynamoDB: f.DynamoDB, Table: f.Table, S3: f.S3, Bucket: f.Bucket, SQS: f.SQS, QueueURL: f.QueueURL,
		PurgeLag: -1, StoreTimeout: time.Minute, Observe: counter.Observe, Logger: logger,
	}
	api := control.Config{
		Token: token, PurgeToken: purgeToken, Origin: f.origin, Stats: counter, Idempotency: idemhttp.Admin(f.guard), Logger: logger,
		Webhooks: map[string]*webhook.Hook{},
	}
	for name, scheme := range map[string]webhook.Scheme{"standard": webhook.Standard, "hmac": webhook.HMAC, "token": webhook.Token} {
		api.Webhooks[name] = must(webhook.New(webhook.Config{
			Scheme: scheme, Secret: hookSecret, Paths: []string{"/blog/{slugs}"}, Regenerate: name == "standard", Again: new(time.Duration),
		}))
	}
	for _, option := range options {
		option(&site, &api)
	}
	f.coordinator = must(isr.New(site))
	t.Cleanup(func() {
		if err := f.coordinator.Close(context.Background()); err != nil {
			t.Error(err)
		}
		for _, secret := range []string{token, purgeToken, hookSecret} {
			if strings.Contains(f.logged(), secret) {
				t.Errorf("%s is in the log:\n%s", secret, f.logged())
			}
		}
	})
	api.Coordinator = f.coordinator
	f.api = control.New(api)
	return f
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (f *fixture) render(w http.ResponseWriter, r *http.Request) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.renders[r.URL.Path]++
	w.Header().Set("Cache-Control", "s-maxage=600, stale-while-revalidate=600")
	w.Header().Set("Cache-Tag", strings.Split(r.URL.Path, "/")[1])
	fmt.Fprintf(w, "%s v%d", r.URL.Path, f.renders[r.URL.Path])
}

func (f *fixture) wantRenders(want map[string]int) {
	f.t.Helper()
	f.mu.Lock()
	defer f.mu.Unlock()
	if !maps.Equal(f.renders, want) {
		f.t.Errorf("renders = %v, want %v", f.renders, want)
	}
}

type logWriter struct{ *fixture }

func (w logWriter) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log.Write(p)
}

func (f *fixture) logged() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.log.String()
}

// visit asks for a page as a visitor does, and wants X-Regen-Cache and the body
// to read as "HIT /a v1" does.
func (f *fixture) visit(target, want string) {
	f.t.Helper()
	w := httptest.NewRecorder()
	f.coordinator.Middleware(f.origin).ServeHTTP(w, httptest.NewRequest(http.MethodGet, target, nil))
	if got := w.Header().Get("X-Regen-Cache") + " " + w.Body.String(); got != want {
		f.t.Errorf("a visit to %s got %q, want %q", target, got, want)
	}
}

// work consumes what is on the queue, and returns how many messages that was.
func (f *fixture) work() int {
	f.t.Helper()
	messages := f.Receive(f.t)
	for _, m := range messages {
		if err := f.coordinator.Consume(f.t.Context(), isr.Message(m), f.origin); err != nil {
			f.t.Errorf("consume %s: %v", m.Body, err)
		}
	}
	return len(messages)
}

// call sends a request such as "POST /v1/purge", with the token unless headers,
// which are names and values, say otherwise. It checks the exchange against
// openapi.yaml, and wants a status.
func (f *fixture) call(status int, request, body string, headers ...string) *httptest.ResponseRecorder {
	f.t.Helper()
	method, target, _ := strings.Cut(request, " ")
	r := httptest.NewRequestWithContext(f.t.Context(), method, target, strings.NewReader(body))
	r.Header.Set("Authorization", "Bearer "+token)
	r.Header.Set("Content-Type", "application/json")
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	w := httptest.NewRecorder()
	f.api.ServeHTTP(w, r)
	if w.Code != status {
		f.t.Fatalf("%.200s: %d %.500s, want %d", request, w.Code, w.Body, status)
	}
	if got := w.Header().Get("Cache-Control"); got != "no-store" {
		f.t.Errorf("%s: Cache-Control is %q", request, got)
	}
	r.Body = io.NopCloser(strings.NewReader(body))
	conform(f.t, r, w)
	return w
}

func bodyOf[T any](w *httptest.ResponseRecorder) (v T) {
	if err := json.Unmarshal(w.Body.Bytes(), &v); err != nil {
		panic(err)
	}
	return v
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s = %+v, want %+v", what, got, want)
	}
}

func mentions(t *testing.T, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("%.500q does not mention %q", text, want)
	}
}
