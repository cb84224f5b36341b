package control_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/internal/control"
)

// many returns a JSON array of n distinct paths.
func many(n int) string {
	paths := make([]string, n)
	for i := range paths {
		paths[i] = fmt.Sprint("/p", i)
	}
	return string(must(json.Marshal(paths)))
}

// Each refusal names its cause, and reaches neither AWS nor the origin.
func TestRefusalsChangeNothing(t *testing.T) {
	const regenerate, purge, warm = "POST /v1/regenerate", "POST /v1/purge", "POST /v1/warm"
	const release, ledger = "POST /v1/releases", "POST /v1/ledger"
	const standard, hub = "POST /v1/webhooks/standard", "POST /v1/webhooks/hmac"
	longPath, huge := "/"+strings.Repeat("a", 8<<10), strings.Repeat(" ", control.MaxBodyBytes)+`{"all":true}`
	tooMany := `{"slugs":` + many(1001) + `}`

	f := newFixture(t)
	f.visit("/blog/a", "MISS /blog/a v1")
	for _, c := range []struct {
		status               int
		cause, request, body string
		headers              []string
	}{
		{400, `unknown field "sofft"`, purge, `{"all":true,"sofft":true}`, nil},
		{400, `unknown field "ALL"`, purge, `{"ALL":true}`, nil},
		{400, "the fields are async, browser, force, host, idempotency_key, path", regenerate, `{"url":"/a"}`, nil},
		{400, `unknown field "path"`, warm, `{"path":"/a"}`, nil},
		{400, `"tags" is given twice`, purge, `{"tags":["blog"],"tags":["news"]}`, nil},
		{400, `"paths" must be an array of strings`, purge, `{"paths":"/blog/a"}`, nil},
		{400, `"all" must be true or false`, purge, `{"all":"false"}`, nil},
		{400, `"path" must be a string`, regenerate, `{"path":7}`, nil},
		{400, "not JSON", purge, ``, nil},
		{400, "not JSON", purge, `{"all":true`, nil},
		{400, "not JSON", purge, `{"all":true}{"all":false}`, nil},
		{400, "a JSON object", purge, `null`, nil},
		{400, "a JSON object", warm, `["/a"]`, nil},
		{400, "UTF-8", purge, "{\"tags\":[\"caf\xe9\"]}", nil},
		{400, "no query", purge + "?soft=true", `{"all":true}`, nil},

		{400, "is empty", purge, `{}`, nil},
		{400, "is empty", purge, `{"paths":[],"tags":[],"all":false,"soft":true}`, nil},
		{400, "empty", purge, `{"prefixes":[""]}`, nil},
		{400, "tag", purge, `{"tags":["blog",""]}`, nil},
		{400, "is empty", regenerate, `{}`, nil},
		{400, "is empty", regenerate, `{"async":true}`, nil},
		{400, "nothing to warm", warm, `{"paths":[]}`, nil},

		{413, "1 MiB", purge, huge, nil},
		{400, "1000", purge, `{"paths":` + many(1001) + `}`, nil},
		{400, "1000", purge, `{"paths":` + many(600) + `,"tags":` + many(401) + `}`, nil},
		{400, "1000", warm, `{"paths":` + many(1001) + `}`, nil},
		{400, "8192", regenerate, `{"path":"` + longPath + `"}`, nil},
		{400, "8192", purge, `{"paths":["/blog/a","` + longPath + `"]}`, nil},
		{400, "8192", warm, `{"paths":["` + longPath + `"]}`, nil},
		{400, "512", purge, `{"all":true}`, []string{"Idempotency-Key", strings.Repeat("k", 513)}},
		{400, "differ", purge, `{"all":true,"idempotency_key":"a"}`, []string{"Idempotency-Key", "b"}},

		{400, "1 to 128 printable", release, `{}`, nil},
		{400, "1 to 128 printable", release, `{"id":"` + strings.Repeat("a", 129) + `"}`, nil},
		{400, "no space", release, `{"id":"build 1"}`, nil},
		{400, "ASCII", release, `{"id":"v1\n"}`, nil},
		{400, `"id" must be a string`, release, `{"id":42}`, nil},
		{400, "the fields are assets, host, id, if_new", release, `{"id":"v1","ifNew":true}`, nil},
		{400, "1000", release, `{"id":"v1","assets":` + many(1001) + `}`, nil},
		{400, "empty", release, `{"id":"v1","assets":["/a.js",""]}`, nil},
		{400, "no query", release + "?if_new=true", `{"id":"v1"}`, nil},
		{413, "1 MiB", release, huge, nil},
		{400, `unknown query parameter "id"`, "GET /v1/releases?id=v1", "", nil},
		{405, "takes GET or POST", "DELETE /v1/releases", "", nil},
		{400, "1000", ledger, `{"paths":` + many(600) + `,"tags":` + many(401) + `}`, nil},
		{400, "tag", ledger, `{"tags":[""]}`, nil},
		{400, "8192", ledger, `{"paths":["` + longPath + `"]}`, nil},
		{400, `"cursor" must be a string`, ledger, `{"cursor":0}`, nil},
		{405, "takes POST", "GET /v1/ledger", "", nil},

		{400, "not a list of tags", "BAN /", "", []string{"X-Cache-Tags", "blog.*"}},
		{400, "1048576 bytes long", "BAN /", "", []string{"X-Cache-Tags", strings.Repeat("a", 1<<20)}},
		{400, "1000", "BAN /", "", []string{"X-Cache-Tags", `blog|\d\d\d`}},
		{400, "no tags", "POST /service/s/purge", "", nil},
		{400, "1 to 256", "POST /service/s/purge", `{"surrogate_keys":["blog",""]}`, nil},
		{405, "takes POST", "GET /service/s/purge_all", "", nil},

		{401, "no Webhook-Signature", standard, payload, nil},
		{401, "does not match", standard, payload, signed(time.Now(), `{}`)},
		{401, "timestamp", standard, payload, signed(time.Now().Add(-time.Hour), payload)},
		{401, "timestamp", standard, payload, signed(time.Now().Add(time.Hour), payload)},
		{401, "no X-Hub-Signature-256", hub, payload, nil},
		{401, "does not match", hub, payload, hubSigned(`{}`)},
		{401, "token is wrong", "POST /v1/webhooks/token", payload, nil}, // it is the API's
		{401, "wrong token", purge, `{"all":true}`, []string{"Authorization", "Bearer " + hookSecret}},
		{400, "not JSON", hub, "slugs=a", hubSigned("slugs=a")},
		{400, "1000", hub, tooMany, hubSigned(tooMany)},
		{413, "1 MiB", hub, huge, hubSigned(huge)},
		{404, "no such webhook", "POST /v1/webhooks/" + hookSecret, payload, nil},

		{400, `unknown query parameter "token"`, "GET /v1/pages?token=" + token, "", nil},
		{400, `unknown query parameter "prefix"`, "GET /v1/pages?path=/a&prefix=/b", "", nil},
		{400, "twice", "GET /v1/pages?path=/a&path=/b", "", nil},
		{400, "percent-encode", "GET /v1/pages?prefix=/100%", "", nil},
		{400, "from 1 to 1000", "GET /v1/pages?limit=0", "", nil},
		{400, "from 1 to 1000", "GET /v1/pages?limit=1001", "", nil},
		{400, "cursor", "GET /v1/pages?cursor=nonsense", "", nil},
		{400, "duration", "GET /v1/stats?window=week", "", nil},
		{400, "168h", "GET /v1/stats?window=169h", "", nil},
		{400, "8192", "GET /v1/doctor?path=" + longPath, "", nil},
		{405, "takes POST", "GET /v1/purge", "", nil},
		{404, "no such route", "POST /v2/purge/" + token, `{"all":true}`, nil},
	} {
		f.Reset()
		w := f.call(c.status, c.request, c.body, c.headers...)
		p := bodyOf[control.Problem](w)
		if !strings.Contains(p.Detail, c.cause) || p.Status != c.status || w.Header().Get("Content-Type") != "application/problem+json" {
			t.Errorf("%.60s %.60s: %.300s does not name %q", c.request, c.body, w.Body, c.cause)
		}
		if calls := f.Calls(); len(calls) > 0 {
			t.Errorf("%.60s %.60s: called %s", c.request, c.body, calls[0].Op)
		}
	}
	f.visit("/blog/a", "HIT /blog/a v1")
	f.wantRenders(map[string]int{"/blog/a": 1})
	mentions(t, f.logged(), `webhook \"hmac\"`)
}

// Windows PowerShell saves JSON so, and curl sends a file as a form.
func TestBodyAsAShellSavesIt(t *testing.T) {
	f := newFixture(t)
	utf16 := "\xff\xfe" + strings.Join(strings.Split(`{"all":true}`+"\r\n", ""), "\x00") + "\x00"
	for _, body := range []string{"\uFEFF" + `{"all":true}`, utf16} {
		r, w := httptest.NewRequest(http.MethodPost, "/v1/purge", strings.NewReader(body)), httptest.NewRecorder()
		r.Header = http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"application/x-www-form-urlencoded"}}
		if f.api.ServeHTTP(w, r); w.Code != http.StatusOK {
			t.Errorf("%q: %d %s", body, w.Code, w.Body)
		}
	}
}
