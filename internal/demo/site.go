package demo

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const (
	renderTime   = 400 * time.Millisecond
	newsLifetime = 2 * time.Second

	news    = "/news"    // goes stale during the demo
	pricing = "/pricing" // lives an hour, as every other page does
	orders  = "/api/orders"
)

// A site is the slow origin. It counts what it is asked to do.
type site struct {
	orders atomic.Int64
	// holdup, while locked, keeps renders from finishing.
	holdup sync.RWMutex

	mu      sync.Mutex
	edits   map[string]int
	renders map[string]int
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodPost {
		time.Sleep(renderTime)
		w.WriteHeader(http.StatusCreated)
		fmt.Fprintf(w, "order %d", s.orders.Add(1))
		return
	}

	path := r.URL.Path
	s.mu.Lock()
	s.renders[path]++
	content := version(s.edits[path])
	s.mu.Unlock()

	time.Sleep(renderTime)
	s.holdup.RLock()
	defer s.holdup.RUnlock()

	lifetime := time.Hour
	if path == news {
		lifetime = newsLifetime
	}
	w.Header().Set("Cache-Control", fmt.Sprintf("s-maxage=%.0f, stale-while-revalidate=3600", lifetime.Seconds()))
	w.Header().Set("Cache-Tag", path[1:])
	fmt.Fprint(w, content)
}

// edit changes a page, and returns its new content.
func (s *site) edit(path string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.edits[path]++
	return version(s.edits[path])
}

func (s *site) rendered(path string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.renders[path]
}

func version(edits int) string { return fmt.Sprintf("v%d", edits+1) }
