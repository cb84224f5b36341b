// Package peek lets middleware see a reply's header just before it is sent.
package peek

import (
	"bufio"
	"maps"
	"net"
	"net/http"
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

// Failing is a Writer whose owner answers if a proxy cannot reach its origin.
type Failing struct{ *Writer }

// Fail refuses the reply, if it has not begun.
func (w Failing) Fail(error) {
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
