package front

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/regen/regen/internal/entity"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/identity"
	"github.com/regen/regen/internal/peek"
	"github.com/regen/regen/isr/internal/fetch"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/protocol"
	"github.com/regen/regen/isr/internal/store"
)

// atOnce is how soon after its header a body must end, to be sent as the page.
const atOnce = 50 * time.Millisecond

// share makes the shared request. The protocol takes its reply to the store on
// a goroutine of its own, so the visitor and the publish do not wait for each other.
func (v visit) share(s store.Sighting, l *lead) (_ store.Sighting, answered bool) {
	req := v.Fetcher.Request(fetch.Order{Origin: v.origin, Visitor: v.r.Header, Certified: identity.Certified(v.r), NoBody: s.Reason == policy.BodyLost})
	defer req.Close()
	var made *store.Entry
	var err error
	settled := instance.Spawn(func() {
		defer req.Settle()
		defer l.flight.End(nil, nil)
		ctx, cancel := instance.Detach(v.r.Context())
		defer cancel()
		made, err = l.Fill(ctx, req)
		v.tell(s, l, made, err)
	})
	defer settled()

	reply := req.Await(v.inform)
	if reply != nil && req.Shaped(s.Page) {
		defer func() { settled(); v.notice(reply.Status, reply.Header).wait() }()
	}
	facts, how := v.shared(s, reply), missed(s)
	delivery := policy.Deliver(facts)
	if delivery == policy.Stream && v.drags(reply) {
		v.relay(s, reply, facts, how)
		return s, true
	}
	if delivery == policy.Stream && l.Live() && v.early(s, req, reply, facts, settled) {
		return s, true
	}
	if delivery == policy.Stream || delivery == policy.Await {
		settled()
		facts.Reason, facts.Cut = req.Reason(), reply != nil && reply.Broken()
		if errors.Is(err, protocol.ErrLeaseLost) {
			if next, answered := v.successor(); answered || reply == nil {
				return next, answered
			}
		}
		if facts.Reason == "" && made != nil {
			return v.rendered(made, reply, facts, how)
		}
		if facts.Reason = cmp.Or(facts.Reason, policy.Unpublished); errors.Is(err, context.DeadlineExceeded) {
			facts.Reason = policy.OriginTimeout
		}
		delivery = policy.Deliver(facts)
	}

	if delivery == policy.Relay {
		v.relay(s, reply, facts, because(how, facts.Reason))
		return s, true
	}
	switch req.Close(); {
	case delivery == policy.OldPage && v.oldPage(s), v.declined():
	case delivery == policy.AskOwn, delivery == policy.OldPage && facts.Storable && !facts.Cut: // whose body is not to be had
		v.own(s, facts.Reason, nil)
	default:
		v.fail(policy.ErrorStatus(facts), how, facts.Reason)
	}
	return s, true
}

// successor serves the page of whoever took over the lease, if that can be had.
func (v visit) successor() (_ store.Sighting, answered bool) {
	v.waited.rounds++
	s := v.find(v.Env.Now(), nil)
	if s.State != policy.Fresh {
		return s, false
	}
	return v.stored(s)
}

// tell passes on what a lead's shared request made: to its waiters first.
func (v visit) tell(s store.Sighting, l *lead, made *store.Entry, err error) {
	if !errors.Is(err, fetch.ErrOrigin) && !errors.Is(err, store.ErrNoMemory) {
		err = nil // they can do better than ask for themselves
	}
	if made == nil {
		l.flight.End(nil, err)
		return
	}
	v.learn(s, made.Meta.Status, policy.Reason(made.Meta.Reason))
	l.flight.End(made, err)
	v.forget(s, made.Unnamed, made.Meta.AsOf).wait()
}

// shared gathers what a reply's header shows. Reply is nil if there was none.
func (v visit) shared(s store.Sighting, reply *fetch.Reply) policy.Shared {
	facts := policy.Shared{Visitor: v.visitor(s.Page), Replacing: policy.HoldsPage(s.Meta(), v.Env.Now()), Cover: s.Cover}
	if reply != nil {
		facts.Status, facts.Header, facts.Carried = reply.Status, reply.Header, reply.Carried
		facts.Reason, facts.Storable = reply.Reason, reply.Reason == ""
		facts.Suits = policy.Suits(s.Page, reply.Header, reply.Asked, v.r.Header)
	}
	return facts
}

// drags reports whether a body does not end at once. As in every wait, the instance's clock decides.
func (v visit) drags(reply *fetch.Reply) bool {
	for !reply.Ends(atOnce) {
		if !instance.Within(v.Env.Now(), reply.Received, atOnce/2) {
			return true
		}
	}
	return false
}

// rendered gives the visitor the page that their request made, whatever has been
// purged since: it was asked for after they came. But it may be another variant.
func (v visit) rendered(made *store.Entry, reply *fetch.Reply, facts policy.Shared, how httpcache.Outcome) (_ store.Sighting, answered bool) {
	if variant, ok := v.page.Rule.Variant(made.Meta.Vary, v.r.Header); !ok || variant != made.Meta.Key.Variant {
		return v.find(v.Env.Now(), made), false
	}
	s := store.Sighting{Page: v.page.WithVariant(made.Meta.Key.Variant), Entry: made}
	v.Store.Assess(v.r.Context(), &s, v.Env.Now())
	a := alone{cookiesFor(facts), s.Purged}
	if how.Stored = !made.Local; reply.Status == http.StatusNotModified {
		return v.send(s, how, a)
	}
	v.write(made, how, a) // the request still holds its body's room
	return s, true
}

// cookiesFor returns the reply's cookies, unless they could end a session of the visitor's.
func cookiesFor(facts policy.Shared) []string {
	if facts.Identified {
		return nil
	}
	return facts.Header["Set-Cookie"]
}

// relay streams a shared reply to the visitor whose request it was.
func (v visit) relay(s store.Sighting, reply *fetch.Reply, facts policy.Shared, how httpcache.Outcome) {
	h := reply.Header.Clone()
	if facts.Reason == "" {
		page := v.Store.Present(s.Page, &reply.Meta)
		page.CDNTTL = v.Store.UntaggedTTL() // a purge may pass through a CDN before the body has
		h = entity.Announce(page, reply.Header, v.Env.Now())
	} else {
		v.restrict(h)
	}
	if facts.Unframed && httpcache.Length(h) < 0 {
		httpcache.Privatize(h) // a cache in front would keep it though it were cut
	}
	delete(h, "Set-Cookie")
	httpcache.Overlay(v.w.Header(), h)
	how.Write(v.w.Header())
	v.count(how, 0)
	if entity.Relay(v.personalizing(alone{cookies: cookiesFor(facts)}), v.r, reply.Status, reply.Body(v.r.Context())) != nil {
		peek.Abort(v.w)
	}
}

// inform passes on a 1xx reply, such as early hints.
func (v visit) inform(status int, h http.Header) {
	if status <= http.StatusSwitchingProtocols || !v.r.ProtoAtLeast(1, 1) {
		return
	}
	defer peek.Snapshot(v.w.Header())()
	delete(h, "Set-Cookie")
	httpcache.Overlay(v.w.Header(), h)
	v.w.WriteHeader(status)
}
