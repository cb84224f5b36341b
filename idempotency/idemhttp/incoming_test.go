package idemhttp_test

import (
	"compress/gzip"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemhttp"
)

func zipped(t *testing.T, text string, stamp int64) string {
	var out strings.Builder
	w := gzip.NewWriter(&out)
	w.ModTime = time.Unix(stamp, 0)
	_, _ = io.WriteString(w, text)
	must(t, w.Close())
	return out.String()
}

func TestWhatARetryMayChange(t *testing.T) {
	const gz = "Content-Encoding: gzip"
	type request struct{ query, body, header string }
	for name, test := range map[string]struct{ first, retry, other request }{
		"form":        {request{"", "a=1&b=2", formType}, request{"", "b=2&a=1", formType}, request{"", "a=2&b=1", formType}},
		"list":        {request{"", "a=1&b&a=2", formType}, request{"", "b&a=1&a=2", formType}, request{"", "a=2&b&a=1", formType}},
		"nested list": {request{"", "z&i[][y]&i[][x]", formType}, request{"", "i[][y]&i[][x]&z", formType}, request{"", "z&i[][x]&i[][y]", formType}},
		"query":       {request{"?a=1&b=2", "", alice}, request{"?b=2&a=1", "", alice}, request{"?a=1&b=3", "", alice}},
		"multipart":   {request{"", multi("a=1", "b=2"), multiType}, request{"", multi("b=2", "a=1"), multiType}, request{"", multi("a=2", "b=1"), multiType}},
		"cut parts":   {request{"", multi("a=1") + "x", multiType}, request{"", multi("a=1"), multiType}, request{"", strings.TrimSuffix(multi("a=1"), "--\r\n") + "\r\nCon", multiType}},
		"gzip":        {request{"", zipped(t, "5", 1), gz}, request{"", zipped(t, "5", 2), gz}, request{"", zipped(t, "6", 1), gz}},
		"cookies":     {request{"", "", "Cookie: s=a; _ga=1"}, request{"", "", "Cookie: _ga_X=2; s=a"}, request{"", "", "Cookie: s=b; _ga=1"}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, idemhttp.Options{}, echo)
			for i, want := range []string{"200 run 1", "200 replay 1", "422 problem"} {
				r := []request{test.first, test.retry, test.other}[i]
				s.want(want, post+r.query, r.body, key, r.header)
			}
		})
	}

	s := newSite(t, idemhttp.Options{IgnoreCookies: []string{"seen*"}, MaxBody: 100}, echo)
	s.want("200 run 1", post, "", key, "Cookie: seen_at=1")
	s.want("200 replay 1", post, "", key, "Cookie: seen_at=2")
	s.want("422 problem", post, "", key, "Cookie: _ga=1")
	// What would inflate beyond the limit counts as its bytes.
	s.want("200 run 2", post, zipped(t, strings.Repeat("0", 200)+"1", 1), key, alice)
	s.want("422 problem", post, zipped(t, strings.Repeat("0", 200)+"2", 1), key, alice)
	// So does what would inflate out of all proportion.
	s = newSite(t, idemhttp.Options{}, echo)
	s.want("200 run 1", post, zipped(t, strings.Repeat("0", 1<<20), 1), key)
	s.want("422 problem", post, zipped(t, strings.Repeat("0", 1<<20), 2), key)
}

func TestRequiredKeyCannotBeOptedOutOf(t *testing.T) {
	s := newSite(t, idemhttp.Options{RequireKey: true}, echo)
	s.want("200 run 1", post, `{"note":"REGEN_NOCACHE"}`, key)
	s.want("200 replay 1", post, `{"note":"REGEN_NOCACHE"}`, key)
}

func TestKeyFromTheBody(t *testing.T) {
	opts := idemhttp.Options{Key: func(_ *http.Request, body []byte) string {
		var order struct{ ID string }
		_ = json.Unmarshal(body, &order)
		return order.ID
	}}
	s := newSite(t, opts, echo)
	s.want("200 run 1", post, `{"id":"k"}`)
	s.want("200 replay 1", post, `{"id": "k"}`, "Idempotency-Key: another")
	s.want("422 problem", post, zipped(t, `{"id":"k","cents":1}`, 1))
	s.want("422 problem", "POST /%6Frders/", `{"id":"k"}`)
	s.want("422 problem", post, `{"id":"k","cents":1}`)
	s.want("200 run 2", "POST /refunds", `{"id":"k"}`)
	s.want("200 run 3", post, `{}`, key)
	s.want("200 replay 3", post, `{}`, key)
	if w := s.want("200 run 4", post, `{}`); w.Body.String() != "{}" {
		t.Errorf("a request with no key passed through as %q", w.Body)
	}
	s.want("400 problem", post, `{"id":"`+strings.Repeat("k", 256)+`"}`, key)

	opts.RequireKey = true
	s = newSite(t, opts, echo)
	s.want("400 problem", post, `{}`)
	s.want("200 run 1", post, `{"id":"k"}`)
}

func TestRetryFindsItsHeaderKeyOnceTheBodyHasTheKey(t *testing.T) {
	before := newSite(t, idemhttp.Options{}, echo)
	before.want("200 run 1", post, "order-1", key, alice)
	inBody := idemhttp.Options{Key: func(_ *http.Request, body []byte) string { return string(body) }}
	after := site{T: t, Handler: idemhttp.Middleware(before.guard, inBody)(http.NotFoundHandler())}
	after.want("200 replay 1", post, "order-1", key, alice)
	after.want("404 run ", post, "order-1", key, bob)
}

// user names the caller of a token such as "Bearer alice.2".
func user(r *http.Request) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "), ".")
	return name
}

func TestRenewedToken(t *testing.T) {
	s := newSite(t, idemhttp.Options{Identity: idemhttp.Identity{Caller: user}}, echo)
	s.want("200 run 1", post, "", key, alice+".1")
	s.want("200 replay 1", post, "", key, alice+".2")
	s.want("200 run 2", post, "", key, bob+".1")
	s.want("200 run 3", post, "", key, "Cookie: session=a")
	s.want("422 problem", post, "", key, "Cookie: session=b")
}

func TestChangeOfIdentity(t *testing.T) {
	for _, byContent := range []bool{false, true} {
		before := newSite(t, idemhttp.Options{ByContent: byContent}, echo)
		after := site{T: t, Handler: idemhttp.Middleware(before.guard, idemhttp.Options{
			ByContent: byContent, Identity: idemhttp.Identity{Caller: user}, Former: &idemhttp.Identity{},
		})(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Run", "anew") }))}

		before.want("200 run 1", post, "", key, alice+".1")
		after.want("200 replay 1", post, "", key, alice+".1")
		if !byContent {
			after.want("422 problem", post, "other", key, alice+".1")
		}
		after.want("200 replay 1", post, "", key, alice+".1")
		after.want("200 run anew", post, "", key, bob+".1")
		after.want("200 replay anew", post, "", key, bob+".2")
		if w := send(idempotency.ContextWithMode(t.Context(), idempotency.ModeWrite), after.Handler, post, "", key, alice+".1"); w.Header().Get("Run") != "anew" {
			t.Error("the mode write replayed a former record")
		}
	}
}

func TestSignedRequestsToAServer(t *testing.T) {
	s := newSite(t, idemhttp.Options{}, echo)
	role := func(attempt, token string) []string {
		return append(signed("ASIA1", attempt), key, "X-Amz-Security-Token: "+token)
	}
	s.want("200 run 1", post, "", role("1", "secret")...)
	s.want("200 replay 1", post, "", role("2", "secret")...)
	s.want("200 run 2", post, "", role("2", "guess")...)

	// With no token, a new signature could be anyone's.
	s.want("200 run 3", post, "", append(signed("AKIA1", "1"), key)...)
	s.want("200 replay 3", post, "", append(signed("AKIA1", "1"), key)...)
	s.want("422 problem", post, "", append(signed("AKIA1", "2"), key)...)
}
