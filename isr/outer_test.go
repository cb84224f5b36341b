package isr_test

import (
	"context"
	"crypto/x509"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/regen/regen/isr"
)

func TestOuterMiddlewaresCookieIsNotTheOrigins(t *testing.T) {
	a := newWorld(t).start()
	inner := a.handler
	a.handler = http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		rw.Header().Add("Set-Cookie", "session=renewed")
		inner.ServeHTTP(rw, r)
	})
	a.get("/a", "Cookie", "session=ann").is("MISS v1").has("Set-Cookie", "session=renewed")
	a.work()
	a.get("/a", "Cookie", "session=bob").is("HIT v2")
}

func TestStreamThatIsCutDoesNotLookWholeUnderARecover(t *testing.T) {
	w := newWorld(t)
	cut := make(chan struct{})
	w.origin(func(rw http.ResponseWriter, _ *http.Request) {
		reply(rw, 200, "half", "Cache-Control", "s-maxage=600", "Content-Type", "text/plain")
		<-cut
		panic(http.ErrAbortHandler)
	})
	a := w.start(func(c *isr.Config) {
		c.Now, c.Invalidate = time.Now, func(context.Context, []string) error { return nil }
	})
	server := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		defer func() { _ = recover() }()
		a.handler.ServeHTTP(rw, r)
	}))
	defer server.Close()
	req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL, nil)
	req.Header.Set("Accept-Encoding", "identity") // gzip would show the cut by itself
	resp, err := server.Client().Do(req)
	close(cut)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if resp.Header.Get("Cache-Control") == "s-maxage=600" {
		t.Error("a CDN may keep the stream past a purge that comes before its end")
	}
	if body, err := io.ReadAll(resp.Body); err == nil {
		t.Errorf("%q passes for the whole page", body)
	}
}

func TestClientCertificateKeepsItsHeadersFromThePage(t *testing.T) {
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		reply(rw, 200, "hello "+r.Header.Get("X-Name"), "Cache-Control", "s-maxage=60")
	})
	a := w.start()
	a.get("/a")
	w.advance(time.Minute)
	r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "https://example.com/a", nil)
	r.TLS.PeerCertificates, r.Header = []*x509.Certificate{{}}, http.Header{"X-Name": {"ann"}}
	a.handler.ServeHTTP(httptest.NewRecorder(), r)
	a.get("/a").is("HIT hello ")
}
