//go:build integration

package released

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/tests/internal/proc"
)

const release = "5310ea974da134fee41165bd8915025483a942b7"

const settings = `
purge_lag: 0
store_timeout: 20s # a busy machine must not pass for an outage
routes:
  - {match: /ruled/**, revalidate: 1h, query: [page], headers: [X-Currency], cookies: [theme], tags: [ruled]}
  - {match: /api/orders/*, idempotency: key}
  - {match: /api/chat, idempotency: content}
`

func TestMain(m *testing.M) { os.Exit(proc.Main(m)) }

// buildRelease returns the path of the released binary.
func buildRelease(t *testing.T) string {
	t.Helper()
	source := t.TempDir()
	archive, binary := filepath.Join(source, "release.tar"), filepath.Join(source, "regen")
	run := func(dir, name string, args ...string) {
		cmd := exec.CommandContext(t.Context(), name, args...)
		cmd.Dir = dir
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%sIn a shallow clone, run \"git fetch --unshallow\" first.", cmd, err, out)
		}
	}
	run("../../..", "git", "archive", "--output", archive, release)
	run(source, "tar", "-xf", archive)
	run(source, "go", "build", "-buildvcs=false", "-ldflags=-w", "-o", binary, "./cmd/regen")
	return binary
}

// A site is the origin's content. Each page says who asked for it, its version,
// and the keyed headers that the request had.
type site struct {
	mu    sync.Mutex
	edits map[string]int // by path
}

func (s *site) edit(path string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.edits[path]++
}

// origin returns the URL at which the instance with this name reaches the site.
func (s *site) origin(t *testing.T, name string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.mu.Lock()
		version := s.edits[r.URL.Path] + 1
		s.mu.Unlock()

		h, path := w.Header(), r.URL.Path
		h.Set("Content-Type", "text/plain")
		h.Set("Cache-Tag", "tag"+path)
		h.Set("Xkey", "xkey"+path)
		h.Set("Cache-Control", "s-maxage=3600, stale-while-revalidate=3600")
		switch {
		case strings.HasSuffix(path, "/dropped") && version == 1:
			panic(http.ErrAbortHandler)
		case strings.HasPrefix(path, "/ruled/"):
			h.Del("Cache-Control")
		case strings.HasSuffix(path, "/private") && version == 1:
			h.Set("Cache-Control", "private")
		case strings.HasSuffix(path, "/brief") && version == 1:
			h.Set("Cache-Control", "s-maxage=2, stale-while-revalidate=3600")
		}
		if strings.Contains(path, "/varied/") {
			h.Set("Vary", "X-Language")
		}
		fmt.Fprintf(w, "%s v%d %s%s%s", name, version, r.Header.Get("X-Language"), r.Header.Get("X-Currency"), r.Header.Get("Cookie"))
	}))
	t.Cleanup(server.Close)
	return server.URL
}

// A pair is two instances, of which only b takes messages from the queue.
type pair struct {
	*site
	a, b instance
}

// A starter is [proc.StartRegen], for one build.
type starter func(t testing.TB, env []string, args ...string) *proc.Regen

func startPair(t *testing.T, startA, startB starter, settingsOfA string) pair {
	t.Helper()
	account, s := awstest.New(t), &site{edits: map[string]int{}}
	config := func(text string) string {
		path := filepath.Join(t.TempDir(), "regen.yaml")
		check(t, os.WriteFile(path, []byte(text), 0o600))
		return path
	}
	sendOnly := append(account.Env(), "AWS_ENDPOINT_URL_SQS="+withoutDeliveries(t, account.Endpoint))
	return pair{
		site: s,
		a:    instance{startA(t, sendOnly, "serve", "--config", config(settingsOfA), "--origin", s.origin(t, "a"))},
		b:    instance{startB(t, account.Env(), "serve", "--config", config(settings), "--origin", s.origin(t, "b"))},
	}
}

// withoutDeliveries returns an endpoint like the given one, at which a poll of the queue never ends.
func withoutDeliveries(t *testing.T, endpoint string) string {
	t.Helper()
	target, err := url.Parse(endpoint)
	check(t, err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Amz-Target") != "AmazonSQS.ReceiveMessage" {
			proxy.ServeHTTP(w, r)
			return
		}
		io.Copy(io.Discard, r.Body) // or the server would not notice the client leave
		<-r.Context().Done()
	}))
	t.Cleanup(server.Close)
	return server.URL
}

type instance struct{ *proc.Regen }

// get returns a page as "HIT a v1". Headers come as names and values in turn.
func (in instance) get(t *testing.T, path string, header ...string) string {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, in.Site+path, http.NoBody)
	check(t, err)
	for field := range slices.Chunk(header, 2) {
		req.Header.Set(field[0], field[1])
	}
	resp, err := http.DefaultClient.Do(req)
	check(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	check(t, err)
	return strings.TrimSpace(resp.Header.Get("X-Regen-Cache") + " " + string(body))
}

func (in instance) expect(t *testing.T, path, want string, header ...string) {
	t.Helper()
	if got := in.get(t, path, header...); got != want {
		t.Fatalf("GET %s %q: got %q, want %q", path, header, got, want)
	}
}

func (in instance) await(t *testing.T, path, want string, header ...string) {
	t.Helper()
	proc.Eventually(t, path+" to be "+want, func() bool { return in.get(t, path, header...) == want })
}

func (in instance) post(t *testing.T, route string, body map[string]any) string {
	t.Helper()
	status, reply, err := in.Call(http.DefaultClient, http.MethodPost, route, body)
	if err != nil || status/100 != 2 {
		t.Fatalf("POST %s: %d %s (error %v)", route, status, reply, err)
	}
	return string(reply)
}

// awaitReport waits for a route of the control API to say something.
func (in instance) awaitReport(t *testing.T, route, text string) {
	t.Helper()
	proc.Eventually(t, route+" to say "+text, func() bool {
		_, reply, err := in.Call(http.DefaultClient, http.MethodGet, route, nil)
		check(t, err)
		return strings.Contains(string(reply), text)
	})
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
