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
		if w.Code != http.StatusNotFound && w.Code != http.StatusMethodNotAllowed {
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

// Each route that the document secures is there, and is refused without the token.
func TestEveryRouteNeedsTheToken(t *testing.T) {
	f := newFixture(t)
	shut := fixtureOn(t, f.AWS, func(_ *isr.Config, c *control.Config) { c.Token = " " })
	doc, _ := spec()
	var open []string
	for path, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			request := method + " " + strings.ReplaceAll(path, "{key}", "k")
			if operation.Security != nil {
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
