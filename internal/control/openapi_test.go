package control_test

import (
	"bytes"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"

	"github.com/regen/regen/internal/control"
	"github.com/regen/regen/internal/purgeproto"
	"github.com/regen/regen/isr"
)

// spec is openapi.yaml, with its objects closed so that a field which it leaves
// out is an error. The file leaves them open, for clients to survive new fields.
var spec = sync.OnceValues(func() (*openapi3.T, routers.Router) {
	doc := must(openapi3.NewLoader().LoadFromFile("../../openapi.yaml"))
	doc.Servers = nil
	for _, schema := range doc.Components.Schemas {
		s := schema.Value
		for _, base := range s.AllOf { // a closed schema can't be extended
			maps.Copy(s.Properties, base.Value.Properties)
			s.Required = append(s.Required, base.Value.Required...)
		}
		if s.AllOf = nil; len(s.Properties) > 0 {
			s.AdditionalProperties.Has = new(false)
		}
	}
	return doc, must(legacy.NewRouter(doc)) // which validates the document
})

// conform checks a response against the document, and its request too if that succeeded.
func conform(t *testing.T, r *http.Request, w *httptest.ResponseRecorder) {
	t.Helper()
	_, router := spec()
	escaped := r.Clone(t.Context())
	escaped.URL.Path, escaped.URL.RawPath = r.URL.EscapedPath(), "" // the router would split a key at %2F
	route, params, err := router.FindRoute(escaped)
	if err != nil {
		if w.Code != http.StatusNotFound && w.Code != http.StatusMethodNotAllowed && !purgeproto.IsVarnish(r) {
			t.Errorf("%s %s answered %d, but is not in openapi.yaml: %v", r.Method, r.URL, w.Code, err)
		}
		return
	}
	options := &openapi3filter.Options{IncludeResponseStatus: true, AuthenticationFunc: openapi3filter.NoopAuthenticationFunc}
	request := &openapi3filter.RequestValidationInput{Request: r, PathParams: params, Route: route, Options: options}
	if w.Code < http.StatusBadRequest {
		if err := openapi3filter.ValidateRequest(t.Context(), request); err != nil {
			t.Errorf("%s %s: %v", r.Method, r.URL, err)
		}
	}
	if err := openapi3filter.ValidateResponse(t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: request, Options: options,
		Status: w.Code, Header: w.Header(), Body: io.NopCloser(bytes.NewReader(w.Body.Bytes())),
	}); err != nil {
		t.Errorf("%s %.200s: %v", r.Method, r.URL, err)
	}
}

var parameters = strings.NewReplacer("{key}", "k", "{id}", "s", "{url}", "a.example")

// Each route that the document secures is there, and is refused without the token.
func TestEveryRouteNeedsTheToken(t *testing.T) {
	f := newFixture(t)
	shut := fixtureOn(t, f.AWS, func(_ *isr.Config, c *control.Config) { c.Token, c.PurgeToken = " ", " " })
	doc, _ := spec()
	var open []string
	for path, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			request := method + " " + parameters.Replace(path)
			if operation.Security != nil && len(*operation.Security) == 0 {
				open = append(open, request)
				continue
			}
			for authorization, cause := range map[string]string{
				"": "no token", token: "no token", "Basic " + token: "no token",
				"Bearer": "wrong token", "Bearer " + token[1:]: "wrong token", "Bearer " + token + "x": "wrong token",
			} {
				w := f.call(401, request, `{"all":true}`, "Authorization", authorization)
				mentions(t, bodyOf[control.Problem](w).Detail, cause)
				mentions(t, w.Header().Get("WWW-Authenticate"), "Bearer")
			}
			for _, authorization := range []string{"", "Bearer", "Bearer  ", "Bearer " + token} {
				w := shut.call(403, request, `{"all":true}`, "Authorization", authorization)
				mentions(t, bodyOf[control.Problem](w).Detail, "REGEN_ADMIN_TOKEN")
			}
		}
	}
	slices.Sort(open)
	equal(t, "open routes", open, []string{"GET /healthz", "POST /v1/webhooks/{name}"})
	equal(t, "AWS calls", len(f.Calls()), 0)

	shut.call(200, "GET /healthz", "", "Authorization", "")
	f.call(200, "POST /v1/purge", `{"all":true}`, "Authorization", "bearer  "+token)
}

// The purge token opens the routes that the document says, with or without an admin token beside it.
func TestThePurgeTokenOpensOnlyItsRoutes(t *testing.T) {
	both := newFixture(t)
	alone := fixtureOn(t, both.AWS, func(_ *isr.Config, c *control.Config) { c.Token = "" })
	unset := fixtureOn(t, both.AWS, func(_ *isr.Config, c *control.Config) { c.PurgeToken = " " })
	bodies := map[string]string{
		"POST /v1/purge": `{"all":true}`, "POST /v1/releases": `{"id":"v1"}`, "POST /v1/ledger": `{}`,
		"GET /service/s": "", "POST /service/s/purge": `{"surrogate_keys":["a"]}`, "POST /service/s/purge/k": "",
		"POST /service/s/purge_all": "", "POST /purge/a.example": "",
	}
	doc, _ := spec()
	var opened []string
	for path, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			request := method + " " + parameters.Replace(path)
			send := func(f *fixture, status int, token string) string {
				return f.call(status, request, bodies[request], "Authorization", "Bearer "+token).Body.String()
			}
			switch {
			case operation.Security == nil:
				both.Reset()
				mentions(t, send(both, 403, purgeToken), "needs the admin token")
				send(alone, 403, purgeToken)
				send(alone, 403, "")
				equal(t, "AWS calls of "+request, len(both.Calls()), 0)
			case len(*operation.Security) > 0:
				opened = append(opened, request)
				send(both, 200, purgeToken)
				send(both, 200, token)
				send(alone, 200, purgeToken)
				mentions(t, send(both, 401, purgeToken+"x"), "REGEN_PURGE_TOKEN")
				send(alone, 401, "")
				send(unset, 401, "")
				send(unset, 401, purgeToken)
			}
		}
	}
	slices.Sort(opened)
	equal(t, "the routes opened", opened, slices.Sorted(maps.Keys(bodies)))
	both.call(401, "POST /v1/webhooks/token", payload, "Authorization", "Bearer "+purgeToken)
}
