package awstest

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/sivchari/kumo"
	minidyn "github.com/truora/minidyn/server"

	"github.com/regen/regen/internal/emulator"
)

// sharedKumo serves the whole test binary, because kumo's storage is global.
var sharedKumo = sync.OnceValue(kumo.NewServer)

// newBackend returns the handler that does the work of a call: the external
// endpoint if there is one, or else the embedded emulators.
func newBackend(t testing.TB, external string) http.Handler {
	t.Helper()
	endpoint := external
	if external == "" {
		endpoint = sharedKumo().URL
	}
	proxy, err := emulator.Proxy(endpoint)
	if err != nil {
		t.Fatalf("awstest: REGEN_TEST_ENDPOINT: %v", err)
	}
	t.Cleanup((&http.Client{Transport: proxy.Transport}).CloseIdleConnections)
	if external != "" {
		return proxy
	}

	db := &dynamo{server: minidyn.NewServer(), ttl: map[string]string{}}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if service, _ := operation(r); service == serviceDynamoDB {
			db.ServeHTTP(w, r)
			return
		}
		proxy.ServeHTTP(w, r)
	})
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
