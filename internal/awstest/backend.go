package awstest

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"sync"
	"testing"

	"github.com/sivchari/kumo"
	minidyn "github.com/truora/minidyn/server"

	"github.com/regen/regen/internal/emulator"
)

// sharedKumo serves the whole test binary, because kumo's storage is global.
var sharedKumo = sync.OnceValue(kumo.NewServer)

// newBackend returns the handler that does the work of a call: an external
// endpoint if the environment names one, or else the embedded emulators.
func newBackend(t testing.TB) http.Handler {
	t.Helper()
	endpoint := os.Getenv("REGEN_TEST_ENDPOINT")
	var db http.Handler = &dynamo{server: minidyn.NewServer(), ttl: map[string]string{}}
	if external := cmp.Or(os.Getenv("REGEN_TEST_DYNAMODB_ENDPOINT"), endpoint); external != "" {
		db = proxy(t, external)
	}
	if endpoint == "" {
		endpoint = sharedKumo().URL
	}
	rest := proxy(t, endpoint)

	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if service, _ := operation(r); service == serviceDynamoDB {
			db.ServeHTTP(w, r)
			return
		}
		rest.ServeHTTP(w, r)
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

// dynamo is minidyn with what it lacks: a lock around its table operations,
// and the TTL calls.
type dynamo struct {
	mu     sync.Mutex
	server *minidyn.Server
	ttl    map[string]string // table to attribute
}

func (d *dynamo) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	reply := httptest.NewRecorder() // so that a slow reader does not hold the lock
	d.serve(reply, r)
	w.Header().Set("Content-Type", jsonType)
	w.WriteHeader(reply.Code)
	_, _ = reply.Body.WriteTo(w)
}

func (d *dynamo) serve(w http.ResponseWriter, r *http.Request) {
	d.mu.Lock()
	defer d.mu.Unlock()

	_, op := operation(r)
	if op != "UpdateTimeToLive" && op != "DescribeTimeToLive" {
		d.server.ServeHTTP(w, r)
		return
	}
	var in struct {
		TableName               string
		TimeToLiveSpecification struct{ AttributeName string }
	}
	if err := json.NewDecoder(r.Body).Decode(&in); err != nil {
		writeJSON(w, http.StatusBadRequest, map[string]any{"__type": "SerializationException", "message": err.Error()})
		return
	}
	if op == "UpdateTimeToLive" {
		d.ttl[in.TableName] = in.TimeToLiveSpecification.AttributeName
	}
	description := map[string]string{"TimeToLiveStatus": "DISABLED"}
	if attribute := d.ttl[in.TableName]; attribute != "" {
		description = map[string]string{"TimeToLiveStatus": "ENABLED", "AttributeName": attribute}
	}
	writeJSON(w, http.StatusOK, map[string]any{"TimeToLiveDescription": description})
}
