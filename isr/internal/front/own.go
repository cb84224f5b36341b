package front

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/regen/regen/internal/entity"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/peek"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/store"
)

// own gives the origin the visitor's own request, and the visitor its reply, or
// s's page if that covers a failure. Why is the reason for a bypass, or "" for a miss.
// Heard, if not nil, first learns what the reply's header shows, and may give a later reason.
func (v visit) own(s store.Sighting, why policy.Reason, heard func(policy.Own) policy.Reason) {
	how := missed(s)
	if why != "" {
		how = bypassed(why)
	}
	h, asked := v.w.Header(), v.Env.Now()
	outer := h.Clone()
	var noticed sending
	defer func() { noticed.wait() }()
	label := func(status int) (pass bool) {
		httpcache.Canonicalize(h)
		noticed = v.notice(status, h)
		var o policy.Own
		if s.Rule != nil { // the store has a part in it
			o = v.assess(s, httpcache.Reply{Status: status, Header: peek.Added(outer, h), Requested: asked, Received: v.Env.Now()})
		}
		if heard != nil && v.r.Context().Err() == nil {
			why = cmp.Or(heard(o), why)
			how.Detail = cmp.Or(string(why), how.Detail)
		}
		if !httpcache.Safe(v.r.Method) {
			v.invalidate(status, h)
		}
		if why.Private() || o.Private() {
			httpcache.Privatize(h)
		}
		v.restrict(h)
		how.Write(h)
		v.count(how, 0)
		return true
	}

	if !policy.HoldsPage(s.Meta(), asked) {
		v.persist(heard != nil, outer, label)
		return
	}
	var patience time.Duration // with a page to fall back on, there is a limit to waiting
	if s.Cover != policy.CoversNothing {
		patience = v.Env.RenderTimeout
	}
	accept := func(status int) bool { return (!httpcache.Failed(status) || !s.Cover.Covers(status)) && label(status) }
	if !peek.Try(v.origin, v.w, v.request(heard != nil), patience, accept) && (s.Cover == policy.CoversNothing || !v.oldPage(s)) {
		v.fail(http.StatusGatewayTimeout, how, policy.OriginFailed)
	}
}

// request returns the visitor's request for the origin. It is a copy, as middleware often
// takes off a credential that it has checked. If its reply must be seen, it opens no tunnel.
func (v visit) request(watched bool) *http.Request {
	r := v.r.Clone(v.r.Context())
	maps.DeleteFunc(r.Header, func(name string, _ []string) bool { return httpcache.Reserved(name) })
	if watched && strings.HasPrefix(r.Header.Get("Upgrade"), "h2") {
		delete(r.Header, "Upgrade")
	}
	entity.RestoreIfMatch(r.Header)
	return r
}

// persist sends an own request, and again while it is answered 404 by an instance of
// another release. Outer is the reply's header before the origin has had it.
func (v visit) persist(watched bool, outer http.Header, label func(status int) (pass bool)) {
	h, repeatable := v.w.Header(), (v.r.Method == http.MethodGet || v.r.Method == http.MethodHead) && v.r.ContentLength == 0
	for tries := 1; ; tries++ {
		w := peek.New(v.w, func(status int) bool {
			mislaid := repeatable && v.Fetcher.Mislaid(v.r.Context(), v.Store, v.page, status, h, tries)
			return !mislaid && label(status)
		})
		if v.origin.ServeHTTP(w, v.request(watched)); w.Finish() {
			return
		}
		clear(h)
		maps.Copy(h, outer.Clone())
	}
}

// restrict tells caches in front what they may do with a reply that is not stored,
// and takes off what was for regen alone.
func (v visit) restrict(h http.Header) {
	httpcache.HideTags(h)
	if v.page.Rule.Identity.Issues(h) {
		httpcache.Privatize(h)
	}
	httpcache.Restrict(h, v.page.Rule.Identity.Names(v.r), v.Store.UntaggedTTL())
	v.page.Rule.AddVary(h, nil)
}

// pass makes the own request of a visitor who has nothing to wait for. If its
// reply shows that things have changed, a hint asks for a shared one.
func (v visit) pass(s store.Sighting) {
	var why policy.Reason
	if s.State == policy.Passed {
		why = s.Reason
	}
	var hinted sending
	defer func() { hinted.wait() }() // even after a panic
	v.own(s, why, func(o policy.Own) policy.Reason {
		if s.Entry == nil && httpcache.Absent(o.Status) {
			v.learn(s, o.Status, o.Reason)
		}
		switch v.follow(o) {
		case policy.Remark:
			hinted = instance.Spawn(func() { v.Protocol.Remark(context.WithoutCancel(v.r.Context()), s.Page, o.Sign) })
		case policy.HintRender:
			hinted = v.hint(s, o.Variant, nil)
		case policy.HintForget:
			hinted = v.forget(s, o.Unnamed, v.Store.Issued())
		}
		return ""
	})
	hinted.after(v.w)
}

// scout makes the own request of a page's first visitor, while others wait to
// hear whether they should too. They wait only for its header, and not for long:
// it may be a long poll, and a shared request can tell them as much.
func (v visit) scout(s store.Sighting, step policy.Step, l *lead) {
	heard := make(chan policy.Own, 1)
	defer instance.Spawn(func() {
		ctx := context.WithoutCancel(v.r.Context())
		letGo := func(e *store.Entry) {
			l.End(ctx)
			l.flight.End(e, nil)
		}
		defer letGo(nil)
		var o policy.Own
		select {
		case o = <-heard:
		case <-time.After(min(time.Second, v.Protocol.Beat())):
			letGo(nil)
			if o = <-heard; o.Status == 0 || o.Reason == "" || step == policy.Guess {
				l.Turn = v.Protocol.Alone(s)
			} else if turn, _, _ := v.Protocol.Take(ctx, s); turn != nil {
				l.Turn = turn
			} else {
				return
			}
		}
		if o.Status == 0 {
			return // there was no reply
		}
		s.Entry = l.Mark(ctx, o.Sign)
		v.learn(s, o.Status, o.Reason)
		if letGo(s.Entry); v.follow(o) == policy.HintRender {
			v.hint(s, o.Variant, nil).wait()
		}
	})()
	defer close(heard)

	v.own(s, "", func(o policy.Own) policy.Reason {
		o.Personal = o.Particular()
		heard <- o
		return cmp.Or(o.Reason, policy.Personal)
	})
	_ = http.NewResponseController(v.w).Flush() // they need not wait for the marker
}

// assess gathers what the header of an own reply shows.
func (v visit) assess(s store.Sighting, head httpcache.Reply) policy.Own {
	o := policy.Own{
		Sign: policy.Assess(s.Page, v.r.Header, head, v.Fetcher.MaxBodyBytes), Visitor: v.visitor(s.Page),
		Ruled: s.Rule.Declares(), KeptByVary: s.Entry == nil && s.Reason == policy.ByVary,
		Down: s.Down, WaitedEnough: v.waited.inVain, SetsCookie: head.Header["Set-Cookie"] != nil,
		LargeForAll: s.Reason == policy.TooLarge && !s.Meta().Personal,
		Outlasts:    head.Received.Sub(head.Requested) >= v.Env.RenderTimeout && policy.RunningOut(s.Meta(), head.Received),
	}
	if o.KeptByVary {
		o.Unnamed = policy.Unnamed(v.r.Header, head.Header)
	}
	return o
}

// follow picks the sequel of an own reply, once the streaks have counted it.
func (v visit) follow(o policy.Own) policy.Sequel {
	o.Guessed, _ = v.guessed(v.Env.Now())
	return policy.Follow(o)
}
