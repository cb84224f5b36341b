package awstest

import (
	"cmp"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/regen/regen/internal/emulator"
)

// newBackend returns the handler that does the work of a call: an external
// endpoint if the environment names one, or else the embedded emulators.
func newBackend(t testing.TB) http.Handler {
	t.Helper()
	endpoint := os.Getenv("REGEN_TEST_ENDPOINT")
	embedded := newDynamo()
	var db http.Handler = embedded
	if external := cmp.Or(os.Getenv("REGEN_TEST_DYNAMODB_ENDPOINT"), endpoint); external != "" {
		db = proxy(t, external)
	}
	if endpoint == "" {
		local, err := emulator.Start("")
		if err != nil {
			t.Fatalf("awstest: %v", err)
		}
		endpoint = local.Endpoint
	}
	rest := proxy(t, endpoint)

	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch service, op := operation(r); {
		case service != serviceDynamoDB:
			rest.ServeHTTP(w, r)
		case strings.HasSuffix(op, "TimeToLive"):
			// Tests keep their own clocks, so no emulator may collect items by the real one.
			embedded.ServeHTTP(w, r)
		default:
			db.ServeHTTP(w, r)
		}
	})
}

func proxy(t testing.TB, endpoint string) http.Handler {
	t.Helper()
	p, err := emulator.Proxy(endpoint)
	if err != nil {
		t.Fatalf("awstest: %v", err)
	}
	t.Cleanup((&http.Client{Transport: p.Transport}).CloseIdleConnections)
	return p
}
