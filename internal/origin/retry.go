package origin

import (
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
)

// retryOnce is a transport that sends a request twice at most. When a reused
// connection closes with no reply, net/http tries the next idle one, so a URL that
// crashes its handler would be sent down every one of them.
type retryOnce struct{ *http.Transport }

func (t retryOnce) RoundTrip(r *http.Request) (*http.Response, error) {
	var sent atomic.Bool
	return t.Transport.RoundTrip(r.WithContext(httptrace.WithClientTrace(r.Context(), &httptrace.ClientTrace{
		WroteHeaders: func() { sent.Store(true) },
		GetConn: func(string) {
			if sent.Load() {
				t.CloseIdleConnections() // a failure on a new connection is final
			}
		},
	})))
}
