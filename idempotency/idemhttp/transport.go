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
	"slices"
	"sync"
	"time"

	"github.com/regen/regen/idempotency"
)

// Transport is an [http.RoundTripper] that pays for each distinct request once.
// It keys on the caller's identity, the method, the URL and the whole body, which
// is compared as canonical JSON if it is JSON. A request whose caller has no
// identity passes through.
//
// A reply reaches its first caller as it arrives, and is stored by the time that
// its body has been read to the end or closed. A replay has the same bytes, less
// Set-Cookie, and the header Idempotent-Replayed: true. A reply that was cut, or
// has the status 401, 408, 425, 429 or 5xx, is not kept. Any other 4xx is kept for
// the lifetime of a failure.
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

	// Identity tells callers apart.
	Identity Identity

	// A new Version retires the old replies, as when a model changes under its name.
	Version string

	// Prices turns a reply's token usage into the cost that its replays save.
	Prices Prices

	// MaxBody is the most bytes of a request or a reply to hold; 0 means 16 MiB.
	// Larger ones pass through.
	MaxBody int64
}

// RoundTrip implements [http.RoundTripper]. Its errors wrap the guard's.
func (t *Transport) RoundTrip(r *http.Request) (*http.Response, error) {
	scope, known := t.Identity.scope(r)
	method := cmp.Or(r.Method, http.MethodGet)
	if guarded := slices.Contains(t.Methods, method) || len(t.Methods) == 0 && method == http.MethodPost; !guarded || !known {
		return t.base().RoundTrip(r)
	}
	r, body, fits, err := readBody(r, t.limit())
	if err == nil && !fits {
		return t.base().RoundTrip(r)
	}
	if r.Body != nil && r.Body != http.NoBody {
		err = errors.Join(err, r.Body.Close())
		r.Body = io.NopCloser(bytes.NewReader(body))
	}
	if err != nil {
		return nil, fmt.Errorf("idemhttp: reading the request's body: %w", err)
	}
	if t.Guard == nil {
		return nil, errors.New("idemhttp: the Transport has no Guard")
	}
	// Left to itself, Base asks for compression and undoes it.
	r.Header.Del("Accept-Encoding")
	call := idempotency.Call{
		Scope: scope, Name: method + " " + r.URL.Host + r.URL.EscapedPath(), Version: t.Version,
		Params: newParams(r, r.URL.String(), body),
	}

	// The work lasts until the caller has read the reply, which is after we return.
	var (
		res     idempotency.Result[reply]
		live    = make(chan *http.Response)
		settled = make(chan struct{})
	)
	go func() {
		defer close(settled)
		res, err = idempotency.Do(r.Context(), t.Guard, call, func(ctx context.Context) (reply, error) {
			return t.fetch(ctx, r, body, live, settled)
		})
	}()
	select {
	case resp := <-live:
		return resp, nil
	case <-settled:
	}
	if !res.Replayed || res.Value.Status == 0 {
		return nil, err
	}
	return &http.Response{
		Status: fmt.Sprint(res.Value.Status, " ", http.StatusText(res.Value.Status)), StatusCode: res.Value.Status,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Header: replayHeader(res), Request: r,
		Body: io.NopCloser(bytes.NewReader(res.Value.Body)), ContentLength: int64(len(res.Value.Body)),
	}, nil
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
	resp, err := t.base().RoundTrip(r.WithContext(ctx))
	if err != nil {
		return reply{}, idempotency.Retryable(err)
	}
	body := &teeBody{
		source: resp.Body, abort: abort, limit: t.limit(), ended: make(chan reply, 1), settled: settled,
		reply: reply{Status: resp.StatusCode, Header: resp.Header.Clone()}, left: resp.ContentLength,
	}
	resp.Body = body
	live <- resp

	var whole reply
	select {
	case whole = <-body.ended:
	case <-ctx.Done():
		return reply{}, idempotency.Retryable(ctx.Err())
	}
	// A reply that ends with its connection has only its syntax to show a cut.
	badJSON := isJSON(whole.mediaType()) && len(whole.Body) > 0 && !json.Valid(whole.Body)
	if whole.TooLarge {
		return reply{}, idempotency.Retryable(errTooLarge)
	} else if whole.Status == 0 || badJSON {
		return reply{}, idempotency.Retryable(errCut)
	}
	idempotency.ReportCost(ctx, t.Prices.cost(request, whole))
	return whole.outcome()
}

// closeGrace is how long Close waits for the end of a reply. Clients stop reading
// at a stream's last event or a JSON value's last brace, a moment before that end.
const closeGrace = 250 * time.Millisecond

// A teeBody keeps a copy of the body that its caller reads.
type teeBody struct {
	source  io.ReadCloser
	abort   func() // makes reads of source fail
	limit   int64
	ended   chan reply      // gets the reply, or the zero reply if it was cut
	settled <-chan struct{} // closed when the guard has dealt with that

	mu    sync.Mutex // Close may be called during a Read
	reply reply
	left  int64 // bytes to come; negative if unknown
	err   error // that ended the body
}

func (b *teeBody) Read(p []byte) (n int, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.err != nil {
		return 0, b.err
	}
	n, b.err = b.source.Read(p)
	b.reply.add(p[:n], b.limit)
	if b.left -= int64(n); b.left == 0 && n > 0 && b.err == nil {
		b.err = io.EOF
	}
	if b.err != nil {
		if !errors.Is(b.err, io.EOF) {
			b.reply = reply{}
		}
		b.ended <- b.reply
		<-b.settled
	}
	return n, b.err
}

func (b *teeBody) Close() error {
	defer time.AfterFunc(closeGrace, b.abort).Stop()
	_, _ = io.Copy(io.Discard, b) // Read passes on how that ended
	return b.source.Close()
}
