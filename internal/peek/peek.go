// Package peek lets middleware see a reply's header just before it is sent.
package peek

import (
	"bufio"
	"cmp"
	"context"
	"maps"
	"math"
	"net"
	"net/http"
	"slices"
	"time"
)

// A Writer passes a reply on, unless it is refused at its header.
type Writer struct {
	http.ResponseWriter
	before  func(status int) (pass bool) // nil once called
	refused bool
}

// New returns a Writer that calls before just before the final header would be
// sent. If that returns false, nothing of the reply reaches w.
func New(w http.ResponseWriter, before func(status int) (pass bool)) *Writer {
	return &Writer{ResponseWriter: w, before: before}
}

func (w *Writer) passes(status int) bool {
	if before := w.before; before != nil {
		w.before = nil
		w.refused = !before(status)
	}
	return !w.refused
}

// Finish is for when the handler has returned, perhaps with nothing written. It
// reports whether the reply was passed on.
func (w *Writer) Finish() bool { return w.passes(http.StatusOK) }

// WriteHeader implements [http.ResponseWriter].
func (w *Writer) WriteHeader(status int) {
	if interim := status < http.StatusOK && status != http.StatusSwitchingProtocols; interim || w.passes(status) {
		w.ResponseWriter.WriteHeader(status)
	}
}

func (w *Writer) Write(p []byte) (int, error) {
	if !w.passes(http.StatusOK) {
		return len(p), nil
	}
	return w.ResponseWriter.Write(p)
}

// Flush implements [http.Flusher], which has no way to fail.
func (w *Writer) Flush() {
	if w.passes(http.StatusOK) {
		_ = http.NewResponseController(w.ResponseWriter).Flush()
	}
}

// Hijack implements [http.Hijacker].
func (w *Writer) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	w.passes(http.StatusSwitchingProtocols)
	return http.NewResponseController(w.ResponseWriter).Hijack()
}

// Unwrap lets an [http.ResponseController] set deadlines.
func (w *Writer) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// Try has h answer r, and reports whether w got that answer. It does not if accept
// refuses the header, if h is a proxy that cannot reach its origin, or if patience,
// unless it is zero, runs out first. Then h is cancelled, and w is left as it was.
func Try(h http.Handler, w http.ResponseWriter, r *http.Request, patience time.Duration, accept func(status int) bool) (answered bool) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	timer := time.AfterFunc(cmp.Or(patience, math.MaxInt64), cancel)
	defer timer.Stop()
	restore := Snapshot(w.Header())
	tried := New(w, func(status int) bool {
		if answered = timer.Stop() && accept(status); !answered {
			cancel()
		}
		return answered
	})
	defer func() {
		if tried.refused {
			if p := recover(); p != nil && p != any(http.ErrAbortHandler) { // which is how a proxy ends when cancelled
				panic(p)
			}
			restore()
		}
	}()
	h.ServeHTTP(failing{tried}, r.WithContext(ctx))
	return tried.Finish()
}

type failing struct{ *Writer }

// Fail is called by a proxy in place of a reply.
func (w failing) Fail(error) {
	if w.before != nil {
		w.before, w.refused = nil, true
	}
}

// Snapshot returns a function that puts h back as it is now.
func Snapshot(h http.Header) (restore func()) {
	was := h.Clone()
	return func() {
		clear(h)
		maps.Copy(h, was)
	}
}

// Added returns what h has gained since it was outer.
func Added(outer, h http.Header) http.Header {
	added := maps.Clone(h)
	for name, was := range outer {
		switch is := h[name]; {
		case slices.Equal(is, was):
			delete(added, name)
		case len(is) > len(was) && slices.Equal(is[:len(was)], was):
			added[name] = is[len(was):]
		}
	}
	return added
}

// Abort ends a reply so that its client can tell that it was cut, even where outer
// middleware recovers from the panic.
func Abort(w http.ResponseWriter) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Unix(1, 0)) // not every server has one
	panic(http.ErrAbortHandler)
}
