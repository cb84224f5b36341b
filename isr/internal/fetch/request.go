// Package fetch makes shared requests, which name nobody, and takes their replies
// to the store and to the visitor who may be waiting.
package fetch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/identity"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/route"
)

// ErrOrigin is a failed render.
var ErrOrigin = errors.New("origin failed")

// OriginError is an [ErrOrigin] with its cause.
type OriginError struct{ Cause error }

func (e OriginError) Error() string   { return ErrOrigin.Error() + ": " + e.Cause.Error() }
func (e OriginError) Unwrap() []error { return []error{ErrOrigin, e.Cause} }

// Config is in the terms of isr.Config.
type Config struct {
	RenderHeaders http.Header
	ReleasePath   string
	MaxBodyBytes  int64
	MaxRenders    int
}

// A Fetcher has an instance's render slots.
type Fetcher struct {
	Config
	env   *instance.Env
	slots *semaphore.Weighted
}

// New returns a Fetcher.
func New(cfg Config, env *instance.Env) *Fetcher {
	return &Fetcher{cfg, env, semaphore.NewWeighted(int64(cfg.MaxRenders))}
}

// Order says what a shared request is for.
type Order struct {
	Origin http.Handler
	// Visitor is the header of the visitor who waits for it, if any. It is sent
	// only as [policy.Ask] says, and never if it names them.
	Visitor   http.Header
	Header    http.Header // an operator's, which is sent in any case
	Certified bool        // they are named by a client certificate
	NoBody    bool        // the stored page's body cannot be had
	Hinted    bool        // it is for a hint, which can be sent again
	Learned   string      // a variant to render in place of the page's own
	Forget    []string    // headers that the page no longer varies on
}

// A Request is one shared request. The protocol has it rendered, a visitor may
// watch from another goroutine, and its maker closes it when both are done.
type Request struct {
	f     *Fetcher
	order Order

	interim  chan interim
	replied  chan struct{} // closed once reply is the final one, or there will be none
	announce func()
	reply    *Reply
	drafts   chan policy.Draft // the page that reply has made, if any; closed once r is settled
	reason   policy.Reason
	tries    int
}

// Request returns a request that is yet to be made.
func (f *Fetcher) Request(o Order) *Request {
	const maxInterim = 8
	r := &Request{f: f, order: o, interim: make(chan interim, maxInterim), replied: make(chan struct{}), drafts: make(chan policy.Draft, 1), reason: policy.Unpublished}
	r.announce = sync.OnceFunc(func() { close(r.replied) })
	return r
}

// Refreshes reports whether there are headers to get past the origin's own cache.
func (r *Request) Refreshes() bool { return len(r.f.RenderHeaders) > 0 }

// NoBody reports whether r is for a page whose stored body cannot be had.
func (r *Request) NoBody() bool { return r.order.NoBody }

// header returns what x says that the origin is told of its page.
func (r *Request) header(x policy.Exchange) http.Header {
	h := http.Header{}
	if x.Carries {
		h = httpcache.MissHeader(r.order.Visitor)
		delete(h, "Cookie") // which are keyed or ignored
	}
	maps.Copy(h, r.order.Header)
	maps.Copy(h, route.VariantHeader(cmp.Or(r.order.Learned, x.Page.Key.Variant)))
	return h
}

// build returns the request as the origin gets it. It is made from nothing, so
// it has none of a visitor's address, host or context.
func (r *Request) build(x policy.Exchange, asked http.Header) *http.Request {
	h, u := asked.Clone(), x.Page.URL()
	if h["User-Agent"] == nil {
		h.Set("User-Agent", "regen")
	}
	h.Set("Regen-As-Of", strconv.FormatInt(x.AsOf, 10))
	if x.Refresh == policy.RefreshNow {
		maps.Copy(h, r.f.RenderHeaders.Clone())
	}
	if x.Conditional {
		maps.Copy(h, httpcache.Validators(x.Old.Header))
	}
	return &http.Request{
		Method: http.MethodGet, URL: u, Host: u.Host, RequestURI: x.Page.Key.URL(), RemoteAddr: identity.Nobody + ":0",
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Header: h, Body: http.NoBody,
	}
}

// Await returns the reply once its header is here, or nil if none came. Until
// then it gives inform each 1xx reply.
func (r *Request) Await(inform func(status int, h http.Header)) *Reply {
	for replied := false; !replied || len(r.interim) > 0; {
		select {
		case i := <-r.interim:
			inform(i.status, i.header)
		case <-r.replied:
			replied = true
		}
	}
	return r.reply
}

// Page waits for the page that the reply makes, which may yet fail to be published.
func (r *Request) Page() (_ policy.Draft, made bool) {
	d, made := <-r.drafts
	return d, made
}

// Settle says that the protocol is done with r, and lets the reply's body end.
func (r *Request) Settle() {
	if r.reply != nil {
		r.reply.body.settle()
	}
	r.announce()
	close(r.drafts)
}

// Reason is why the reply made no page, or "". It is known once r is settled.
func (r *Request) Reason() policy.Reason { return r.reason }

// Failure returns what a marker says of r, whose render has failed.
func (r *Request) Failure(f ddbmodel.Failure) policy.Sign {
	return policy.Sign{Reason: r.reason, Failure: f, Endless: r.reason == policy.OriginTimeout && r.reply != nil}
}

// Header is that of the reply that was rendered, if any.
func (r *Request) Header() http.Header {
	if r.reply == nil {
		return nil
	}
	return r.reply.Header
}

// Release is the one that this reply names, or "".
func (r *Request) Release() string { return r.f.Named(r.reply.Status, r.reply.Header) }

// Shaped is [policy.Shaped] for the request that had that reply.
func (r *Request) Shaped(p route.Page) bool { return policy.Shaped(p, r.reply.Asked) }

// Close stops the origin, and gives back the room of the reply's body.
func (r *Request) Close() {
	if r.reply != nil {
		r.reply.stop(context.Canceled)
		r.reply.body.free()
	}
}

// errTimeout is in the error of a render that took too long.
var errTimeout = errors.New("the render timeout")

func (f *Fetcher) timedOut(what string) error {
	return fmt.Errorf("%s within %w of %v", what, errTimeout, f.env.RenderTimeout)
}
