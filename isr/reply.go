package isr

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"runtime/debug"
	"slices"
	"strconv"

	"github.com/regen/regen/internal/httpcache"
)

// reply is the origin's answer, while its body is still to be read. So the
// choice between storing and streaming it can wait for its header.
type reply struct {
	httpcache.Reply
	read   bytes.Buffer // the start of the body
	rest   io.Reader
	whole  bool        // read holds it all
	detach func() bool // lets it outlive the context of its call
	close  func()      // stops the origin
}

var errCutBody = errors.New("the body was cut short")

// call runs origin on a goroutine of its own until it has a header. Ctx bounds
// the call and the reading of its body; req's context only lends its values.
func (c *Coordinator) call(ctx context.Context, origin http.Handler, req *http.Request) (*reply, error) {
	// Only under a server does httputil.ReverseProxy abort on a cut body.
	// Otherwise it returns as if the body were whole.
	base := context.WithValue(context.WithoutCancel(req.Context()), http.ServerContextKey, &http.Server{})
	reqCtx, cancel := context.WithCancelCause(base)
	body, pipe := io.Pipe()
	stop := func(cause error) {
		pipe.CloseWithError(cause)
		cancel(cause)
	}
	rep := &reply{rest: body, close: func() { stop(context.Canceled) }}
	rep.detach = context.AfterFunc(ctx, func() { stop(context.Cause(ctx)) })
	rep.Requested = c.now()

	w := &replyWriter{header: http.Header{}, pipe: pipe, ready: make(chan struct{})}
	go func() {
		defer func() {
			switch p := recover(); p {
			case nil:
			case http.ErrAbortHandler:
				w.Fail(errCutBody)
			default:
				c.cfg.Logger.ErrorContext(ctx, "the origin panicked", "page", req.URL.RequestURI(), "panic", p, "stack", string(debug.Stack()))
				w.Fail(fmt.Errorf("panic: %v", p))
			}
			w.finish(context.Cause(reqCtx))
		}()
		origin.ServeHTTP(w, req.Clone(reqCtx)) // it may edit what the reply is judged by
	}()

	select {
	case <-w.ready:
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	if w.refused != nil {
		rep.detach()
		rep.close()
		return nil, w.refused
	}
	rep.Status, rep.Header, rep.Received = w.status, w.sent, c.now()
	return rep, nil
}

// readUpTo reads the body until it ends or is longer than limit.
func (rep *reply) readUpTo(limit int64) error {
	if n := contentLength(rep.Header); 0 < n && n <= limit {
		rep.read.Grow(int(n) + bytes.MinRead - rep.read.Len())
	}
	_, err := rep.read.ReadFrom(io.LimitReader(rep.rest, limit+1-int64(rep.read.Len())))
	rep.whole = err == nil && int64(rep.read.Len()) <= limit
	return err
}

// forget frees what has been read.
func (rep *reply) forget() { rep.read = bytes.Buffer{} }

// canonicalize respells names that were put straight into the map, such as
// "ETag" or "set-cookie", so that they are found.
func canonicalize(h http.Header) {
	for name, lines := range h {
		if canonical := http.CanonicalHeaderKey(name); canonical != name {
			h[canonical] = slices.Concat(h[canonical], lines)
			delete(h, name)
		}
	}
}

// contentLength is -1 if h declares none.
func contentLength(h http.Header) int64 {
	n, err := strconv.ParseInt(h.Get("Content-Length"), 10, 64)
	if err != nil {
		return -1
	}
	return n
}

// replyWriter is the origin's end of a reply.
type replyWriter struct {
	header  http.Header
	pipe    *io.PipeWriter
	written int64

	ready   chan struct{} // closed once there is a header, or a reason for none
	status  int
	sent    http.Header
	refused error
}

func (w *replyWriter) begun() bool { return w.status != 0 || w.refused != nil }

func (w *replyWriter) bodiless() bool {
	return w.status == http.StatusNoContent || w.status == http.StatusNotModified
}

func (w *replyWriter) Header() http.Header { return w.header }

func (w *replyWriter) WriteHeader(status int) {
	if w.begun() || status < http.StatusOK {
		return
	}
	w.status, w.sent = status, w.header.Clone()
	canonicalize(w.sent)
	close(w.ready)
}

func (w *replyWriter) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	if len(p) == 0 {
		return 0, nil
	}
	if w.bodiless() {
		return 0, http.ErrBodyNotAllowed
	}
	if n := contentLength(w.sent); n >= 0 && w.written+int64(len(p)) > n {
		w.Fail(http.ErrContentLength)
	}
	n, err := w.pipe.Write(p)
	w.written += int64(n)
	return n, err
}

// Flush has only a header to send, as the pipe holds nothing back.
func (w *replyWriter) Flush() { w.WriteHeader(http.StatusOK) }

// Fail lets an origin give the reason for a failure, where a status would not.
func (w *replyWriter) Fail(err error) {
	w.pipe.CloseWithError(err)
	if !w.begun() {
		w.refused = err
		close(w.ready)
	}
}

// finish ends the body when the origin has returned. One that was cancelled
// may have given up quietly, so what it wrote is not taken as whole.
func (w *replyWriter) finish(cancelled error) {
	if cancelled != nil {
		w.Fail(cancelled)
	}
	w.WriteHeader(http.StatusOK)
	if w.written < contentLength(w.sent) && !w.bodiless() {
		w.Fail(errCutBody)
	}
	w.pipe.Close()
}
