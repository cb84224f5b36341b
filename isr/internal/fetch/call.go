package fetch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"runtime/debug"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr/internal/policy"
)

// Reply is the origin's answer to a shared request, from when its header is here.
type Reply struct {
	httpcache.Reply
	Reason  policy.Reason // why its header keeps it from the store, or ""
	Meta    ddbmodel.Meta // the page that it would be, but for its body
	Asked   http.Header   // what it was asked with
	Carried bool          // that includes the visitor's headers

	body   *spool
	stop   context.CancelCauseFunc
	broken bool
}

// Ends reports whether the body ends within d.
func (rep *Reply) Ends(d time.Duration) bool { return rep.body.ends(d) }

// Whole returns a body that has ended well and is yet to be read, or else nil.
func (rep *Reply) Whole() []byte { return rep.body.all() }

// Body returns the body from its start, until ctx ends. Its last byte waits for [Request.Settle].
func (rep *Reply) Body(ctx context.Context) io.Reader { return spoolReader{ctx, rep.body} }

// Broken reports whether the store found the body cut or damaged. It is known once the request is settled.
func (rep *Reply) Broken() bool { return rep.broken }

type interim struct {
	status int
	header http.Header
}

var errCutBody = errors.New("the body was cut short")

// call runs the origin on a goroutine of its own, and waits for its header until ctx ends.
func (r *Request) call(ctx context.Context, req *http.Request) (*Reply, error) {
	// Only under a server does httputil.ReverseProxy abort on a cut body.
	// Otherwise it returns as if the body were whole.
	life, stop := context.WithCancelCause(context.WithValue(context.Background(), http.ServerContextKey, &http.Server{}))
	w := &writer{header: http.Header{}, body: newSpool(life), interim: r.interim, ready: make(chan struct{})}
	requested, page := r.f.env.Now(), req.RequestURI
	go func() {
		defer func() {
			switch p := recover(); p {
			case nil:
			case http.ErrAbortHandler:
				w.abort(errCutBody)
			default:
				r.f.env.Log.ErrorContext(ctx, "the origin panicked", "page", page, "panic", p, "stack", string(debug.Stack()))
				w.abort(fmt.Errorf("panic: %v", p))
			}
			w.finish(context.Cause(life))
		}()
		r.order.Origin.ServeHTTP(w, req.WithContext(life))
	}()

	var err error
	select {
	case <-w.ready:
		err = w.refused
	case <-ctx.Done():
		err = r.f.timedOut(policy.NoReply)
	}
	if err != nil {
		stop(cmp.Or(context.Cause(ctx), err))
		return nil, err
	}
	head := httpcache.Reply{Status: w.status, Header: w.sent, Requested: requested, Received: r.f.env.Now()}
	return &Reply{Reply: head, body: w.body, stop: stop}, nil
}

// Abort fails a shared request with a reason, and reports whether w is that of one.
func Abort(w http.ResponseWriter, err error) bool {
	shared, ok := w.(*writer)
	if ok {
		shared.abort(err)
	}
	return ok
}

// writer is the origin's end of a reply.
type writer struct {
	header  http.Header
	interim chan<- interim
	body    *spool
	written int64

	ready   chan struct{} // closed once there is a header, or a reason for none
	status  int
	sent    http.Header
	refused error
}

func (w *writer) begun() bool { return w.status != 0 || w.refused != nil }

func (w *writer) bodiless() bool {
	return w.status == http.StatusNoContent || w.status == http.StatusNotModified
}

func (w *writer) Header() http.Header { return w.header }

func (w *writer) WriteHeader(status int) {
	if w.begun() {
		return
	}
	h := w.header.Clone()
	httpcache.Canonicalize(h)
	if status < http.StatusOK {
		select {
		case w.interim <- interim{status, h}:
		default: // nobody is listening
		}
		return
	}
	if w.status, w.sent = status, h; !w.bodiless() {
		w.body.declared = httpcache.Length(h)
	}
	close(w.ready)
}

func (w *writer) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	if len(p) > 0 && w.bodiless() {
		return 0, http.ErrBodyNotAllowed
	}
	if w.written += int64(len(p)); w.body.declared >= 0 && w.written > w.body.declared {
		w.abort(http.ErrContentLength)
	}
	return w.body.write(p)
}

// Flush has only a header to send, as the spool holds nothing back.
func (w *writer) Flush() { w.WriteHeader(http.StatusOK) }

// Fail lets a proxy say that it could not reach the origin, where a status would not.
func (w *writer) Fail(err error) { w.abort(err) }

func (w *writer) abort(err error) {
	w.body.end(err)
	if !w.begun() {
		w.refused = err
		close(w.ready)
	}
}

// finish ends the body when the origin has returned. One that was cancelled
// may have given up quietly, so what it wrote is not taken as whole.
func (w *writer) finish(cancelled error) {
	if cancelled != nil {
		w.abort(cancelled)
	}
	w.WriteHeader(http.StatusOK)
	if w.written < w.body.declared {
		w.abort(errCutBody)
	}
	w.body.end(nil)
}
