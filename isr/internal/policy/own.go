package policy

import (
	"net/http"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr/internal/route"
)

// A Sign is all that is taken from the reply to an own request. It has neither
// header nor body, so no page can be made of it.
type Sign struct {
	Status   int
	Reason   Reason // why a shared request would store nothing; "" if it looks as if it would
	Variant  string // the one that it would be, if so
	Personal bool   // a stranger's reply may differ

	Failure ddbmodel.Failure // of a render
	Endless bool             // that render timed out after its header
}

// Assess reads the header of the reply to an own request.
func Assess(p route.Page, request http.Header, head httpcache.Reply, maxBody int64) Sign {
	s := Sign{Status: head.Status}
	if head.Status == http.StatusPartialContent || head.Status == http.StatusNotModified {
		head.Status = http.StatusOK // as it would be with no conditions
	}
	f, why := storable(p, head)
	variant, ok := p.Rule.Variant(varies(p, head.Header), request)
	switch {
	case httpcache.Failed(head.Status):
		s.Reason = OriginFailed
	case why != "":
		s.Reason = why
	case Spent(&ddbmodel.Meta{Lifetime: f.Lifetime, InitialAge: f.Age, StaleWhileRevalidate: f.StaleWhileRevalidate, RenderTime: head.Received.Sub(head.Requested)}):
		s.Reason = NoLifetime
	case httpcache.FullLength(head.Header) > maxBody:
		s.Reason = TooLarge
	case !ok:
		s.Reason = ByVary
	default:
		s.Variant = variant
	}
	return s
}

// Own is an own request for a page that is not stored, once its reply has begun.
type Own struct {
	Sign
	Visitor
	Ruled        bool // a rule declares the page's lifetime
	KeptByVary   bool // there is no row, as the page varies on who they are
	Guessed      bool // its neighbours were not storable
	Down         bool // the store is
	WaitedEnough bool
	SetsCookie   bool
	LargeForAll  bool     // its marker says that a stranger's reply was too large
	Unnamed      []string // their headers that it does not vary on, if they were kept by Vary
	Outlasts     bool     // it took a whole render timeout, and its marker is running out
}

// Private reports whether no cache in front may share the reply, even if it says "public":
// only a shared request could show that it is fit for strangers.
func (o Own) Private() bool {
	return o.SetsCookie || o.Identified && (o.Reason != TooLarge || !o.LargeForAll)
}

// A Sequel is what follows an own request.
type Sequel int

// The sequels.
const (
	NoHint     Sequel = iota
	HintRender        // a shared request may store the page
	HintForget        // the page may no longer vary on what kept them from it
	Remark            // a new marker spares the next stranger a timeout
)

// Follow picks the sequel of an own request.
func Follow(o Own) Sequel {
	switch {
	case o.Outlasts && o.Reason != "" && !o.Reason.Failed() && !o.Particular():
		return Remark
	case o.Reason != "", o.Down, o.WaitedEnough, o.Withholds:
		return NoHint
	case o.Guessed && httpcache.Absent(o.Status): // one more of a streak of 404s, though it could be stored
		return NoHint
	case o.Head && o.Ruled: // even a link that works once would look storable
		return NoHint
	case !o.KeptByVary:
		return HintRender
	case o.Status == http.StatusOK:
		return HintForget
	}
	return NoHint
}

// A Marker is a row that is not a page.
type Marker struct{ meta ddbmodel.Meta }

// Draft returns m for publishing.
func (m Marker) Draft() Draft { return Draft{meta: m.meta} }

// NewMarker returns the row that follows old, which may be nil, after a sign. It
// learns no Vary, or each variant of a dynamic page would need a marker too.
//
// After a sign that looks storable it is only a note, for one instance's memory,
// that the next request should be the shared one.
func NewMarker(p route.Page, old *ddbmodel.Meta, s Sign, asOf int64, now time.Time) Marker {
	m := newRow(p, old, ddbmodel.KindPass, asOf, now)
	m.Reason, m.Status, m.Personal, m.Tags, m.Lifetime = string(s.Reason), s.Status, s.Personal, p.Rule.Tags, markerLife
	switch m.Failure = s.Failure; {
	case s.Reason == "":
		m.Kind = ddbmodel.KindVary
	case s.Endless: // a live stream will not end next time either
	case s.Reason == OriginTimeout && old != nil && old.Reason == m.Reason: // it may be a long poll
		m.Lifetime = min(6*old.Lifetime, markerLife)
	case s.Reason.Failed():
		m.Lifetime = failureRest
	}
	m.Expires = expiry(&m)
	return Marker{m}
}

// RunningOut reports whether a row, which may be nil, is a marker with little time left.
func RunningOut(m *ddbmodel.Meta, now time.Time) bool {
	return m != nil && m.Kind == ddbmodel.KindPass && m.Lifetime-Age(m, now) < markerLife/2
}
