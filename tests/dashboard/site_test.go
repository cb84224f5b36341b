//go:build sites

package dashboard

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemhttp"
	"github.com/regen/regen/idempotency/memstore"
	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/internal/control"
	"github.com/regen/regen/internal/stats"
	"github.com/regen/regen/isr"
)

const token = "a token/with+odd=chäracters&"

// A site is a running regen. Its control API is under /stage, as it is behind a
// REST API, so that only relative URLs work.
type site struct {
	*awstest.AWS
	t           *testing.T
	url         string
	server      *httptest.Server
	origin      *http.ServeMux
	coordinator *isr.Coordinator
	guard       *idempotency.Guard
	renders     atomic.Int64
}

func newSite(t *testing.T, hosts ...string) *site {
	s := &site{AWS: awstest.New(t), t: t, origin: http.NewServeMux()}
	s.origin.HandleFunc("/", s.render)
	quiet := slog.New(slog.DiscardHandler)
	counter := stats.New(stats.Config{DynamoDB: s.DynamoDB, Table: s.Table, SQS: s.SQS, QueueURL: s.QueueURL})
	var err error
	s.guard, err = idempotency.New(memstore.New(), idempotency.WithMode(idempotency.ModeBoth))
	check(t, err)
	s.coordinator, err = isr.New(isr.Config{
		DynamoDB: s.DynamoDB, Table: s.Table, S3: s.S3, Bucket: s.Bucket, SQS: s.SQS, QueueURL: s.QueueURL,
		Hosts: hosts, PurgeLag: -1, StoreTimeout: time.Minute, Observe: counter.Observe, Logger: quiet,
	})
	check(t, err)
	t.Cleanup(func() { check(t, s.coordinator.Close(context.Background())) })

	api := control.New(control.Config{
		Token: token, Coordinator: s.coordinator, Origin: s.origin, Stats: counter, Idempotency: idemhttp.Admin(s.guard), Logger: quiet,
	})
	s.server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		rest, ok := strings.CutPrefix(r.URL.Path, "/stage")
		if !ok {
			t.Errorf("the browser asked for %s, outside the API's prefix", r.URL)
		}
		r.URL.Path = "/" + strings.TrimPrefix(rest, "/")
		api.ServeHTTP(w, r)
	}))
	t.Cleanup(s.server.Close)
	s.url = s.server.URL + "/stage"
	return s
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (s *site) render(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "s-maxage=600, stale-while-revalidate=600")
	w.Header().Add("Cache-Tag", strings.Split(r.URL.EscapedPath(), "/")[1])
	w.Header().Set("Vary", "Accept-Language")
	fmt.Fprintf(w, "<script>parent.hacked = true</script>render %d", s.renders.Add(1))
}

// visit asks for a page as a visitor does, and returns X-Regen-Cache.
func (s *site) visit(target string, language ...string) string {
	r, w := httptest.NewRequest(http.MethodGet, target, nil), httptest.NewRecorder()
	for _, value := range language {
		r.Header.Add("Accept-Language", value)
	}
	s.coordinator.Middleware(s.origin).ServeHTTP(w, r)
	return w.Header().Get("X-Regen-Cache")
}

func (s *site) wantVisit(target, want string) {
	s.t.Helper()
	if got := s.visit(target); got != want {
		s.t.Errorf("a visit to %s was a %s, want a %s", target, got, want)
	}
}

func (s *site) announce(release string) {
	s.t.Helper()
	_, err := s.coordinator.Announce(s.t.Context(), isr.Release{ID: release}, s.origin)
	check(s.t, err)
}

// runTwice makes an idempotency record that has been replayed.
func (s *site) runTwice(key, step string) {
	for range 2 {
		_, err := idempotency.Do(s.t.Context(), s.guard, idempotency.Call{Key: key, Name: step}, func(context.Context) (string, error) { return "done", nil })
		check(s.t, err)
	}
}
