package policy

import (
	"net/http"
	"strings"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr/internal/route"
)

// Request is what can keep a request from the store, beside its rule.
type Request struct {
	Method, Path string
	Pattern      string // of the ServeMux route that has already matched it
	Header       http.Header
	HasBody      bool
	NoStore      bool // it says so, and is to be honoured
}

// Bypass says why a request cannot be answered from the store, or "" if it can.
func Bypass(r Request, rule *route.Rule) Reason {
	switch h := r.Header; {
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		return ByMethod
	case r.HasBody:
		return ByBody
	case rule.Bypass:
		return ByRule
	case h["Authorization"] != nil:
		return ByAuthorization
	case h["Upgrade"] != nil && !strings.HasPrefix(h.Get("Upgrade"), "h2"): // an offer of HTTP/2 can be ignored
		return ByUpgrade
	case !strings.HasPrefix(r.Path, "/") || route.HasDotSegment(r.Path):
		return ByPath
	case strings.Contains(strings.TrimSuffix(r.Pattern, "{$}"), "{"):
		return ByRouter // a shared request would lack the path's values
	case r.NoStore:
		return ByNoStore
	case rule.Identity.Bypasses(h):
		return ByCookie
	}
	return ""
}

// Visitor is what matters about a visitor who has no page to get.
type Visitor struct {
	Identified bool // they say more of who they are than the key does
	Head       bool
	Ranged     bool
	Navigates  bool // a browser has followed a link
	Scripted   bool // a script is asking, as for a long poll
	Unframed   bool // over HTTP/1.0, where a cut body looks whole
	Trimmed    bool // their query has more than tracking that the key leaves out
	Withholds  bool // their Connection header keeps another from the origin
}

// Particular reports whether a shared reply could not be their answer, unless it became a page.
func (v Visitor) Particular() bool { return v.Identified || v.Ranged || v.Head || v.Trimmed }

// Visit is how things stand for a visitor.
type Visit struct {
	Judgement
	Visitor
	Replacing      bool // the row holds a page
	PersonalMarker bool // the row is a marker that an own request left
	WasDynamic     bool // under a rule, the row is a marker, though it may not bind them
	Promising      bool // an own reply has just looked storable
	Guessed        bool // its neighbours were not storable
	Polled         bool // and some were long polls
	Waited         bool // for another's request
	LetGo          bool // which let go with nothing to show
	WaitedEnough   bool // for a whole render timeout, or for a request that failed
}

// A Step is what is done next for a visitor.
type Step int

// The steps.
const (
	Serve Step = iota // the stored page
	Pass              // their own request, with no lease and no write
	Guess             // the same, but the instance's other visitors wait for its header
	Scout             // their own request, under the lease
	Share             // the shared request, under the lease
)

// Servable reports whether a visitor gets the stored page, whoever they are.
func (j Judgement) Servable() bool {
	return j.State == Fresh || j.State == Stale || j.Rest == RestOnPage
}

// Plan picks a visitor's next step.
func Plan(v Visit) Step {
	switch {
	case v.Servable():
		return Serve
	case v.State == Passed && (!v.PersonalMarker || v.Particular() || v.Waited): // a stranger's page may differ
		return Pass
	case v.Rest == RestOnOwn, v.WaitedEnough, v.Withholds:
		return Pass
	case v.Replacing:
		return Share
	case v.Head: // as a GET, a link checker's HEAD would use up a link that works once
		return Pass
	case v.LetGo && (v.Polled && (v.Identified || !v.Navigates) || v.Identified && v.Scripted) && !v.Promising: // a shared poll could be as long
		return Pass
	case v.Waited, v.Promising:
		return Share
	case v.Guessed:
		return Guess
	case v.Particular(), v.WasDynamic: // by its key alone, a dynamic page would not be theirs
		return Scout
	}
	return Share
}

// Awaited reports whether a page that has just come is the answer for one who
// waited for it, whatever its lifetime. Horizon is the last purge that was known
// when they arrived; one that came later does not concern them.
func Awaited(m *ddbmodel.Meta, j Judgement, horizon int64, arrived, now time.Time, longestRender time.Duration) bool {
	// An older one was in the table all along, unknown to this instance.
	justRendered := m.Kind == ddbmodel.KindPage && now.Sub(m.Generated) < longestRender
	// So may one have been that had run out when they came, which a POST would not have purged.
	tooLate := !Row{m, j}.Servable() && arrived.After(m.Generated) && Age(m, arrived) >= m.Lifetime
	return justRendered && !tooLate && !Spent(m) && (!j.Purged || m.AsOf >= horizon)
}

// Shared is what is known so far of the shared request that a visitor led.
type Shared struct {
	Visitor
	Replacing, Carried bool
	Cover              Cover

	Status   int // 0 if there was no reply
	Header   http.Header
	Suits    bool   // it varies on nothing in which the visitor differs
	Storable bool   // by its header
	Cut      bool   // its body will not be whole
	Reason   Reason // why it did not become a page; "" while it may
}

// A Delivery is what that visitor gets.
type Delivery int

// The deliveries.
const (
	Stream  Delivery = iota // the page once it is published, or if that is slow, the reply as it comes
	Await                   // the page once it is published
	Relay                   // the reply, though it is not stored
	AskOwn                  // the reply to their own request
	OldPage                 // the page that was to be replaced
	Error                   // a 502 or 504
)

// Deliver picks what the visitor who led a shared request gets.
func Deliver(s Shared) Delivery {
	setsCookie := s.Header["Set-Cookie"] != nil
	// A member cannot have a page that turns out to belong with its cookie.
	asGoodAsPage := s.Storable && s.Suits && s.Status != http.StatusNotModified && !s.Ranged && (!s.Identified || !setsCookie)
	switch {
	case s.Reason == "" && asGoodAsPage && s.Header["Content-Encoding"] == nil && !s.Unframed:
		return Stream
	case s.Reason == "" && !s.Suits && setsCookie && s.Navigates && !s.Identified && !s.Replacing:
		return Relay // another variant, but it may be a link that works once
	case s.Reason == "":
		return Await

	case s.Reason.Failed() && s.Cover.Covers(s.Status):
		return OldPage
	case s.Reason.Failed() && s.Identified && (s.Status != 0 || !s.Replacing):
		return AskOwn // it may have failed for want of them
	case s.Status == 0, s.Cut, s.Unframed && s.Reason == OriginTimeout:
		return Error
	case httpcache.Failed(s.Status), asGoodAsPage:
		return Relay

	case s.Reason == Refused: // which may have been about the missing address
		return AskOwn
	case s.Identified, s.Trimmed, s.Replacing && !s.Carried, s.Status == http.StatusNotModified:
		return AskOwn
	case s.Ranged && s.Status == http.StatusOK && s.Header.Get("Accept-Ranges") == "bytes":
		return AskOwn
	case !s.Suits && !setsCookie && !s.Navigates: // unless it may be a link that works once
		return AskOwn
	}
	return Relay
}

// ErrorStatus is the status of an [Error]. A page that may not be served unconfirmed
// makes it 504, as does a timeout (RFC 9111 section 5.2.2.2).
func ErrorStatus(s Shared) int {
	if s.Reason == OriginTimeout || s.Status == 0 && s.Replacing {
		return http.StatusGatewayTimeout
	}
	return http.StatusBadGateway
}
