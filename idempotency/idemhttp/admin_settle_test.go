package idemhttp_test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemhttp"
)

// closedSite returns a site at which alice's key k has an unknown outcome.
func closedSite(t *testing.T, opts idemhttp.Options) site {
	opts.With = []idempotency.Option{idempotency.WithAtMostOnce()}
	s := newSite(t, opts, func(w http.ResponseWriter, _ *http.Request) {
		if w.Header().Get("Run") == "1" {
			w.WriteHeader(http.StatusBadGateway)
		}
	})
	s.want("502 run 1", post, "", key, alice)
	s.want("409 problem", post, "", key, alice)
	return s
}

func TestAdminSettlesARequest(t *testing.T) {
	for settlement, retry := range map[string]string{
		`"outcome":"succeeded","reply":{"status":204,"header":{"run":"0"}}`: "204 replay 0",
		`"outcome":"failed","reply":{"status":503,"header":{"Run":["0"]}}`:  "503 replay 0",
		`"outcome":"failed"`:    "424 problem",
		`"outcome":"no_effect"`: "200 run 2",
	} {
		s := closedSite(t, idemhttp.Options{})
		stats, err := s.guard.Stats(t.Context())
		must(t, err)
		run := stats.Unsettled[0].RunID
		ask(t, s.guard, "POST settle", `{"key":"k","outcome":"no_effect"}`, 400, run)
		ask(t, s.guard, "POST settle", `{"key":"k","run_id":"earlier",`+settlement+`}`, 409, run)
		ask(t, s.guard, "POST settle", `{"key":"k","run_id":"`+run+`",`+settlement+`}`, 200, `"outcome"`)
		s.want(retry, post, "", key, alice)
		ask(t, s.guard, "POST settle", `{"key":"k","outcome":"no_effect"}`, 409, "only an unknown outcome")
	}

	s := closedSite(t, idemhttp.Options{})
	ask(t, s.guard, "POST settle", `{"key":"\"k\"","outcome":"succeeded",
		"reply":{"status":201,"header":{"Set-Cookie":"a=b","Content-Length":"99"},"body":"{\"id\": 7}"}}`, 200, "succeeded")
	w := s.want("201 replay ", post, "", key, alice)
	if h := w.Header(); w.Body.String() != `{"id": 7}` || h.Get("Content-Type") != "application/json" || h.Get("Content-Length") != "9" || h.Get("Set-Cookie") != "" {
		t.Errorf("the retry got %v %s", h, w.Body)
	}
}

func TestAdminShowsAClosedKeyAndWillNotDeleteIt(t *testing.T) {
	s := closedSite(t, idemhttp.Options{})
	ask(t, s.guard, "POST check", `{"key":"k"}`, 200, `"name":"POST /orders"`)
	ask(t, s.guard, "DELETE keys/k", "", 409, "settle the record")
	s.want("409 problem", post, "another body", key, alice)

	s.want("200 run 2", post, "", key, bob)
	ask(t, s.guard, "POST check", `{"key":"k"}`, 409, "(unknown)")
}

func TestAdminRefusesWhatCouldNotBeReplayed(t *testing.T) {
	byHeader := closedSite(t, idemhttp.Options{})
	byField := closedSite(t, idemhttp.Options{Key: func(*http.Request, []byte) string { return "k" }})
	for _, s := range []site{byHeader, byField} {
		for settlement, cause := range map[string]string{
			`"done"`:                               "must be",
			`"succeeded"`:                          "what its retry is to get",
			`"succeeded","result":{"status":"ok"}`: "an HTTP request's",
			`"succeeded","reply":{"status":200,"body":{"id":7}}`:                                          `\"body\" can't be a JSON object`,
			`"succeeded","result":1,"error":"no"`:                                                         "has no error",
			`"succeeded","result":1,"reply":{}`:                                                           "not both",
			`"no_effect","result":1`:                                                                      "nothing to replay",
			`"succeeded","reply":{"body":"ok"}`:                                                           "from 200 to 599",
			`"succeeded","reply":{"status":402}`:                                                          "failures have 400",
			`"failed","reply":{"status":200}`:                                                             "failures have 400",
			`"failed","reply":{"status":1000}`:                                                            "from 200 to 599",
			`"succeeded","reply":{"status":204,"body":"x"}`:                                               "has no body",
			`"succeeded","reply":{"status":200,"body":"x","body_base64":"eA=="}`:                          "not both",
			`"succeeded","reply":{"status":200,"header":{"A":"b\r\nC: d"}}`:                               "does not allow",
			`"succeeded","reply":{"status":200,"header":{"Content-Encoding":"gzip"}}`:                     "plain body",
			`"succeeded","reply":{"status":200,"header":{"Content-Type":"application/json"},"body":"{a"}`: "its body is not",
		} {
			ask(t, s.guard, "POST settle", `{"key":"k","outcome":`+settlement+`}`, 400, cause)
		}
		ask(t, s.guard, "POST settle", `{"key":"other","outcome":"no_effect"}`, 404, "no record")
		s.want("409 problem", post, "", key, alice)
	}
	shared := closedSite(t, idemhttp.Options{Identity: idemhttp.Identity{Shared: true}})
	ask(t, shared.guard, "POST settle", `{"key":"k","scope":"/shared","outcome":"succeeded","result":1}`, 400, "an HTTP request's")
}

func TestAdminSettlesAGoCall(t *testing.T) {
	g := newGuard(t, idempotency.WithAtMostOnce())
	do := func(call idempotency.Call) (int64, error) {
		res, err := idempotency.Do(t.Context(), g, call, func(context.Context) (int64, error) { return 0, idempotency.ErrOutcomeUnknown })
		return res.Value, err
	}
	long := strings.Repeat("k", 300)
	for query, call := range map[string]idempotency.Call{
		`"key":"plain"`:                    {Key: "plain"},
		`"key":"named"`:                    {Key: "named", Name: "charge", Scope: "s"},
		`"key":"scope not given"`:          {Key: "scope not given", Scope: "s"},
		`"key":"scoped","scope":"s"`:       {Key: "scoped", Scope: "s"},
		`"key":"` + long + `","scope":"s"`: {Key: long, Scope: "s"},
		`"name":"charge","params":[1]`:     {Name: "charge", Params: []int{1}},
	} {
		_, _ = do(call)
		ask(t, g, "POST settle", `{`+query+`,"outcome":"succeeded","reply":{"status":200}}`, 400, "is a Go call's, which")
		ask(t, g, "POST settle", `{`+query+`,"outcome":"succeeded","result":9007199254740993}`, 200, "succeeded")
		if got, err := do(call); got != 9007199254740993 || err != nil {
			t.Errorf("%s: the retry got %d, %v", query, got, err)
		}
	}

	_, _ = do(idempotency.Call{Key: "declined"})
	ask(t, g, "POST settle", `{"key":"declined","outcome":"failed","error":"no funds"}`, 200, "failed")
	_, err := do(idempotency.Call{Key: "declined"})
	if recorded, ok := errors.AsType[*idempotency.RecordedError](err); !ok || recorded.Message != "no funds" {
		t.Errorf("the retry got %v", err)
	}
}
