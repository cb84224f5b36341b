package origin

import (
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
)

func TestCrashingURLIsNotSentDownEveryIdleConnection(t *testing.T) {
	const idle = 8
	var together sync.WaitGroup
	var crashes atomic.Int32
	together.Add(idle)
	p := proxyTo(t, start(t, func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/crash" {
			crashes.Add(1)
			panic(http.ErrAbortHandler)
		}
		together.Done()
		together.Wait()
	}).URL, io.Discard)
	get := func(path string) int {
		w := httptest.NewRecorder()
		p.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
		return w.Code
	}

	var visits sync.WaitGroup
	for range idle {
		visits.Go(func() { get("/") })
	}
	visits.Wait()
	if status := get("/crash"); status != http.StatusBadGateway || crashes.Load() > 2 {
		t.Errorf("got %d after %d requests, want 502 after two at most", status, crashes.Load())
	}
}
