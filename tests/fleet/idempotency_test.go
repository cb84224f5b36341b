package fleet

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"
)

func withRoutes(t *testing.T, yaml string) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "regen.yaml")
	if err := os.WriteFile(file, []byte(yaml), 0o600); err != nil {
		t.Fatal(err)
	}
	return "REGEN_CONFIG=" + file
}

func TestIdempotencyRules(t *testing.T) {
	f := start(t, 3, withRoutes(t, `
hosts: [a.example, b.example]
routes:
  - {match: /api/log, cache: false}
  - {match: /api/pay, idempotency: {by: key, required: true}}
  - {match: /api/**, idempotency: key}
  - {match: /chat, idempotency: content}
`))
	const key, auth = "Idempotency-Key", "Authorization"
	for i, tc := range []struct {
		what, path, body string
		header           []string
		status           int
		want             string // the origin's reply, if it is one
	}{
		{"a first key runs", "/api/orders", "one", []string{key, "k"}, 200, "v1"},
		{"its retry is replayed", "/api/orders", "one", []string{key, "k"}, 200, "v1"},
		{"however the host is spelled", "/api/orders", "one", []string{key, "k", "Host", "A.example:443"}, 200, "v1"},
		{"another body is refused", "/api/orders", "two", []string{key, "k"}, 422, ""},
		{"another user has keys of their own", "/api/orders", "one", []string{key, "k", auth, "Bearer x"}, 200, "v2"},
		{"so has another host", "/api/orders", "one", []string{key, "k", "Host", "b.example"}, 200, "v3"},
		{"an unknown host gets nothing", "/api/orders", "one", []string{key, "k", "Host", "c.example"}, 421, ""},
		{"no key runs", "/api/orders", "one", nil, 200, "v4"},
		{"and runs again", "/api/orders", "one", nil, 200, "v5"},
		{"unless one is required", "/api/pay", "one", nil, 400, ""},
		{"an earlier route without the rule wins", "/api/log", "one", []string{key, "k"}, 200, "v6"},
		{"content runs", "/chat", `{"a":1,"b":2}`, []string{auth, "Bearer x"}, 200, "v7"},
		{"equal content is replayed", "/chat", `{"b":2, "a":1}`, []string{auth, "Bearer x"}, 200, "v7"},
		{"other content runs", "/chat", `{"a":2}`, []string{auth, "Bearer x"}, 200, "v8"},
	} {
		header := append([]string{"Host", "a.example", "Content-Type", "application/json"}, tc.header...)
		r := send(t, f.instances[i%3], http.MethodPost, tc.path, tc.body, header...)
		if r.status != tc.status || tc.want != "" && r.body != tc.want || r.header.Get("X-Regen-Cache") != "BYPASS" {
			t.Errorf("%s: got %d %q, want %d BYPASS %s", tc.what, r.status, r, tc.status, tc.want)
		}
	}
	if f.origin.want(t, 8); t.Failed() {
		return // what follows counts on from 8
	}

	order := func(instance int) reply {
		return send(t, f.instances[instance], http.MethodPost, "/api/orders", "slow", key, "running", "Host", "a.example")
	}
	release := f.origin.hold()
	first := later(func() reply { return order(0) })
	f.origin.await(t, 9)
	if r := order(1); r.status != http.StatusConflict {
		t.Errorf("a duplicate of running work got %d %q, want 409", r.status, r)
	}
	release()
	want(t, first(), "BYPASS v9")
	if r := order(2); r.body != "v9" || r.header.Get("Idempotent-Replayed") != "true" {
		t.Errorf("the retry got %q with the headers %v, want a replay of v9", r, r.header)
	}
}
