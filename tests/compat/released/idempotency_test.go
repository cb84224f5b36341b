//go:build integration

package released

import (
	"fmt"
	"io"
	"net/http"
	"path"
	"strings"
	"testing"
)

func (p pair) testIdempotentRequests(t *testing.T) {
	for _, path := range []string{"/api/orders/1", "/api/chat"} {
		p.a.submit(t, path, "b=2&a=1", "200 a v1")
		p.b.submit(t, path, "b=2&a=1", "200 a v1")
	}
	p.b.submit(t, "/api/orders/1", "b=2&a=9", "422")
	p.b.submit(t, "/api/chat", "b=2&a=9", "200 b v1")
}

// testClosedKey needs an a that runs orders at most once, which b need know nothing of.
func (p pair) testClosedKey(t *testing.T) {
	const path = "/api/orders/dropped"
	p.a.submit(t, path, "a=1", "502")
	p.edit(path) // after which the origin would answer
	p.b.submit(t, path, "a=1", "409")

	p.b.post(t, "/v1/idempotency/evict", map[string]any{"all": true})
	p.b.submit(t, path, "a=1", "409")

	reply := map[string]any{"status": http.StatusCreated, "body": "settled"}
	p.a.post(t, "/v1/idempotency/settle", map[string]any{"key": "dropped", "outcome": "succeeded", "reply": reply})
	p.b.submit(t, path, "a=1", "201 settled")
}

// submit posts a form, with the end of its path as its key, and checks how the
// status and the body of the reply begin.
func (in instance) submit(t *testing.T, to, form, want string) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, in.Site+to, strings.NewReader(form))
	check(t, err)
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.Header.Set("Authorization", "Bearer alice")
	req.Header.Set("Idempotency-Key", path.Base(to))
	resp, err := http.DefaultClient.Do(req)
	check(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	check(t, err)
	if got := fmt.Sprintf("%d %s", resp.StatusCode, body); !strings.HasPrefix(got, want) {
		t.Fatalf("POST %s %s: got %q, want %q", to, form, got, want)
	}
}
