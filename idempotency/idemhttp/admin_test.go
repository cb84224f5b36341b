package idemhttp_test

import (
	"context"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemhttp"
)

// ask calls a route, and checks its status and that the body has a text.
func ask(t *testing.T, g *idempotency.Guard, line, body string, status int, text string) string {
	t.Helper()
	w := send(t.Context(), idemhttp.Admin(g), strings.Replace(line, " ", " /v1/idempotency/", 1), body)
	if w.Code != status || !strings.Contains(w.Body.String(), text) || isProblem(w) != (status >= 400) {
		t.Errorf("%s %.60s: got %d %s, want %d with %s", line, body, w.Code, w.Body, status, text)
	}
	return w.Body.String()
}

func TestAdminFindsWhatTheGuardStored(t *testing.T) {
	g := newGuard(t, idempotency.WithAudit())
	const odd = "a/../b c?%"
	for _, call := range []idempotency.Call{{Key: odd, Params: 1}, {Scope: "s", Name: "n", Version: "2", Params: []int64{9007199254740993}}} {
		_, err := idempotency.Do(t.Context(), g, call, func(context.Context) (string, error) { return "done", nil })
		must(t, err)
	}
	ask(t, g, "POST check", `{"scope":"s","name":"n","version":"2","params":[9007199254740993]}`, 200, `"result":"done","input":[9007199254740993]`)
	ask(t, g, "POST check", `{"scope":"s","name":"n","version":"2","params":[9007199254740992]}`, 200, `{"found":false}`)
	ask(t, g, "POST check", `{"key":"`+odd+`","params":2}`, 422, "other input")
	ask(t, g, "POST check", `{"key":"`+odd+`"}`, 200, `"state":"completed"`)
	ask(t, g, "GET stats", "", 200, `"entries":2`)
	ask(t, g, "DELETE keys/"+url.PathEscape(odd), "", 200, `{"deleted":1}`)
	ask(t, g, "DELETE keys/"+url.PathEscape(odd), "", 404, "no record")
}

func TestAdminWillNotGuessWhoseKey(t *testing.T) {
	s := newSite(t, idemhttp.Options{}, echo)
	s.want("200 run 1", post, "", key, alice)
	s.want("200 run 2", post, "", key, bob)
	id := regexp.MustCompile(`[0-9a-f]{64}`).FindString(s.want("200 replay 1", post, "", key, alice).Header().Get("Idempotent-Run"))

	ask(t, s.guard, "DELETE keys/k", "", 409, id)
	if record := ask(t, s.guard, "POST check", `{"key":"`+id+`"}`, 200, `"hits":1`); strings.Contains(record, "alice") {
		t.Errorf("the record holds a credential: %s", record)
	}
	ask(t, s.guard, "DELETE keys/"+id, "", 200, `{"deleted":1}`)
	s.want("200 run 3", post, "", key, alice)
	s.want("200 replay 2", post, "", key, bob)
}

func TestAdminEvicts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGuard(t, idempotency.WithKeepReplayed(1000*24*time.Hour))
		for _, key := range []string{"replayed", "replayed", "120 days", "80 days", "40 days"} {
			_, err := idempotency.Do(t.Context(), g, idempotency.Call{Key: key}, func(context.Context) (int, error) { return 0, nil })
			must(t, err)
			time.Sleep(40 * 24 * time.Hour)
		}
		ask(t, g, "POST evict", "", 200, `{"deleted":1}`)
		ask(t, g, "POST evict", `{"unused_days":0}`, 200, `{"deleted":2}`)
		ask(t, g, "POST evict", `{"all":true}`, 200, `{"deleted":1}`)
	})
}

func TestAdminErrors(t *testing.T) {
	g := newGuard(t)
	ask(t, g, "POST check", `{}`, 400, "name a key")
	ask(t, g, "POST check", `{"kye":"k"}`, 400, "kye")
	ask(t, g, "POST check", `{"key":"k"} {}`, 400, "more than one")
	ask(t, g, "POST check", `{"key":"`+strings.Repeat("k", 1<<20), 413, "1 MiB")
	ask(t, g, "POST evict", `{"unused_days":-1}`, 400, "unused_days")
	ask(t, g, "POST evict", `{"unused_days":1,"all":true}`, 400, "not both")
	ask(t, g, "DELETE keys/", "", 400, "name a key")
	ask(t, g, "GET evict", "", 405, http.MethodPost)
	ask(t, g, "GET nothing", "", 404, "routes")
	ask(t, downGuard(t), "POST check", `{"name":"n"}`, 503, "unavailable")
}

func TestAdminFindsARequestByItsContent(t *testing.T) {
	s := newSite(t, idemhttp.Options{ByContent: true}, echo)
	s.want("200 run 1", "POST /chat?v=1", `{"a":1,"b":2}`, alice, "Content-Type: application/json")
	s.want("200 run 2", "POST /chat", "\xff", alice, "Content-Type: image/png")
	const request = `"request":{"method":"post","url":"https://example.com/chat?v=1","body":"{\"b\": 2, \"a\": 1}"}`

	ask(t, s.guard, "POST check", `{`+request+`}`, 200, `"name":"POST /chat"`)
	ask(t, s.guard, "POST check", `{"request":{"method":"POST","url":"/chat","content_type":"image/png","body_base64":"/w=="}}`, 200, `"found":true`)
	ask(t, s.guard, "POST check", `{`+strings.Replace(request, "v=1", "v=2", 1)+`}`, 200, `"found":false`)
	ask(t, s.guard, "POST check", `{"scope":"other",`+request+`}`, 200, `"found":false`)
	ask(t, s.guard, "POST check", `{"key":"k",`+request+`}`, 400, "one or the other")
	ask(t, s.guard, "POST check", `{"request":{"url":"/chat"}}`, 400, "a method and a url")
	s.want("200 run 3", "POST /chat?v=1", `{"a":1,"b":2}`, bob, "Content-Type: application/json")
	ask(t, s.guard, "POST check", `{`+request+`}`, 409, "by its id")
}

func TestAdminFindsJSONHoweverItWasLabelled(t *testing.T) {
	for _, label := range []string{"Content-Type: application/json", formType, "Accept: */*"} {
		s := newSite(t, idemhttp.Options{ByContent: true}, echo)
		s.want("200 run 1", post, `{"z":1}`, alice, label)
		ask(t, s.guard, "POST check", `{"request":{"method":"POST","url":"/orders","body":"{\"z\":1}"}}`, 200, `"found":true`)
	}
}

func TestAdminFindsARequestByItsKey(t *testing.T) {
	s := newSite(t, idemhttp.Options{Key: func(_ *http.Request, body []byte) string { return string(body) }}, echo)
	s.want("200 run 1", post, "", `Idempotency-Key: "a b"`, alice)
	s.want("200 run 2", post, "7", alice)
	s.want("200 run 3", "POST /refunds", "7", alice)
	for query, want := range map[string]string{
		`"key":"a b"`:                                      `"key":"a b"`,
		`"key":"\"a b\""`:                                  `"key":"a b"`,
		`"key":"a b","scope":"other"`:                      `"found":false`,
		`"key":"7","name":"POST /refunds"`:                 `"name":"POST /refunds"`,
		`"key":"7","name":"POST /refunds","scope":"other"`: `"found":false`,
	} {
		ask(t, s.guard, "POST check", `{`+query+`}`, 200, want)
	}
}
