package isr

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
)

// renderer is step 4 for one job: it decides what the origin is asked, and
// whose the answer is. Its owner closes it when done with the body.
type renderer struct {
	c *Coordinator
	address
	origin   http.Handler
	forced   bool
	bodyLost bool
	learned  string // a variant to render in place of the page's own

	visitor *http.Request // whose miss this is; nil in the background
	// personal is given a reply that may be stored by the rules of HTTP, but was
	// rendered with the visitor's cookies and does not say public.
	personal func(*reply)

	tried   bool   // a render was begun
	reply   *reply // the last, if there was one
	asSent  bool   // it answers the visitor's own request
	holding string // the body that has room in the budget
	variant *entry // where the reply went, if its Vary put it elsewhere
}

var errRenderTimeout = errors.New("no whole reply within the render timeout")

// render makes the draft that replaces found.
func (r *renderer) render(ctx context.Context, found sighting, asOf int64) (*draft, error) {
	r.tried = true
	var old *ddbmodel.Meta
	if found.entry != nil && r.c.now().Before(found.entry.meta.Expires) {
		old = found.entry.meta
	}
	// A page that stands in for a row has a body that S3 never had.
	r.bodyLost = r.bodyLost || found.down
	replacing := old != nil && old.Kind == ddbmodel.KindPage
	header := variantHeader(cmp.Or(r.learned, r.key.Variant))
	var refresh http.Header
	if len(r.c.cfg.RenderHeaders) > 0 && r.supersedes(ctx, found) {
		refresh = r.c.cfg.RenderHeaders
	}

	// The first request for a URL may be a link that works once, so it goes as
	// the visitor sent it, where that could not put anything unkeyed in a page.
	if r.visitor != nil && !r.rule.declares() && !replacing && r.key.Query == escapeQuery(r.visitor.URL.RawQuery) {
		req := r.visitorRequest(header)
		selecting := req.Header.Clone()
		maps.Copy(req.Header, refresh)
		d, err := r.ask(ctx, req, selecting, old, asOf)
		if !errors.Is(err, errPersonal) {
			return d, err
		}
		// An anonymous render of the same variant decides what others get.
		selecting["Cookie"] = header["Cookie"]
		if variant, ok := r.rule.variant(r.vary(r.reply.Header), selecting); ok {
			header = variantHeader(variant)
		}
		own := r.reply
		own.detach()
		r.reply = nil
		r.personal(own)
	}

	req := r.request(context.Background(), header.Clone())
	if req.Header["User-Agent"] == nil {
		req.Header.Set("User-Agent", "regen")
	}
	maps.Copy(req.Header, refresh)
	r.asSent = false

	// A validator can miss a change within its second, so a purge does without.
	if r.canReuse(old) && old.Status == http.StatusOK && !found.purged && r.learned == "" {
		conditional := req.Clone(req.Context())
		maps.Copy(conditional.Header, httpcache.Validators(old.Header))
		if d, err := r.ask(ctx, conditional, header, old, asOf); !errors.Is(err, errUnconfirmed) {
			return d, err
		}
		r.close()
	}
	return r.ask(ctx, req, header, old, asOf)
}

// supersedes reports whether the origin's own cache may hold what a render is
// meant to replace. Headers that get past that cache may get past a login too,
// as they do in Next.js. So a URL that turned strangers away, with a redirect or
// a reply that could not be stored, is never asked with them.
func (r *renderer) supersedes(ctx context.Context, found sighting) bool {
	if found.entry == nil || found.entry.meta.Kind == ddbmodel.KindVary {
		plain := r.withVariant("")
		plain.key.Query = ""
		if r.forced || found.down || plain.key == r.key {
			return r.forced
		}
		// An origin may keep one page for every query and variant of a path.
		if found, _, _ = r.c.look(ctx, plain, ddbmodel.Parts{Head: true}); !found.purged {
			return false
		}
	}
	return found.entry.meta.Kind == ddbmodel.KindPage && found.entry.meta.Status/100 != 3 &&
		found.entry.meta.Header["X-Middleware-Rewrite"] == nil
}

// canReuse reports whether old's body can serve a new generation.
func (r *renderer) canReuse(old *ddbmodel.Meta) bool {
	return old != nil && old.Kind == ddbmodel.KindPage && !r.bodyLost && !bodyIsOld(old, r.c.now())
}

// visitorRequest returns the visitor's request as a miss sends it. A header that
// a miss leaves off still goes if it is keyed, as it does in every later render.
func (r *renderer) visitorRequest(keyed http.Header) *http.Request {
	r.asSent = true
	header := keyed.Clone()
	maps.Copy(header, httpcache.MissHeader(r.visitor.Header))
	return r.request(r.visitor.Context(), header)
}

// request returns a GET of the page, with nothing of any visitor's but header.
func (r *renderer) request(ctx context.Context, header http.Header) *http.Request {
	return (&http.Request{
		Method: http.MethodGet, URL: r.url(), Host: r.tenant.addr, RequestURI: r.key.URL(),
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Header: header, Body: http.NoBody,
	}).WithContext(ctx)
}

// ask makes one request of the origin, and a draft of its reply. Selecting
// holds the request headers that the reply's Vary refers to.
func (r *renderer) ask(ctx context.Context, req *http.Request, selecting http.Header, old *ddbmodel.Meta, asOf int64) (*draft, error) {
	d, took, err := r.fetch(ctx, req, old)
	switch {
	case errors.Is(err, errPersonal), errors.Is(err, errUnconfirmed), errors.Is(err, errNoMemory):
		r.c.cfg.Observe(Event{Kind: EventRender, OriginTime: took})
		return nil, err
	case err != nil && ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case err != nil:
		r.c.cfg.Observe(Event{Kind: EventRenderFailure, OriginTime: took})
		return nil, originError{err}
	}
	r.c.cfg.Observe(Event{Kind: EventRender, OriginTime: took})
	d.meta.AsOf, d.meta.RenderTime = asOf, took
	return r.place(ctx, d, selecting), nil
}

// fetch is the part of a render that has a timeout and takes one of the slots.
func (r *renderer) fetch(ctx context.Context, req *http.Request, old *ddbmodel.Meta) (d *draft, took time.Duration, err error) {
	timeout := fmt.Errorf("%w of %v", errRenderTimeout, r.c.cfg.RenderTimeout)
	ctx, cancel := context.WithTimeoutCause(ctx, r.c.cfg.RenderTimeout, timeout)
	defer cancel()
	if r.c.renders.Acquire(ctx, 1) != nil {
		return nil, 0, fmt.Errorf("all %d render slots were busy: %w", r.c.cfg.MaxRenders, context.Cause(ctx))
	}
	defer r.c.renders.Release(1)

	start := r.c.now()
	if r.reply, err = r.c.call(ctx, r.origin, req); err == nil {
		d, err = r.draft(ctx, req, old)
	}
	if r.reply != nil {
		r.reply.detach() // a visitor may want the rest of it, for however long
	}
	return d, max(r.c.now().Sub(start), 0), err // the clock may have been set back
}

// place returns the draft for the page whose lease is held. If the reply's Vary
// shows that it belongs to a variant, it is published there first, and the page
// is left with the Vary alone, to lead requests to it.
func (r *renderer) place(ctx context.Context, d *draft, selecting http.Header) *draft {
	if d.meta.Kind != ddbmodel.KindPage {
		return d
	}
	variant, ok := r.rule.variant(d.meta.Vary, selecting)
	if ok && variant == r.key.Variant {
		return d
	}
	if ok && d.hasBody {
		home := r.withVariant(variant)
		d.meta.Key = home.key
		// No row of the variant was known before the origin was called, so if it
		// has one, that may be the newer, and stays. It may also be far older, so
		// visitors get it only as they would any stored page.
		j := &job{
			address: home, pinned: true, looked: true, desperate: true,
			render: func(context.Context, sighting, int64) (*draft, error) { return d, nil },
		}
		if e, _ := r.c.fill(ctx, j); j.draft != nil {
			r.variant = e
		}
	}
	pointer := r.newMeta(ddbmodel.KindVary)
	pointer.Vary, pointer.AsOf = d.meta.Vary, d.meta.AsOf
	pointer.Expires = expiry(&pointer)
	return &draft{meta: pointer}
}

// release gives back the room of a body that is no longer needed.
func (r *renderer) release() {
	if r.holding != "" {
		r.c.budget.release(r.holding)
		r.holding = ""
	}
}

func (r *renderer) close() {
	if r.reply != nil {
		r.reply.close()
		r.reply = nil
	}
	r.release()
}
