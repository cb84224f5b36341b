package isr_test

import (
	"bufio"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/isr"
)

func TestEncodings(t *testing.T) {
	text := strings.Repeat("<p>a page worth compressing</p>", 100)
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, _ *http.Request) { // it compresses whether asked or not
		reply(rw, 200, "", "Cache-Control", isrPage, "Content-Encoding", "gzip", "Content-Type", "text/html")
		z := gzip.NewWriter(rw)
		_, _ = io.WriteString(z, text)
		_ = z.Close()
	})
	a := w.start()
	a.get("/a", "Accept-Encoding", "gzip").has("Content-Encoding", "gzip")
	a.get("/a").is("HIT " + text)
	w.start().get("/a", "Accept-Encoding", "gzip, br").has("Content-Encoding", "br")
}

func TestLimits(t *testing.T) {
	const limit = 1 << 20
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		body := strings.Repeat("x", limit+len(r.URL.Query().Get("extra")))
		if r.URL.Query().Has("declared") {
			rw.Header().Set("Content-Length", fmt.Sprint(len(body)))
		}
		reply(rw, 200, body, "Cache-Control", isrPage)
	})
	a := w.start(func(c *isr.Config) { c.MaxBodyBytes, c.MemoryBytes = limit, limit })
	for _, url := range []string{"/?", "/?declared"} {
		equal(t, "bytes", a.get(url).has("Cache-Status", "stored").Body.Len(), limit)
		equal(t, "bytes", a.get(url).has("X-Regen-Cache", "HIT").Body.Len(), limit)
		equal(t, "bytes", a.get(url+"&extra=1").has("Cache-Status", "too-large").Body.Len(), limit+1)
		equal(t, "bytes", a.get(url+"&extra=1").has("X-Regen-Cache", "BYPASS").Body.Len(), limit+1)
	}
	a.get("/" + strings.Repeat("a", 9000)).status(http.StatusRequestURITooLong)
}

// stalledVisitor takes no byte of a body until it is closed.
type stalledVisitor struct {
	*httptest.ResponseRecorder
	reached, closed chan struct{}
}

func (v stalledVisitor) Write(p []byte) (int, error) {
	close(v.reached)
	<-v.closed
	return len(p), nil
}

func TestLargeBodyWithNoRoomIsStreamedFromTheOrigin(t *testing.T) {
	const size = 1 << 20
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, _ *http.Request) {
		reply(rw, 200, strings.Repeat("x", size), "Cache-Control", isrPage, "Content-Type", "image/png")
	})
	a := w.start(func(c *isr.Config) { c.MaxBodyBytes, c.MemoryBytes, c.StoreTimeout = size, 3*size, 3*time.Second })
	a.wantOutcome(isr.Request{Path: "/a"}, isr.OutcomeRegenerated)
	a.wantOutcome(isr.Request{Path: "/b"}, isr.OutcomeRegenerated)

	slow := stalledVisitor{httptest.NewRecorder(), make(chan struct{}), make(chan struct{})}
	served := async(func() bool {
		a.handler.ServeHTTP(slow, httptest.NewRequest(http.MethodGet, "/a", nil))
		return true
	})
	<-slow.reached
	a.get("/a").has("X-Regen-Cache", "HIT") // it shares the slow visitor's body
	equal(t, "bytes", a.get("/b").has("Cache-Status", "detail=memory").Body.Len(), size)
	close(slow.closed)
	served()
	a.get("/b").has("X-Regen-Cache", "HIT")
}

func TestUnchangedLargeBodyNeedsRoomOnlyOnce(t *testing.T) {
	const size = 1 << 20
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, _ *http.Request) {
		reply(rw, 200, strings.Repeat("x", size), "Cache-Control", isrPage, "Content-Type", "image/png")
	})
	a := w.start(func(c *isr.Config) { c.MaxBodyBytes, c.MemoryBytes, c.StoreTimeout = size, 3*size, 10*time.Second })
	a.get("/a").has("Cache-Status", "stored")
	a.purge(isr.Purge{All: true})
	a.get("/a").has("Cache-Status", "stored")
	w.wantRenders(2)
}

func TestBodyAfterA204IsDropped(t *testing.T) {
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, _ *http.Request) {
		reply(rw, http.StatusNoContent, "null", "Cache-Control", "no-store")
	})
	got := w.start().get("/a")
	equal(t, "the status", got.Code, http.StatusNoContent)
	equal(t, "the body", got.Body.String(), "")
}

func TestEventStreamFlowsAtOnce(t *testing.T) {
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		reply(rw, 200, "data: 1\n", "Content-Type", "text/event-stream")
		rw.(http.Flusher).Flush()
		<-r.Context().Done()
	})
	server := httptest.NewServer(w.start().handler)
	defer server.Close()
	for _, label := range []string{"MISS", "BYPASS"} {
		req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL, nil)
		resp, err := server.Client().Do(req)
		if err != nil {
			t.Fatal(err)
		}
		line, _ := bufio.NewReader(resp.Body).ReadString('\n')
		equal(t, "first event", resp.Header.Get("X-Regen-Cache")+" "+line, label+" data: 1\n")
		eventually(t, "the stream to hold no lock", func() bool { return len(w.items("LOCK")) == 0 })
		resp.Body.Close()
	}
}

func TestFullMemoryKeepsPagesCompressed(t *testing.T) {
	const pages, size = 30, 100 << 10
	w := newWorld(t)
	body := func(path string) string { return strings.Repeat(path+"\n", size)[:size] }
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		reply(rw, http.StatusOK, body(r.URL.Path), "Cache-Control", isrPage, "Content-Type", "text/plain")
	})
	a := w.start(func(c *isr.Config) { c.MemoryBytes = pages * size / 3 })
	for n := range pages {
		a.get(fmt.Sprint("/", n))
	}
	w.Reset()
	runtime.GC()
	for n := range pages {
		path := fmt.Sprint("/", n)
		a.get(path).is("HIT " + body(path))
		a.get(path, "Range", "bytes=1-2").is("HIT " + body(path)[1:3])
		a.get(path, "Accept-Encoding", "br").has("Content-Encoding", "br")
	}
	w.wantCalls()
}
