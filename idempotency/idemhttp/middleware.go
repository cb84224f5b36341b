package idemhttp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"

	"github.com/dunglas/httpsfv"

	"github.com/regen/regen/idempotency"
)

const maxKey = 255

// Options configures [Middleware]. The zero value follows the Idempotency-Key
// header where a request has one.
type Options struct {
	// ByContent keys a request on its method, URL and body, and ignores the header.
	// A duplicate then waits for running work as long as the guard allows, and a
	// request from a caller with no identity passes through unguarded.
	ByContent bool

	// RequireKey refuses a request without the header. ByContent overrides it.
	RequireKey bool

	// Identity tells callers apart. Where it finds none, a request's cookies and
	// usual credentials count among the inputs of its key, so a stranger is refused
	// rather than answered.
	Identity Identity

	// MaxBody is the most bytes of a request or a reply to hold; 0 means 16 MiB.
	// Under a key, a larger request gets 413 and the retry of a larger reply 410.
	// ByContent passes both through.
	MaxBody int64

	// Logger is told why a request was answered 500 or 503. The default is
	// [slog.Default].
	Logger *slog.Logger
}

// Middleware guards the unsafe methods of a handler, as the IETF draft on the
// Idempotency-Key header describes. A retry gets the first reply, less its
// Set-Cookie, with the header Idempotent-Replayed: true. Its own answers are
// RFC 9457 problem documents: 400 for a bad or missing key, 409 while the first
// request runs, 422 for a key used with another request and 503 if the store is
// down.
//
// A reply of 401, 408, 425, 429 or 5xx, or a cut one, frees the key. Any other
// 4xx is replayed for the lifetime of a failure. The handler runs to its end even
// if the client hangs up, and what it flushes reaches the client at once.
//
// The host is no part of a key. To keep virtual hosts apart, give requests a
// scope with [idempotency.ContextWithScope].
func Middleware(g *idempotency.Guard, opts Options) func(http.Handler) http.Handler {
	opts.MaxBody = cmp.Or(opts.MaxBody, defaultMaxBody)
	opts.Logger = cmp.Or(opts.Logger, slog.Default())
	return func(next http.Handler) http.Handler { return &middleware{opts, g, next} }
}

type middleware struct {
	Options
	guard *idempotency.Guard
	next  http.Handler
}

func (m *middleware) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch r.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, http.MethodConnect:
		m.next.ServeHTTP(w, r)
		return
	}
	key, err := m.key(r)
	if err != nil {
		problem(w, http.StatusBadRequest, err.Error())
		return
	}
	scope, known := m.Identity.scope(r)
	if guarded := key != "" || m.ByContent && known; !guarded {
		m.next.ServeHTTP(w, r)
		return
	}

	r, body, fits, err := readBody(r, m.MaxBody)
	_, overOuterLimit := errors.AsType[*http.MaxBytesError](err)
	switch {
	case overOuterLimit:
		problem(w, http.StatusRequestEntityTooLarge, "the request's body is too large")
	case err != nil:
		problem(w, http.StatusBadRequest, "the request's body could not be read: "+err.Error())
	case !fits && m.ByContent:
		m.next.ServeHTTP(w, r)
	case !fits:
		problem(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("a request with an Idempotency-Key may have a body of at most %d bytes", m.MaxBody))
	case m.ByContent:
		m.serve(w, r, idempotency.Call{Scope: scope, Name: r.Method + " " + r.URL.EscapedPath(), Params: newParams(r, r.URL.RequestURI(), body)})
	default:
		p := newParams(r, r.URL.RequestURI(), body)
		if !known {
			p.Cookies = digest(session(r))
		}
		m.serve(w, r, idempotency.Call{Scope: scope, Key: key, Params: p}, idempotency.WithWait(0))
	}
}

// key returns the Idempotency-Key to follow, if any. The draft makes it a quoted
// string; most clients send it bare, and both spellings are one key.
func (m *middleware) key(r *http.Request) (string, error) {
	values := r.Header.Values("Idempotency-Key")
	switch {
	case m.ByContent, len(values) == 0 && !m.RequireKey:
		return "", nil
	case len(values) != 1:
		return "", errors.New("send one Idempotency-Key header, with a value unique to this operation, such as a UUID")
	}
	key := values[0]
	if strings.HasPrefix(key, `"`) {
		item, err := httpsfv.UnmarshalItem(values)
		if err != nil {
			return "", fmt.Errorf("the Idempotency-Key is not a well-formed quoted string: %w", err)
		}
		key, _ = item.Value.(string)
	}
	if key == "" || len(key) > maxKey {
		return "", fmt.Errorf("the Idempotency-Key must have 1 to %d bytes, and has %d", maxKey, len(key))
	}
	return key, nil
}

// serve answers r, which is ours to change, under the guard.
func (m *middleware) serve(w http.ResponseWriter, r *http.Request, call idempotency.Call, opts ...idempotency.Option) {
	// A client that hangs up will retry, and wants the result then.
	ctx := context.WithoutCancel(r.Context())
	if deadline, ok := r.Context().Deadline(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline)
		defer cancel()
	}
	// The retry may not accept the encodings that this request does.
	r.Header.Del("Accept-Encoding")

	rec := &recorder{client: w, header: http.Header{}, limit: m.MaxBody}
	res, err := idempotency.Do(ctx, m.guard, call, func(ctx context.Context) (reply, error) {
		m.next.ServeHTTP(rec, r.WithContext(ctx))
		if rec.reply.Status == 0 && ctx.Err() != nil {
			return reply{}, ctx.Err() // it gave up, and must not pass for an empty 200
		}
		rec.WriteHeader(http.StatusOK)
		if rec.reply.TooLarge && m.ByContent {
			return reply{}, idempotency.Retryable(errTooLarge)
		}
		return rec.reply.outcome()
	}, opts...)

	switch {
	case rec.sent, rec.reply.Status != 0 && !errors.Is(err, idempotency.ErrClaimLost):
		rec.end()
	case res.Replayed && res.Value.TooLarge:
		problem(w, http.StatusGone, fmt.Sprintf("this request was answered %d already, with a reply too large to keep", res.Value.Status))
	case res.Replayed && res.Value.Status != 0:
		rec.reply = res.Value
		rec.send(replayHeader(res))
	default:
		m.refuse(w, r, err)
	}
}

// refuse answers with the guard's error. Clients are not told the store's.
func (m *middleware) refuse(w http.ResponseWriter, r *http.Request, err error) {
	status, detail := http.StatusInternalServerError, "the request could not be guarded; the server's log says why"
	switch {
	case errors.Is(err, idempotency.ErrKeyReused):
		status, detail = http.StatusUnprocessableEntity, "this Idempotency-Key was used with another request: use a new key"
	case errors.Is(err, idempotency.ErrInProgress), errors.Is(err, idempotency.ErrClaimLost):
		status, detail = http.StatusConflict, "the same request is still processing: retry later for its result"
		w.Header().Set("Retry-After", "1")
	case errors.Is(err, idempotency.ErrUnavailable):
		status, detail = http.StatusServiceUnavailable, "the idempotency store is unavailable, so the request was not run: retry later"
		w.Header().Set("Retry-After", "1")
	case errors.Is(err, context.DeadlineExceeded):
		status, detail = http.StatusGatewayTimeout, "the request ran out of time: it may be retried"
	}
	if status >= http.StatusInternalServerError {
		m.Logger.ErrorContext(r.Context(), "idempotency: request refused", "method", r.Method, "path", r.URL.Path, "error", err)
	}
	problem(w, status, detail)
}
