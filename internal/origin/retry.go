package origin

import (
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
)

// retryAfresh is a transport that closes its idle connections before a retry. When a
// reused one closes with no reply, net/http tries the next, so a URL that crashes its
// handler would be sent down every one of them.
type retryAfresh struct{ *http.Transport }

func (t retryAfresh) RoundTrip(r *http.Request) (*http.Response, error) {
	if d := deliveryOf(r); d != nil {
		return d.send(t.Transport, r)
	}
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
