package idemhttp

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"slices"
	"sync/atomic"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/internal/strict"
	"github.com/regen/regen/internal/resend"
)

// Transport is an [http.RoundTripper] that pays for each distinct request once.
// It keys on the caller's identity, the method, the URL, the whole body, which is
// compared as canonical JSON if it is JSON, and a header such as Idempotency-Key.
// Under [idempotency.WithAtMostOnce] that header is sent to a path once, whatever
// the query and body. A request whose caller has no identity passes through, or is
// refused under that option or [idempotency.WithKeyRequired].
//
// That header is any with "idempoten" in its name, PayPal-Request-Id or
// Repeatability-Request-Id. Once it has been sent at most once, another query or body
// gets [idempotency.ErrKeyReused], or [idempotency.ErrOutcomeUnknown] if the key is
// closed, even from a Transport without the option. Under SigV4, the signed headers
// that say what is asked count too, such as X-Amz-Target. Other headers don't: change
// Version when one changes the answer.
//
// The first run of a request with a key or a signature takes one more read of the
// store, for a record of the first release. A key takes another, for a record made
// with the opposite choice of [idempotency.WithAtMostOnce].
//
// A reply reaches its first caller as it arrives, and is stored by the time that
// its body has been read to the end or closed. A replay has the same bytes, less
// Set-Cookie, and the header Idempotent-Replayed: true. A [Judge] says which
// replies are kept. Usually one is not if it is closed early, or has an "error" and
// no "result" or "data" under a status of success. A request for which no
// connection was made frees its key.
//
// Set one request's mode or scope on its context, with
// [idempotency.ContextWithMode] and [idempotency.ContextWithScope].
type Transport struct {
	// Guard is required.
	Guard *idempotency.Guard

	// Base makes the calls. The default is [http.DefaultTransport].
	Base http.RoundTripper

	// Methods lists the methods to guard. The default is POST alone, which leaves
	// polling with GET to see changes.
	Methods []string

	// Only, if set, picks the requests to guard among those. Set it if the client
	// also creates things, or two equal requests would create one.
	Only func(*http.Request) bool

	// Identity tells callers apart.
	Identity Identity

	// Judge, if set, decides which replies are kept.
	Judge Judge

	// With holds options for each call of the guard.
	With []idempotency.Option

	// A new Version retires the old replies, as when a model changes under its name.
	Version string

	// Prices turns a reply's token usage into the cost that its replays save.
	Prices Prices

	// MaxBody is the most bytes of a request or a reply to hold; 0 means 16 MiB.
	// Larger ones are not guarded, like those of a caller with no identity.
	MaxBody int64
}

// RoundTrip implements [http.RoundTripper]. Its errors wrap the guard's.
func (t *Transport) RoundTrip(r *http.Request) (*http.Response, error) {
	if !t.guards(r) {
		return t.base().RoundTrip(r)
	}
	scope, known := t.Identity.scope(r)
	if !known {
		return t.pass(r, "its caller has no identity; set the Transport's Identity")
	}
	r, body, fits, err := readBody(r, t.limit())
	if err == nil && !fits {
		return t.pass(r, "its body is larger than the Transport's MaxBody")
	}
	if r.Body != nil && r.Body != http.NoBody {
		err = errors.Join(err, r.Body.Close())
		r.Body = io.NopCloser(bytes.NewReader(body))
	}
	if err != nil {
		return nil, fmt.Errorf("idemhttp: %w", err)
	}
	if t.Guard == nil {
		return nil, errors.New("idemhttp: the Transport has no Guard")
	}
	op, err := t.operation(r, scope, body)
	if err != nil {
		return nil, err
	}
	acceptAnyEncoding(r) // left to itself, Base asks for compression and undoes it

	// The work lasts until the caller has read the reply, which is after we return.
	var (
		res     idempotency.Result[reply]
		live    = make(chan *http.Response)
		settled = make(chan struct{})
	)
	go func() {
		defer close(settled)
		res, err = op.do(r.Context(), func(ctx context.Context) (reply, error) {
			return t.fetch(ctx, r, body, live, settled)
		})
	}()
	select {
	case resp := <-live:
		return resp, nil
	case <-settled:
	}
	if !res.Replayed || res.Value.Status == 0 {
		return nil, cmp.Or(err, idempotency.ErrNotStorable)
	}
	return res.Value.response(r, replayHeader(res)), nil
}

func (t *Transport) guards(r *http.Request) bool {
	method := cmp.Or(r.Method, http.MethodGet)
	listed := slices.Contains(t.Methods, method) || len(t.Methods) == 0 && method == http.MethodPost
	return listed && (t.Only == nil || t.Only(r))
}

// pass sends a request that can't be guarded, unless the options insist on a guard.
func (t *Transport) pass(r *http.Request, why string) (*http.Response, error) {
	if t.Guard != nil {
		if asked := strict.Ask(r.Context(), t.Guard, t.With); asked.KeyRequired || asked.AtMostOnce {
			if r.Body != nil {
				_ = r.Body.Close()
			}
			return nil, errors.New("idemhttp: the request was not sent, since it can't be guarded: " + why)
		}
	}
	return t.base().RoundTrip(r)
}

func (t *Transport) base() http.RoundTripper {
	if t.Base == nil {
		return http.DefaultTransport
	}
	return t.Base
}

func (t *Transport) limit() int64 { return cmp.Or(t.MaxBody, defaultMaxBody) }

// fetch makes the real call, sends its response to live, and returns the reply
// once the caller has finished with it.
func (t *Transport) fetch(ctx context.Context, r *http.Request, request []byte, live chan<- *http.Response, settled <-chan struct{}) (reply, error) {
	ctx, abort := context.WithCancel(ctx)
	defer abort()
	resp, err := t.send(ctx, r)
	if err != nil {
		return reply{}, err
	}
	body := &teeBody{
		source: resp.Body, abort: abort, limit: t.limit(), ended: make(chan reply, 1), settled: settled,
		reply: reply{Status: resp.StatusCode, Header: resp.Header.Clone(), Exact: true}, left: resp.ContentLength,
	}
	resp.Body = body
	live <- resp

	var whole reply
	select {
	case whole = <-body.ended:
	case <-ctx.Done():
		return reply{}, unknown(ctx.Err())
	}
	// A reply that ends with its connection has only its syntax to show a cut.
	badJSON := isJSON(whole.mediaType()) && len(whole.Body) > 0 && !json.Valid(gunzip(whole.Body, t.limit()))
	if whole.TooLarge {
		return reply{}, errTooLarge
	} else if whole.Status == 0 || badJSON {
		return reply{}, errCut
	}
	said := whole.read(t.limit())
	t.Prices.report(ctx, r, request, said)
	return t.Judge.outcome(r, whole, whole.failed(said) || said.Stream && said.Torn)
}

// send hands r to Base. Its error says whether r may have arrived.
func (t *Transport) send(ctx context.Context, r *http.Request) (*http.Response, error) {
	var dialed, connected atomic.Bool
	r = r.WithContext(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn: func(string) { dialed.Store(true) },
		GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
	}))
	if run, _ := idempotency.RunFromContext(ctx); run.AtMostOnce {
		r = resend.Never(r)
	}
	resp, err := t.base().RoundTrip(r)
	switch {
	case err == nil:
		return resp, nil
	case dialed.Load() && !connected.Load():
		return nil, idempotency.Retryable(err)
	}
	return nil, unknown(err)
}
