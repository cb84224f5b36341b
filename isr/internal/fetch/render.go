package fetch

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/regen/regen/internal/entity"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/store"
)

// Replies that call for another request.
var (
	errUnconfirmed = errors.New("the 304 is about a body other than the stored one")
	errUnrefreshed = errors.New("strangers may have the page, so it can be asked for past the origin's cache")
	errMislaid     = errors.New("the 404 is from another release")
)

// Render asks the origin, and returns what is to be published. If ctx ends once
// the reply has begun, its visitor can still read the rest.
func (r *Request) Render(ctx context.Context, st *store.Store, o policy.Occasion) (policy.Draft, error) {
	o.Visitor, o.Learned, o.Forget = r.order.Visitor != nil, r.order.Learned != "", r.order.Forget
	o.Stranger, o.NoBody = o.Visitor && !r.order.Certified && !o.Page.Identifies(r.order.Visitor), o.NoBody || r.order.NoBody
	for x := policy.Ask(o, r.f.env.Now()); ; r.reply = nil {
		d, err := r.ask(ctx, st, x)
		switch {
		case errors.Is(err, errUnconfirmed):
			x.Conditional = false
		case errors.Is(err, errUnrefreshed):
			x.Refresh = policy.RefreshNow
		case errors.Is(err, errMislaid):
		default:
			return d, err
		}
		r.Close()
	}
}

// ask makes one request within a slot and the render timeout, and says whose
// fault it was if no draft came of it.
func (r *Request) ask(ctx context.Context, st *store.Store, x policy.Exchange) (d policy.Draft, err error) {
	f := r.f
	bounded, cancel := context.WithTimeoutCause(ctx, f.env.RenderTimeout, errTimeout)
	defer cancel()
	start := f.env.Now()
	if f.slots.Acquire(bounded, 1) != nil {
		err = f.timedOut(fmt.Sprintf("%s, as none of the %d render slots came free", policy.NoReply, f.MaxRenders))
	} else {
		defer f.slots.Release(1)
		start = f.env.Now()
		d, err = r.exchange(bounded, st, x)
	}

	event := instance.Render
	switch {
	case err == nil && httpcache.Failed(r.reply.Status): // an error that may be reused
		event = instance.RenderFailure
		f.env.Log.WarnContext(ctx, "render failed", "page", x.Page.Key.URL(), "error", fmt.Sprint("status ", r.reply.Status))
	case err == nil, errors.Is(err, errUnconfirmed), errors.Is(err, errUnrefreshed), errors.Is(err, errMislaid):
	case errors.Is(err, store.ErrNoMemory):
		r.reason = policy.NoMemory
	case ctx.Err() != nil:
		r.reason = policy.Unpublished
		return d, context.Cause(ctx)
	case errors.Is(err, errTimeout):
		r.reason, event, err = policy.OriginTimeout, instance.RenderFailure, OriginError{err}
	default:
		r.reason, event, err = policy.OriginFailed, instance.RenderFailure, OriginError{err}
	}
	f.env.Observe(event, max(f.env.Now().Sub(start), 0)) // the clock may have been set back
	return d, err
}

// exchange sends the request, shows the reply to its visitor, and reads as much as the store needs.
func (r *Request) exchange(ctx context.Context, st *store.Store, x policy.Exchange) (policy.Draft, error) {
	asked := r.header(x)
	rep, err := r.call(ctx, r.build(x, asked))
	if err != nil {
		return policy.Draft{}, err
	}
	r.reply = rep
	defer rep.body.unkeep()
	if x.Orphaned(rep.Reply) && st.CurrentRelease(ctx, x.Page.Key) != "" {
		d := x.Keep(rep.Received)
		rep.Status, rep.Header = http.StatusNotModified, http.Header{} // as its own build would have said
		rep.Meta, rep.Asked, r.reason = d.Meta(), asked, ""
		return d, nil
	}
	if r.tries++; r.f.Mislaid(ctx, st, x.Page, rep.Status, rep.Header, r.tries) {
		return policy.Draft{}, errMislaid
	}
	renewal := rep.Status == http.StatusNotModified && x.Conditional
	if renewal && !httpcache.Confirms(x.Old.Header, rep.Header) {
		return policy.Draft{}, errUnconfirmed
	}

	d, why := x.Admit(rep.Reply, asked)
	if r.Refreshes() {
		var again bool
		if d, again = x.AsksAgain(d, rep.Header, r.order.Visitor); again {
			return d, errUnrefreshed
		}
	}
	if why == "" && httpcache.Length(rep.Header) > r.f.MaxBodyBytes && !renewal {
		d, why = x.Marker(policy.TooLarge, rep.Reply), policy.TooLarge
	}
	rep.Reason, rep.Meta, rep.Asked, rep.Carried = why, d.Meta(), asked, x.Carries
	if r.reason = why; x.Visitor {
		r.announce()
	}
	switch {
	case why == policy.OriginFailed:
		return d, fmt.Errorf("status %d", rep.Status)
	case why != "" || renewal:
		return d, nil
	}
	return r.fill(ctx, st, x, d)
}

// fill reads the reply's body into d, or returns the marker that says why not.
func (r *Request) fill(ctx context.Context, st *store.Store, x policy.Exchange, d policy.Draft) (policy.Draft, error) {
	rep, key := r.reply, store.ObjectKey(x.Page.Key, r.f.env.Token())
	plain, err := r.read(ctx, st, key)
	switch {
	case errors.Is(err, entity.ErrTooLarge):
		r.reason = policy.TooLarge
	case errors.Is(err, entity.ErrUnknownEncoding):
		r.reason = policy.UnknownEncoding
	case errors.Is(err, errTimeout):
		return d, r.f.timedOut("the body did not end")
	case err != nil:
		rep.broken = ctx.Err() == nil && !errors.Is(err, store.ErrNoMemory)
		return d, err
	default:
		d, r.reason = x.Fill(d, rep.Reply, plain, key, r.f.env.Now())
		if body, _ := d.Body(); body != nil && rep.Header["Content-Encoding"] == nil {
			rep.body.replace(body.Plain()) // so that a slow visitor keeps one copy alive, not two
			st.Shrink(key, d.Meta().Body.Size)
		}
		if x.Visitor && r.reason == "" {
			r.drafts <- d
		}
		return d, nil
	}
	return x.Marker(r.reason, rep.Reply), nil
}

// read returns the reply's decoded body. One that proves large is read on only
// within the room that the budget has for it.
func (r *Request) read(ctx context.Context, st *store.Store, key string) ([]byte, error) {
	body, encoding := r.reply.body, strings.Join(r.reply.Header["Content-Encoding"], ",")
	upTo := func(limit int64) ([]byte, error) {
		raw, err := body.whole(ctx, limit)
		if err != nil {
			return nil, err
		}
		return entity.Decode(encoding, raw, limit)
	}
	limit := r.f.MaxBodyBytes
	plain, err := upTo(min(store.SmallBody, limit))
	if !errors.Is(err, entity.ErrTooLarge) || limit <= store.SmallBody {
		return plain, err
	}
	// A body of unknown length takes room as it grows. An operator's request waits for
	// all that it could need, but no other does: slow visitors may have that room.
	room, waiting := limit, ctx
	if r.order.Visitor != nil || r.order.Hinted {
		var cancel context.CancelFunc
		waiting, cancel = context.WithTimeout(ctx, r.f.env.StoreTimeout)
		defer cancel()
		room = min(2*store.SmallBody, limit)
	}
	if body.declared > 0 && encoding == "" {
		room = body.declared
	}
	if err := st.Hold(waiting, key, room); err != nil {
		return nil, err
	}
	body.onFree(func() { st.Release(key) })
	for {
		if plain, err = upTo(room); !errors.Is(err, entity.ErrTooLarge) || room == limit {
			return plain, err
		}
		if room += min(room, limit-room); !st.Grow(key, room) {
			return nil, store.ErrNoMemory
		}
	}
}
