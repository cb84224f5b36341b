package server

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/regen/regen/internal/settings"
	"github.com/regen/regen/isr"
)

// dial serves h as Run does, sends the head of a request, and returns the
// client's end of the connection.
func dial(t *testing.T, head string, h http.HandlerFunc) net.Conn {
	t.Helper()
	client, conn := net.Pipe()
	l := newReturns()
	srv := (&Server{cfg: Config{Logger: slog.New(slog.DiscardHandler)}}).siteServer(h)
	go srv.Serve(patientListener{l, stallTimeout}) //nolint:errcheck // It ends with the test.
	l.give(conn)
	t.Cleanup(func() { _, _ = client.Close(), srv.Close() })
	io.WriteString(client, head)
	return client
}

const (
	getHead  = "GET / HTTP/1.1\r\nHost: x\r\n\r\n"
	postHead = "POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 5\r\n\r\n"
)

func TestSlowUploadAndQuietStreamAreNotCut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := dial(t, postHead, func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			_, _ = r.Body.Read(make([]byte, 1)) // as a proxy does, to be sure of the end
			select {
			case <-time.After(time.Hour):
				w.Write(body)
			case <-r.Context().Done():
			}
		})
		for _, c := range "hello" {
			time.Sleep(stallTimeout - time.Second)
			io.WriteString(client, string(c))
		}
		resp, err := http.ReadResponse(bufio.NewReader(client), nil)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		if body, err := io.ReadAll(resp.Body); string(body) != "hello" {
			t.Errorf("got %q, %v", body, err)
		}
	})
}

func TestStalledUploadIsCut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		read := make(chan error)
		dial(t, postHead+"he", func(_ http.ResponseWriter, r *http.Request) {
			_, err := io.ReadAll(r.Body)
			read <- err
		})
		if err := <-read; !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("the body ended with %v, want a timeout", err)
		}
	})
}

func TestReaderIsCutOnlyOnceItStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		written := make(chan error)
		client := dial(t, getHead, func(w http.ResponseWriter, _ *http.Request) {
			_, err := w.Write(make([]byte, 1<<20))
			written <- err
		})
		for range 20 {
			time.Sleep(stallTimeout - time.Second)
			if _, err := client.Read(make([]byte, 1<<10)); err != nil {
				t.Fatalf("a slow reader got %v", err)
			}
		}
		if err := <-written; !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("the write ended with %v, want a timeout", err)
		}
	})
}

func TestAccessLog(t *testing.T) {
	var log strings.Builder
	h := logRequests(slog.New(requestIDLog{slog.NewJSONHandler(&log, nil)}), http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("X-Regen-Cache", "MISS")
		w.WriteHeader(http.StatusNotFound)
		io.WriteString(w, "gone")
		if err := http.NewResponseController(w).Flush(); err != nil {
			t.Errorf("Flush: %v", err)
		}
	}))
	r := httptest.NewRequest(http.MethodGet, "/a?b=c", nil)
	r.Header.Set("X-Request-Id", "r1")
	noteRequestIDs(h).ServeHTTP(httptest.NewRecorder(), r)

	var got map[string]any
	if err := json.Unmarshal([]byte(log.String()), &got); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]any{"cache": "MISS", "status": 404.0, "url": "/a?b=c", "bytes": 4.0, "request_id": "r1"} {
		if got[name] != want {
			t.Errorf("%s = %v, want %v", name, got[name], want)
		}
	}
}

func TestHitAllocatesNothingHere(t *testing.T) {
	m := newMetrics()
	h := limitStalls(stallTimeout, noteRequestIDs(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		m.observe(isr.Event{Kind: isr.EventHit, OriginTime: time.Second})
	})))
	w, r := httptest.NewRecorder(), &http.Request{Body: http.NoBody}
	if n := testing.AllocsPerRun(100, func() { h.ServeHTTP(w, r) }); n != 0 {
		t.Errorf("%v allocations a hit", n)
	}
}

// A placedListener has an address, and no socket.
type placedListener struct {
	net.Listener
	ip string
}

func (l placedListener) Addr() net.Addr { return &net.TCPAddr{IP: net.ParseIP(l.ip), Port: 8080} }

func TestAListenerOnEveryInterfaceHasNoOneAddress(t *testing.T) {
	for ip, want := range map[string]bool{"127.0.0.1": true, "192.0.2.1": true, "0.0.0.0": false, "::": false} {
		if got := hasOneAddress(placedListener{ip: ip}); got != want {
			t.Errorf("%s: got %t", ip, got)
		}
	}
}

func TestMemoryLimitFollowsTheCache(t *testing.T) {
	if got := memoryLimit(&settings.Settings{}); got != 176<<20 {
		t.Errorf("by default the limit is %d MiB, want 176", got>>20)
	}
	if got := memoryLimit(&settings.Settings{CacheSize: 1 << 30}); got <= 3<<29 {
		t.Errorf("%d MiB does not hold a cache of 1 GiB and its bodies in flight", got>>20)
	}
}
