package origin

import (
	"context"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"

	"github.com/regen/regen/internal/resend"
)

// A delivery is the one attempt to hand a request to the origin.
type delivery struct{ connected atomic.Bool }

type deliveryKey struct{}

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

func (d *delivery) send(t http.RoundTripper, r *http.Request) (*http.Response, error) {
	trace := &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { d.connected.Store(true) }}
	return t.RoundTrip(resend.Never(r.WithContext(httptrace.WithClientTrace(r.Context(), trace))))
}
