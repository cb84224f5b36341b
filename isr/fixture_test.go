package isr_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/isr"
)

const (
	epoch = 1_700_000_000
	lease = 10 * time.Second
	// isrPage is fresh for a minute, and may then be served stale for an hour.
	isrPage = "s-maxage=60, stale-while-revalidate=3600"
)

// world is one table, bucket, queue, origin and clock, shared by instances.
// The clock moves only when a test moves it.
type world struct {
	*awstest.AWS
	t       *testing.T
	elapsed atomic.Int64
	logs    syncBuffer

	mu      sync.Mutex
	handler http.HandlerFunc
	asked   []*http.Request
}

// newWorld starts with an origin whose nth reply is "vn", as an isrPage.
func newWorld(t *testing.T, opts ...awstest.Option) *world {
	t.Helper()
	t.Parallel()
	w := &world{AWS: awstest.New(t, opts...), t: t}
	w.serves("Cache-Control", isrPage)
	return w
}

func (w *world) now() time.Time          { return time.Unix(epoch, w.elapsed.Load()) }
func (w *world) advance(d time.Duration) { w.elapsed.Add(int64(d)) }

type versionKey struct{}

// ServeHTTP is the origin.
func (w *world) ServeHTTP(rw http.ResponseWriter, r *http.Request) {
	w.mu.Lock()
	w.asked = append(w.asked, r.Clone(r.Context()))
	n, handler := len(w.asked), w.handler
	w.mu.Unlock()
	handler(rw, r.WithContext(context.WithValue(r.Context(), versionKey{}, n)))
}

// version is "vn" for the origin's nth request.
func version(r *http.Request) string { return fmt.Sprint("v", r.Context().Value(versionKey{})) }

func (w *world) origin(handler http.HandlerFunc) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.handler = handler
}

// serves has the origin answer with its version and these header names and values.
func (w *world) serves(header ...string) {
	w.origin(func(rw http.ResponseWriter, r *http.Request) { reply(rw, http.StatusOK, version(r), header...) })
}

func (w *world) fails() {
	w.origin(func(rw http.ResponseWriter, _ *http.Request) { reply(rw, http.StatusInternalServerError, "oops") })
}

// pausesOnce holds the origin's next request, once it has its version, until resume.
func (w *world) pausesOnce() (entered <-chan struct{}, resume func()) {
	in, out := make(chan struct{}), make(chan struct{})
	var taken atomic.Bool
	w.mu.Lock()
	defer w.mu.Unlock()
	next := w.handler
	w.handler = func(rw http.ResponseWriter, r *http.Request) {
		if !taken.Swap(true) {
			close(in)
			<-out
		}
		next(rw, r)
	}
	resume = sync.OnceFunc(func() { close(out) })
	w.t.Cleanup(resume)
	return in, resume
}

func reply(w http.ResponseWriter, status int, body string, header ...string) {
	for pair := range slices.Chunk(header, 2) {
		w.Header().Add(pair[0], pair[1])
	}
	w.WriteHeader(status)
	_, _ = io.WriteString(w, body)
}

func (w *world) renders() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.asked)
}

// lastAsked is the origin's latest request.
func (w *world) lastAsked() *http.Request {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.asked[len(w.asked)-1]
}

func (w *world) wantRenders(n int) {
	w.t.Helper()
	equal(w.t, "requests to the origin", w.renders(), n)
}

// wantCalls checks the AWS calls since the last check, or Reset.
func (w *world) wantCalls(ops ...string) {
	w.t.Helper()
	equal(w.t, "AWS calls", strings.Join(w.ops(), " "), strings.Join(ops, " "))
}

func (w *world) ops() (ops []string) {
	for _, call := range w.Calls() {
		ops = append(ops, call.Op)
	}
	w.Reset()
	return ops
}

// items returns the table's items whose sort key starts with prefix.
func (w *world) items(prefix string) []map[string]any {
	return slices.DeleteFunc(w.Items(w.t), func(it map[string]any) bool { return !strings.HasPrefix(it["sk"].(string), prefix) })
}

// fault gives every call to a service, or of an operation, the same fate.
func (w *world) fault(serviceOrOp string, f awstest.Fault) {
	w.Intercept(func(c awstest.Call) awstest.Fault {
		if c.Service == serviceOrOp || c.Op == serviceOrOp {
			return f
		}
		return awstest.Pass
	})
}

func (w *world) wantLog(text string) {
	w.t.Helper()
	if !strings.Contains(w.logs.String(), text) {
		w.t.Errorf("the log does not say %q:\n%s", text, w.logs.String())
	}
}

// instance is one process.
type instance struct {
	*isr.Coordinator
	w       *world
	handler http.Handler
}

type option = func(*isr.Config)

func rules(r ...isr.Rule) option { return func(c *isr.Config) { c.Rules = r } }
func noQueue(c *isr.Config)      { c.QueueURL = "" }

var everyMinute = rules(isr.Rule{Match: "/**", Revalidate: time.Minute})

// start returns a new instance. Its hints wait on the queue until work is called.
func (w *world) start(opts ...option) *instance {
	w.t.Helper()
	cfg := isr.Config{
		DynamoDB: w.DynamoDB, Table: w.Table, S3: w.S3, Bucket: w.Bucket, SQS: w.SQS, QueueURL: w.QueueURL,
		StoreTimeout: time.Minute, // a busy machine is not an outage
		Now:          w.now,
		Logger:       slog.New(slog.NewTextHandler(&w.logs, nil)),
	}
	for _, opt := range opts {
		opt(&cfg)
	}
	c, err := isr.New(cfg)
	if err != nil {
		w.t.Fatal(err)
	}
	w.t.Cleanup(func() { _ = c.Close(context.Background()) })
	return &instance{c, w, c.Middleware(w)}
}

// work consumes what is on the queue, and returns how many messages that was.
func (in *instance) work() int {
	in.w.t.Helper()
	messages := in.w.Receive(in.w.t)
	for _, m := range messages {
		if err := in.Consume(in.w.t.Context(), isr.Message(m), in.w); err != nil {
			in.w.t.Errorf("consuming %s: %v", m.Body, err)
		}
	}
	return len(messages)
}

func (in *instance) regenerate(req isr.Request) (isr.Result, error) {
	return in.Regenerate(in.w.t.Context(), req, in.w)
}

func (in *instance) wantOutcome(req isr.Request, want isr.Outcome) isr.Result {
	in.w.t.Helper()
	result, err := in.regenerate(req)
	if err != nil || result.Outcome != want {
		in.w.t.Fatalf("Regenerate(%+v) = %+v, %v; want %s", req, result, err, want)
	}
	return result
}

func (in *instance) purge(p isr.Purge) isr.PurgeResult {
	in.w.t.Helper()
	result, err := in.Purge(in.w.t.Context(), p)
	if err != nil {
		in.w.t.Fatalf("Purge(%+v): %v", p, err)
	}
	return result
}

type response struct {
	*httptest.ResponseRecorder
	t    *testing.T
	what string
}

func (in *instance) get(url string, header ...string) response {
	return in.do(http.MethodGet, url, header...)
}

func (in *instance) do(method, url string, header ...string) response {
	r := httptest.NewRequestWithContext(in.w.t.Context(), method, url, nil)
	for pair := range slices.Chunk(header, 2) {
		r.Header.Add(pair[0], pair[1])
	}
	rec := httptest.NewRecorder()
	in.handler.ServeHTTP(rec, r)
	return response{rec, in.w.t, fmt.Sprintf("%s %.60s %v", method, url, header)}
}

func (r response) String() string { return r.Header().Get("X-Regen-Cache") + " " + r.Body.String() }

// is checks the label and the body, as in "HIT v1".
func (r response) is(want string) response {
	r.t.Helper()
	if r.String() != want {
		r.t.Fatalf("%s = %.200q (%d, %s), want %.200q", r.what, r, r.Code, r.Header().Get("Cache-Status"), want)
	}
	return r
}

// has checks that a header holds text.
func (r response) has(name, text string) response {
	r.t.Helper()
	if got := strings.Join(r.Header().Values(name), ", "); !strings.Contains(got, text) {
		r.t.Errorf("%s: %s is %q, want %q in it", r.what, name, got, text)
	}
	return r
}

func (r response) status(want int) {
	r.t.Helper()
	equal(r.t, r.what+": status", r.Code, want)
}

// crowd has n visitors ask at once, spread over the instances, and counts their bodies.
func crowd(n int, url string, instances ...*instance) map[string]int {
	var mu sync.Mutex
	var wg sync.WaitGroup
	bodies := map[string]int{}
	for i := range n {
		wg.Go(func() {
			body := instances[i%len(instances)].get(url).Body.String()
			mu.Lock()
			defer mu.Unlock()
			bodies[body]++
		})
	}
	wg.Wait()
	return bodies
}

// async runs f, and returns a function that waits for its result.
func async[T any](f func() T) func() T {
	result := make(chan T, 1)
	go func() { result <- f() }()
	return func() T { return <-result }
}

// eventually waits for something that happens on another goroutine.
func eventually(t *testing.T, what string, happened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !happened(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

type syncBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}
