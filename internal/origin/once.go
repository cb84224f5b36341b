package origin

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync/atomic"
)

// A delivery is the one attempt to hand a request to the origin.
type delivery struct{ connected atomic.Bool }

type deliveryKey struct{}

var errNotResent = errors.New("the connection failed, and the request may not be sent twice")

// SendOnce returns r such that, if its method is unsafe, the proxy never sends it
// a second time, and [NeverSent] can tell how far it came.
func SendOnce(r *http.Request) *http.Request {
	switch r.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		return r
	}
	return r.WithContext(context.WithValue(r.Context(), deliveryKey{}, new(delivery)))
}

// NeverSent reports whether a request of [SendOnce] had no connection to the
// origin, so that none of it can have arrived.
func NeverSent(r *http.Request) bool {
	d := deliveryOf(r)
	return d != nil && !d.connected.Load()
}

func deliveryOf(r *http.Request) *delivery {
	d, _ := r.Context().Value(deliveryKey{}).(*delivery)
	return d
}

// send stops the two ways in which net/http resends a request that has no body.
func (d *delivery) send(t http.RoundTripper, r *http.Request) (*http.Response, error) {
	// HTTP/2 resends after some resets of a stream, unless the context has ended.
	ctx, cancel := context.WithCancelCause(r.Context()) // it ends with r's
	var sent atomic.Bool
	r = r.Clone(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		WroteHeaders: func() { sent.Store(true) },
		GotConn: func(httptrace.GotConnInfo) {
			if d.connected.Store(true); sent.Load() {
				cancel(errNotResent)
			}
		},
	}))
	// HTTP/1 resends when a reused connection dies, if it finds a key by this spelling.
	for _, name := range []string{"Idempotency-Key", "X-Idempotency-Key"} {
		if values, ok := r.Header[name]; ok {
			delete(r.Header, name)
			r.Header[strings.ToLower(name)] = values
		}
	}
	return t.RoundTrip(r)
}
