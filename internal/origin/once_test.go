package origin

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/regen/regen/internal/resend/resendtest"
)

func postOnce(p http.Handler, path, keyHeader string) (status int, neverSent bool) {
	w, r := httptest.NewRecorder(), SendOnce(httptest.NewRequest(http.MethodPost, path, nil))
	r.Header.Set(keyHeader, "k")
	p.ServeHTTP(w, r)
	return w.Code, NeverSent(r)
}

func TestSendOnceOnAReusedConnection(t *testing.T) {
	for _, header := range []string{"Idempotency-Key", "X-Idempotency-Key"} {
		var arrived atomic.Int32
		p := proxyTo(t, start(t, func(_ http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/drop" && r.Header.Get(header) == "k" {
				arrived.Add(1)
				panic(http.ErrAbortHandler)
			}
		}).URL, io.Discard)
		postOnce(p, "/", header)
		if status, neverSent := postOnce(p, "/drop", header); status != http.StatusBadGateway || neverSent || arrived.Load() != 1 {
			t.Errorf("%s: got %d after %d requests, never sent: %t; want 502 after one", header, status, arrived.Load(), neverSent)
		}
	}
}

func TestSendOnceWhenAStreamIsReset(t *testing.T) {
	s, arrived := resendtest.Resetting(t)
	p := proxyTo(t, s.URL, io.Discard)
	p.reverse.Transport.(retryAfresh).TLSClientConfig = s.Client().Transport.(*http.Transport).TLSClientConfig
	if status, neverSent := postOnce(p, "/", "Idempotency-Key"); status != http.StatusBadGateway || neverSent || arrived.Load() != 1 {
		t.Errorf("got %d after %d requests, never sent: %t; want 502 after one", status, arrived.Load(), neverSent)
	}
}

func TestNeverSentWithNoConnection(t *testing.T) {
	p := New(Config{
		URL: &url.URL{Scheme: "http", Host: "localhost"}, Logger: slog.New(slog.DiscardHandler),
		Dial: func(context.Context, string, string) (net.Conn, error) { return nil, syscall.ECONNREFUSED },
	})
	if status, neverSent := postOnce(p, "/", "Idempotency-Key"); status != http.StatusBadGateway || !neverSent {
		t.Errorf("got %d, never sent: %t", status, neverSent)
	}
	if NeverSent(httptest.NewRequest(http.MethodPost, "/", nil)) {
		t.Error("a request that nothing watched passes for one that was never sent")
	}
}
