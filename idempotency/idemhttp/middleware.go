package idemhttp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/internal/llm"
	"github.com/regen/regen/internal/identity"
)

// Options configures [Middleware]. The zero value follows the Idempotency-Key
// header where a request has one.
type Options struct {
	// ByContent keys a request on its method, URL and body, and ignores the header.
	// A duplicate then waits for running work as long as the guard allows, and a
	// request from a caller with no identity passes through unguarded.
	ByContent bool

	// RequireKey refuses a request without a key, and takes [idempotency.NoCache]
	// in one for text like any other. ByContent overrides it.
	RequireKey bool

	// Key, if set, finds the key in a request, such as an order's id in its body.
	// Such a key holds for one method and path. Where it returns "", the header is
	// followed. ByContent overrides it.
	Key func(r *http.Request, body []byte) string

	// Identity tells callers apart. Where it finds none, a request's cookies, usual
	// credentials and headers of identity proxies count among the inputs of its key,
	// so a stranger is refused rather than answered.
	Identity Identity

	// Former is the Identity that was in use before a change. Set it for one
	// lifetime of a reply, so that retries find what was recorded under it. A first
	// run then takes one more read.
	Former *Identity

	// IgnoreCookies names the cookies that say nothing of who is asking. A name may
	// end in "*". If it is nil, those of the usual analytics are ignored.
	IgnoreCookies []string

	// Judge, if set, decides which replies are kept.
	Judge Judge

	// With holds options for each call of the guard, such as
	// [idempotency.WithAtMostOnce] or a lifetime.
	With []idempotency.Option

	// MaxBody is the most bytes of a request or a reply to hold; 0 means 16 MiB.
	// Under a key, a larger request gets 413 and the retry of a larger reply 410.
	// ByContent passes both through.
	MaxBody int64

	// Logger is told why a request was answered 500 or 503. The default is
	// [slog.Default].
	Logger *slog.Logger
}

// Middleware guards the unsafe methods of a handler, as the IETF draft on the
// Idempotency-Key header describes. The key may be quoted or bare. A retry may differ
// in the order of its query, form fields or parts, in the header of its gzip, and in
// ignored cookies. It gets the first reply, less its Set-Cookie, with the header
// Idempotent-Replayed: true. Idempotent-Run gives the record's id, and the run's id
// and times.
//
// The middleware's own answers are RFC 9457 problem documents:
//
//   - 400: the key is malformed, over 255 bytes, or missing where it is required.
//   - 409: the first request is running or, with no Retry-After, its key is closed.
//   - 410, 413: see [Options.MaxBody].
//   - 412: a condition of the handler's table writes failed. A reply that it had
//     flushed is broken off instead.
//   - 422: the key was used with another method, URL or body.
//   - 424: the request was settled as failed, with no reply.
//   - 503: the store is down; or the handler's table writes were not confirmed, or
//     came with a success that is not kept.
//   - 504: the handler ran out of time and wrote nothing, so the key is free. Under
//     [idempotency.WithAtMostOnce] this is 409.
//
// A [Judge] says which replies are kept. The handler runs to its end even if the
// client hangs up, and what it flushes reaches the client at once. It does not see
// Accept-Encoding, so that any retry can read its reply: compress outside it.
//
// The host is no part of a key. To keep virtual hosts apart, give requests a
// scope with [idempotency.ContextWithScope].
func Middleware(g *idempotency.Guard, opts Options) func(http.Handler) http.Handler {
	opts.MaxBody = cmp.Or(opts.MaxBody, defaultMaxBody)
	opts.Logger = cmp.Or(opts.Logger, slog.Default())
	if opts.IgnoreCookies == nil {
		opts.IgnoreCookies = identity.Analytics
	}
	if !opts.ByContent {
		opts.With = slices.Concat([]idempotency.Option{idempotency.WithWait(0)}, opts.With)
		if opts.RequireKey {
			opts.With = append(opts.With, idempotency.WithKeyRequired())
		}
	}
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
	name := m.byKey
	if m.ByContent {
		name = m.byContent
	}
	switch in, err := name(r); {
	case err != nil:
		badRequest(w, err)
	case in.op == nil:
		m.next.ServeHTTP(w, in.Request)
	default:
		m.serve(w, in)
	}
}

// serve answers a request under the guard.
func (m *middleware) serve(w http.ResponseWriter, in incoming) {
	r := in.Request
	// A client that hangs up will retry, and wants the result then.
	ctx := context.WithoutCancel(r.Context())
	if deadline, ok := r.Context().Deadline(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline)
		defer cancel()
	}
	acceptAnyEncoding(r)

	rec := &recorder{client: w, header: http.Header{}, limit: m.MaxBody}
	var promised bool // the reply says that the handler's table writes were made
	res, err := in.op.do(ctx, func(ctx context.Context) (reply, error) {
		kept, err := m.handle(rec, r.WithContext(ctx), in.body)
		run, _ := idempotency.RunFromContext(ctx)
		if promised = run.Staged && (err == nil || rec.reply.Status < http.StatusBadRequest); promised && err != nil {
			return reply{}, fmt.Errorf("%w: they are made only with a reply that is kept: %w", idempotency.ErrNotCommitted, err)
		}
		return kept, err
	})

	untrue := promised && err != nil
	switch {
	case untrue && rec.sent:
		m.Logger.ErrorContext(ctx, "idempotency: reply broken off", "method", r.Method, "path", r.URL.Path, "error", err)
		panic(http.ErrAbortHandler)
	case rec.sent, rec.reply.Status != 0 && !untrue && !errors.Is(err, idempotency.ErrClaimLost):
		rec.end()
	case res.Replayed && res.Value.TooLarge:
		problem(w, http.StatusGone, fmt.Sprintf("this request was answered %d already, with a reply too large to keep", res.Value.Status))
	case res.Replayed && res.Value.Status != 0:
		rec.reply = res.Value
		rec.send(replayHeader(res))
	default:
		m.refuse(w, r, cmp.Or(err, idempotency.ErrNotStorable))
	}
}

// handle runs the handler, and returns its reply as the guard should see it.
func (m *middleware) handle(rec *recorder, r *http.Request, body []byte) (reply, error) {
	ctx := r.Context()
	m.next.ServeHTTP(rec, r)
	if rec.reply.Status == 0 && ctx.Err() != nil {
		return reply{}, ctx.Err() // it gave up, and must not pass for an empty 200
	}
	rec.WriteHeader(http.StatusOK)
	if rec.reply.TooLarge && m.ByContent {
		return reply{}, errTooLarge
	}

	// An application's own replies may hold anything, a field named "error" too.
	said := rec.reply.read(m.MaxBody)
	torn := said.Torn && (said.Known || !said.Stream || rec.reply.mediaType() == "text/event-stream")
	failed := rec.reply.failed(said) && (said.Stream || said.Formal) && (said.Known || m.ByContent)
	if said.Known || said.Model != "" && said.Usage != (llm.Usage{}) {
		Prices(nil).report(ctx, r, body, said)
	}
	return m.Judge.outcome(r, rec.reply, torn || failed)
}
