// Package resend keeps net/http from sending a request a second time by itself.
package resend

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync/atomic"
)

var errNotResent = errors.New("the connection failed, and the request may not be sent twice")

// Never returns a copy of r that a transport sends at most once, if its method is
// unsafe. The context of r must end, or that of the copy is not released.
func Never(r *http.Request) *http.Request {
	// HTTP/2 resends after some resets of a stream, unless the context has ended.
	ctx, cancel := context.WithCancelCause(r.Context())
	var sent atomic.Bool
	r = r.Clone(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		WroteHeaders: func() { sent.Store(true) },
		GotConn: func(httptrace.GotConnInfo) {
			if sent.Load() {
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
	return r
}
