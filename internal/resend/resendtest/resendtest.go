// Package resendtest has a server that tempts net/http to send a request again.
package resendtest

import (
	"crypto/tls"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"golang.org/x/net/http2"
)

// Resetting starts an HTTP/2 server that resets the stream of its first request and
// hangs up on any other, and returns it with the count of those requests.
func Resetting(t *testing.T) (*httptest.Server, *atomic.Int32) {
	arrived := new(atomic.Int32)
	s := httptest.NewUnstartedServer(nil)
	s.EnableHTTP2 = true
	s.Config.TLSNextProto = map[string]func(*http.Server, *tls.Conn, http.Handler){"h2": func(_ *http.Server, conn *tls.Conn, _ http.Handler) {
		_, _ = io.CopyN(io.Discard, conn, int64(len(http2.ClientPreface)))
		framer := http2.NewFramer(conn, conn)
		_ = framer.WriteSettings()
		for frame, err := framer.ReadFrame(); err == nil; frame, err = framer.ReadFrame() {
			if _, request := frame.(*http2.HeadersFrame); request {
				if arrived.Add(1) > 1 {
					return
				}
				_ = framer.WriteRSTStream(frame.Header().StreamID, http2.ErrCodeProtocol)
			}
		}
	}}
	s.StartTLS()
	t.Cleanup(s.Close)
	t.Cleanup(s.CloseClientConnections)
	return s, arrived
}
