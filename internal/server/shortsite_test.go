package server

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/regen/regen/internal/origin"
	"github.com/regen/regen/internal/peek"
	"github.com/regen/regen/isr"
	"github.com/regen/regen/tests/sim/fakeaws"
)

// A site is a server with real pages, on the clock of testing/synctest.
type site struct {
	*isr.Coordinator
	server interface {
		Shutdown(context.Context) error
		Close() error
	}
	listener *returns
	table    fakeaws.Table
	short    atomic.Int64 // the requests that the short path answered

	mu      sync.Mutex
	history bytes.Buffer // its access log and its events
}

func (s *site) Write(line []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.history.Write(line)
}

// pages is the origin.
func pages(w http.ResponseWriter, r *http.Request) {
	h, body := w.Header(), "a page at "+r.URL.Path
	h.Set("Cache-Control", "s-maxage=3600")
	h.Set("Content-Type", "text/plain")
	h.Set("Etag", `"1"`)
	status, _ := strconv.Atoi(r.URL.Path[1:])
	switch r.URL.Path {
	case "/brief":
		h.Set("Cache-Control", "s-maxage=2, stale-while-revalidate=60")
	case "/long":
		body = strings.Repeat(body, 1000)
	case "/vary":
		h.Set("Vary", "Accept-Language")
		body += r.Header.Get("Accept-Language")
	case "/untyped":
		h["Content-Type"] = nil
	case "/empty", "/204":
		body = ""
	case "/301":
		h.Set("Location", "https://x/")
	case "/own":
		h.Set("Cache-Control", "private")
	}
	if r.Method == http.MethodPost {
		sent, _ := io.ReadAll(r.Body)
		body = fmt.Sprintf("%q", sent)
	}
	w.WriteHeader(min(max(status, http.StatusOK), http.StatusGone))
	io.WriteString(w, body)
}

var storedPaths = []string{"/", "/brief", "/long", "/vary", "/untyped", "/empty", "/204", "/299", "/301", "/404"}

// openSite starts a site that has storedPaths in memory. It is plain unless it has an access log and an alias.
func openSite(t *testing.T, shortPath, plain bool) *site {
	s := &site{listener: newReturns()}
	log := slog.New(requestIDLog{slog.NewTextHandler(s, nil)})
	var err error
	s.Coordinator, err = isr.New(isr.Config{
		DynamoDB: &s.table, S3: &fakeaws.Bucket{}, Bucket: "pages", SQS: &fakeaws.Queue{}, QueueURL: "queue",
		BypassCookies: []string{"member"}, HonorRequestDirectives: true, Logger: slog.New(slog.DiscardHandler),
		Observe: func(e isr.Event) {
			if e.Kind != isr.EventRender { // which races with its miss
				fmt.Fprintln(s, e.Kind)
			}
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	visits := s.Middleware(http.HandlerFunc(pages))
	for _, path := range storedPaths {
		visits.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, path, nil))
	}
	if !plain {
		public := &url.URL{Scheme: "https", Host: "x"}
		visits = logRequests(log, origin.Aliases(origin.Config{URL: public, PublicURL: public}, visits))
	}
	counted := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if visits.ServeHTTP(w, r); peek.Picky(w) && w.(*shortReply).status != 0 {
			s.short.Add(1)
		}
	})

	owner, l := &Server{cfg: Config{Logger: log}}, patientListener{s.listener, stallTimeout}
	if shortPath {
		srv := owner.siteServer(counted)
		go srv.Serve(l) //nolint:errcheck // It ends with the test.
		s.server = srv
	} else {
		srv := owner.httpServer(counted)
		go srv.Serve(l) //nolint:errcheck // It ends with the test.
		s.server = srv
	}
	t.Cleanup(func() { _, _ = s.server.Close(), s.Close(context.Background()) })
	return s
}

func (s *site) dial(t *testing.T) net.Conn {
	client, conn := net.Pipe()
	s.listener.give(conn)
	t.Cleanup(func() { client.Close() })
	return client
}

// A transcript is all that can be seen of one connection.
type transcript struct {
	replies, history string
	closed           time.Duration
	reads            float64
	short            int64
}

// converse sends data on a connection, and reads until the server closes it. Each byte
// of cuts gives the length of one write, and the pause after it.
func converse(t *testing.T, shortPath, plain bool, data, cuts []byte) (tr transcript) {
	pauses := [...]time.Duration{0, 0, 0, 0, 1100 * time.Millisecond, 7 * time.Second, headerTimeout + time.Second, idleTimeout - 1700*time.Millisecond}
	synctest.Test(t, func(t *testing.T) {
		s := openSite(t, shortPath, plain)
		client, began := s.dial(t), time.Now()
		var sender sync.WaitGroup
		defer sender.Wait()
		sender.Go(func() {
			for _, cut := range cuts {
				n := min(1+int(cut&31)*int(cut&31)/4, len(data))
				if n == 0 {
					return // unlike TCP, a pipe would deliver an empty write
				}
				if _, err := client.Write(data[:n]); err != nil {
					return
				}
				data = data[n:]
				time.Sleep(pauses[cut>>5])
			}
			_, _ = client.Write(data) // the server may have closed
		})
		replies, _ := io.ReadAll(client)
		tr.replies, tr.closed = string(replies), time.Since(began)
		synctest.Wait()
		tr.history, tr.reads, tr.short = s.history.String(), s.table.Usage().ReadUnits, s.short.Load()
	})
	return tr
}
