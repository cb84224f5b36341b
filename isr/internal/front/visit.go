package front

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/entity"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/identity"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/route"
	"github.com/regen/regen/isr/internal/store"
)

// visit is one visitor's request. It is passed by value, so that a hit allocates nothing for it.
type visit struct {
	*Front
	w      http.ResponseWriter
	r      *http.Request
	origin http.Handler

	page    route.Page // of no variant
	wishes  httpcache.Wishes
	arrived time.Time
	waited  waiting
}

// serve is a visit. Most end in the first round. A step that does not answer
// returns what is there now: another variant, say, or the page that was awaited.
func (v visit) serve() {
	if why := v.bypass(); why != "" {
		if !v.wishes.OnlyIfCached || !v.declined() {
			v.own(store.Sighting{}, why, nil)
		}
		return
	}
	s := v.find(v.arrived, nil)
	for answered := false; !answered; v.waited.rounds++ {
		if !s.Servable() && v.declined() {
			return
		}
		switch step := policy.Plan(v.facts(s)); step {
		case policy.Serve:
			s, answered = v.stored(s)
		case policy.Pass:
			v.pass(s)
			return
		case policy.Guess, policy.Scout, policy.Share:
			// One visitor in the fleet asks the origin, and the others wait for them.
			switch lead, news := v.elect(s, step, &v.waited); {
			case lead == nil:
				s, answered = v.collect(s, news)
			case step == policy.Share:
				s, answered = v.share(s, lead)
			default:
				v.scout(s, step, lead)
				return
			}
		}
	}
}

// recall is the part of serve that needs nothing but a fresh, small page in memory. It never
// waits, so a server that is told to stop has no request in hand that it has yet to take on.
func (v visit) recall() {
	if v.bypass() != "" {
		return
	}
	s := v.wanted(v.Store.Recall(v.page, v.r.Header, v.arrived), v.arrived)
	if s.State == policy.Fresh && s.Meta().Body.Size <= store.SmallBody {
		v.stored(s)
	}
}

// A refusal is the answer to a request that names no page.
type refusal struct {
	status       int
	detail, text string
}

var (
	unknownHost = &refusal{http.StatusMisdirectedRequest, "unknown-host", "this host is not served here"}
	urlTooLong  = &refusal{http.StatusRequestURITooLong, "url-too-long", fmt.Sprintf("the URL is over the limit of %d bytes", route.MaxURL)}
)

// locate finds out what the visitor asks for.
func (v *visit) locate() *refusal {
	t := v.Site.Serving(v.r.Host)
	if t == nil {
		return unknownHost
	}
	var ok bool
	if v.page, ok = v.Site.Locate(t, v.r.URL); !ok {
		return urlTooLong
	}
	if v.arrived = v.Env.Now(); v.HonorDirectives && httpcache.Safe(v.r.Method) {
		v.wishes = httpcache.ParseWishes(v.r.Header)
	}
	return nil
}

func (v visit) bypass() policy.Reason {
	r := v.r
	return policy.Bypass(policy.Request{Method: r.Method, Path: r.URL.Path, Pattern: r.Pattern, Header: r.Header, HasBody: r.ContentLength != 0, NoStore: v.wishes.NoStore}, v.page.Rule)
}

// find returns the page that suits the visitor. News, if not nil, is newer than memory may have.
func (v visit) find(now time.Time, news *store.Entry) store.Sighting {
	return v.wanted(v.Store.Find(v.r.Context(), v.page, v.r.Header, now, news), now)
}

// wanted returns s as missing if the visitor has asked for a newer page.
func (v visit) wanted(s store.Sighting, now time.Time) store.Sighting {
	if m := s.Meta(); s.Servable() && !v.wishes.Accepts(policy.Age(m, now), m.Lifetime) {
		s.Judgement = policy.Judgement{State: policy.Missing, Reason: policy.ByRequest, Purged: s.Purged}
	}
	return s
}

// declined ends the visit of one who will not wait for the origin.
func (v visit) declined() bool {
	const statusClientClosed = 499 // as nginx logs it
	switch err := v.r.Context().Err(); {
	case errors.Is(err, context.Canceled): // one who only closed their side must not read an empty 200
		v.respond(statusClientClosed, httpcache.Outcome{Label: httpcache.Miss, Detail: "cancelled"}, "the request was cancelled")
	case err != nil:
		v.fail(http.StatusGatewayTimeout, httpcache.Outcome{Label: httpcache.Miss}, policy.OriginTimeout)
	case v.wishes.OnlyIfCached:
		v.respond(http.StatusGatewayTimeout, httpcache.Outcome{Label: httpcache.Miss, Detail: "only-if-cached"}, "the page is not stored")
	default:
		return false
	}
	return true
}

// facts gathers what a plan is made from. A hit needs none but the first.
func (v visit) facts(s store.Sighting) policy.Visit {
	if s.Servable() {
		return policy.Visit{Judgement: s.Judgement}
	}
	const maxRounds = 8
	m, now := s.Meta(), v.Env.Now()
	guessed, polled := v.guessed(now)
	return policy.Visit{
		Judgement: s.Judgement, Visitor: v.visitor(s.Page),
		Replacing:      policy.HoldsPage(m, now),
		PersonalMarker: m != nil && m.Personal,
		Promising:      m != nil && s.Entry.Local && m.Kind == ddbmodel.KindVary,
		WasDynamic:     m != nil && m.Kind == ddbmodel.KindPass && s.Rule.Declares() && m.Policy == s.Rule.Version && !policy.Reason(m.Reason).Failed(),
		Guessed:        guessed,
		Polled:         polled,
		Waited:         v.waited.forAnother,
		LetGo:          v.waited.letGo,
		WaitedEnough:   v.waited.inVain || v.waited.rounds >= maxRounds,
	}
}

func (v visit) visitor(p route.Page) policy.Visitor {
	h := v.r.Header
	return policy.Visitor{
		Identified: p.Identifies(h) || identity.Certified(v.r),
		Head:       v.r.Method == http.MethodHead, Ranged: entity.WantsRange(v.r),
		Navigates: httpcache.Navigates(h), Scripted: httpcache.Scripted(h), Withholds: httpcache.Withholds(h),
		Unframed: v.r.Proto == "HTTP/1.0", Trimmed: p.Trims(v.r.URL.RawQuery),
	}
}
