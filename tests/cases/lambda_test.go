package cases

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

// Lambda has no http.Server, and freezes when the handler returns, so a hint
// that a server would send on the side must have gone by then.
func TestHintIsSentBeforeALambdaHandlerReturns(t *testing.T) {
	scripts, err := parse(t.Name(), `
origin /page
  Cache-Control: s-maxage=60, stale-while-revalidate=3600
GET /page
  expect status = 200
wait 61s
slow queue 700ms
`)
	if err != nil {
		t.Fatal(err)
	}
	var sent int
	s := scripts[0]
	s.steps = append(s.steps, func(r *run) {
		in := r.fleet.instance(1)
		in.Middleware(in.proxy).ServeHTTP(httptest.NewRecorder(), httptest.NewRequestWithContext(r.ctx, http.MethodGet, "/page", nil))
		sent = r.fleet.cloud.Sends()
	})
	if r := play(t, s); sent != 1 || len(r.failures) > 0 {
		t.Errorf("%d hints had been sent, want 1; failures: %q\n%s", sent, r.failures, r.transcript())
	}
}
