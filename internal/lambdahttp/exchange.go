package lambdahttp

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"runtime/debug"
	"strconv"
)

var errCut = errors.New("the response was cut short")

// An exchange is one run of the handler, on a goroutine of its own.
type exchange struct {
	ctx  context.Context
	log  *slog.Logger
	ev   *event
	head chan response  // the status and headers, once
	body *io.PipeReader // ends in io.EOF only if the body is whole
	done chan struct{}  // closed when the handler has returned
}

func startExchange(ctx context.Context, log *slog.Logger, record bool, ev *event, serve func(*writer)) *exchange {
	pr, pw := io.Pipe()
	x := &exchange{ctx: ctx, log: log, ev: ev, head: make(chan response, 1), body: pr, done: make(chan struct{})}
	w := &writer{header: http.Header{}, isHead: ev.isHead(), head: x.head, body: pw}
	go func() {
		defer close(x.done)
		defer func() {
			p := recover()
			if p != nil && p != any(http.ErrAbortHandler) {
				log.ErrorContext(ctx, "handler panicked", "panic", p, "stack", string(debug.Stack()))
			}
			w.finish(p != nil)
			if record {
				log.InfoContext(ctx, "request", "method", ev.method(), "page", ev.path(),
					"status", w.res.status, "cache", w.header.Get("X-Regen-Cache"))
			}
		}()
		serve(w)
	}()
	return x
}

// A result is what Lambda is sent. It has no exported field because
// aws-lambda-go sends a reader as it is only if its JSON is "{}".
type result struct {
	payload     io.Reader
	contentType string
	x           *exchange
}

func (r result) Read(p []byte) (int, error) { return r.payload.Read(p) }

// ContentType tells Lambda whether the payload is JSON or a stream.
func (r result) ContentType() string { return r.contentType }

// Close fails the handler's further writes and waits for it to return.
func (r result) Close() error {
	r.x.body.Close()
	<-r.x.done
	return nil
}

// writer is the handler's side of an exchange. It behaves as net/http's does.
type writer struct {
	header           http.Header
	isHead, buffered bool
	head             chan<- response
	body             *io.PipeWriter

	res  response // status and header are fixed by WriteHeader
	sent bool     // whether res has gone to head
	left int64    // bytes of body still due, or -1 if that is unknown
}

func (w *writer) Header() http.Header { return w.header }

// Buffered tells [peek.Buffered] whether the front end waits for the whole reply.
func (w *writer) Buffered() bool { return w.buffered }

func (w *writer) WriteHeader(status int) {
	if w.res.status != 0 || status < http.StatusOK {
		return // no front end carries an informational response
	}
	w.res = response{status: status, header: w.header.Clone()}
	w.res.header.Del("Connection")
	w.res.header.Del("Transfer-Encoding")
	dropRepeats(w.res.header)
	w.left = -1
	if w.bodiless() {
		w.left = 0
	} else if n, err := strconv.ParseUint(w.header.Get("Content-Length"), 10, 63); err == nil {
		w.left = int64(n)
	}
}

func (w *writer) bodiless() bool {
	return w.isHead || w.res.status == http.StatusNoContent || w.res.status == http.StatusNotModified
}

func (w *writer) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	if len(p) == 0 || w.bodiless() {
		return len(p), nil
	}
	if w.left >= 0 && int64(len(p)) > w.left {
		return 0, http.ErrContentLength
	}
	if h := w.res.header; !w.sent && h.Get("Content-Encoding") == "" {
		if _, ok := h["Content-Type"]; !ok {
			h.Set("Content-Type", http.DetectContentType(p))
		}
	}
	w.Flush()
	n, err := w.body.Write(p)
	if w.left > 0 {
		w.left -= int64(n)
	}
	w.Flush()
	return n, err
}

// Flush sends the head, and ends the body if no more of it is due.
func (w *writer) Flush() {
	w.WriteHeader(http.StatusOK)
	if !w.sent {
		w.sent = true
		// A name with no value, which keeps a type from being guessed, is not sent.
		maps.DeleteFunc(w.res.header, func(_ string, lines []string) bool { return len(lines) == 0 })
		w.head <- w.res
	}
	if w.left == 0 {
		w.body.Close()
	}
}

// finish ends the response when the handler has returned or panicked. The
// first end of a pipe stands, so a body that was already whole stays whole.
func (w *writer) finish(panicked bool) {
	if panicked && !w.sent {
		w.res, w.left = response{}, -1
		w.header = http.Header{}
		refuse(w, http.StatusBadGateway, errCut.Error())
	} else if panicked || w.left > 0 {
		w.body.CloseWithError(errCut)
	}
	w.WriteHeader(http.StatusOK)
	if !w.sent && !w.bodiless() && w.left < 0 {
		w.res.header.Set("Content-Length", "0")
	}
	w.Flush()
	w.body.Close()
}
