// Package fleet tests what only several real "regen serve" processes on one
// table, bucket and queue can show.
package fleet

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/tests/internal/proc"
)

func TestMain(m *testing.M) { os.Exit(proc.Main(m)) }

// An origin numbers its replies, and can hold them back.
type origin struct {
	requests atomic.Int32

	mu   sync.Mutex
	gate chan struct{} // what a request that arrives now waits for, if not nil
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.mu.Lock()
	gate, n := o.gate, o.requests.Add(1)
	o.mu.Unlock()
	if gate != nil {
		select {
		case <-gate:
		case <-r.Context().Done():
		}
	}
	// A page that expires is stale after a second, and its successor stays fresh.
	lifetime := 3600
	if r.URL.Path == "/expires" && n == 1 {
		lifetime = 1
	}
	w.Header().Set("Cache-Control", fmt.Sprintf("s-maxage=%d, stale-while-revalidate=3600", lifetime))
	w.Header().Set("Cache-Tag", "all-pages")
	fmt.Fprintf(w, "v%d", n)
}

// hold keeps the next requests waiting until release. With admit, those after
// them go through.
func (o *origin) hold() (release func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	gate := make(chan struct{})
	o.gate = gate
	return func() { close(gate) }
}

func (o *origin) admit() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.gate = nil
}

func (o *origin) await(t *testing.T, n int32) {
	t.Helper()
	proc.Eventually(t, fmt.Sprintf("request %d at the origin", n), func() bool { return o.requests.Load() >= n })
}

func (o *origin) want(t *testing.T, n int32) {
	t.Helper()
	if got := o.requests.Load(); got != n {
		t.Errorf("the origin had %d requests, want %d", got, n)
	}
}

type fleet struct {
	origin    *origin
	aws       *awstest.AWS
	instances []*proc.Regen
}

// start runs n instances, with more settings in env.
func start(t *testing.T, n int, env ...string) *fleet {
	t.Helper()
	f := &fleet{origin: new(origin), aws: awstest.New(t)}
	site := httptest.NewServer(f.origin)
	t.Cleanup(site.Close)
	// A busy machine must not pass for an outage, in which each instance renders for itself.
	env = slices.Concat(f.aws.Env(), []string{"REGEN_STORE_TIMEOUT=20s"}, env)
	for range n {
		f.instances = append(f.instances, proc.StartRegen(t, env, "serve", "--origin", site.URL))
	}
	return f
}

type reply struct {
	status int
	header http.Header
	body   string
	err    error
}

// String gives a reply as "HIT v1".
func (r reply) String() string {
	if r.err != nil {
		return r.err.Error()
	}
	return r.header.Get("X-Regen-Cache") + " " + r.body
}

var client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

// send makes a request. Headers come as names and values in turn.
func send(t *testing.T, to *proc.Regen, method, path, body string, header ...string) reply {
	req, err := http.NewRequestWithContext(t.Context(), method, to.Site+path, strings.NewReader(body))
	if err != nil {
		return reply{err: err}
	}
	for pair := range slices.Chunk(header, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	req.Host = req.Header.Get("Host")
	resp, err := client.Do(req)
	if err != nil {
		return reply{err: err}
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	return reply{resp.StatusCode, resp.Header, string(text), err}
}

func get(t *testing.T, from *proc.Regen, path string) reply {
	return send(t, from, http.MethodGet, path, "")
}

func want(t *testing.T, got reply, want string) {
	t.Helper()
	if got.String() != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

// later runs f in the background, and returns a function that waits for its result.
func later[T any](f func() T) (result func() T) {
	done := make(chan T, 1)
	go func() { done <- f() }()
	return func() T { return <-done }
}

// crowd sends n visitors at once, spread over the fleet.
func (f *fleet) crowd(t *testing.T, n int, path string) []reply {
	replies := make([]reply, n)
	var wg sync.WaitGroup
	for i := range replies {
		wg.Go(func() { replies[i] = get(t, f.instances[i%len(f.instances)], path) })
	}
	wg.Wait()
	return replies
}

func call(t *testing.T, on *proc.Regen, path string, body map[string]any, wantStatus int) {
	t.Helper()
	if status, text, err := on.Call(client, http.MethodPost, path, body); err != nil || status != wantStatus {
		t.Fatalf("POST %s: %d %s (error %v), want %d", path, status, text, err, wantStatus)
	}
}
