package policy

import (
	"strings"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr/internal/route"
)

const (
	// BodyLife is when the bucket's lifecycle rule deletes a body. From half of it
	// on, a page is stale, so that it is uploaded anew in good time.
	BodyLife = 30 * 24 * time.Hour
	// markerLife can be long, as own replies and purges correct a marker.
	markerLife = time.Hour
	// failureRest is the longest that a failure keeps visitors from a shared request.
	failureRest = 10 * time.Second
	// spentRest is how often a page that is never fresh is published.
	spentRest = time.Minute

	// NoReply starts the error of a render that did not reach the origin.
	NoReply = "no reply"
	// OtherBuild ends the error of one whose only fault was the build that answered.
	OtherBuild = "the stored page is kept"
)

// State says what a visitor would get for a page now. The values are those of isr.State.
type State string

// The states of a page.
const (
	Fresh    State = "fresh"
	Stale    State = "stale"
	Fallback State = "fallback"
	Missing  State = "missing"
	Passed   State = "pass"
)

// Cover says for which of the origin's failures an old page may be served.
type Cover int

// The covers, each wider than the last.
const (
	CoversNothing Cover = iota
	CoversSilence       // there was no reply at all
	CoversFailure
)

// Covers reports whether the old page is served for a failure that had this status, or 0.
func (c Cover) Covers(status int) bool {
	return c == CoversFailure || c == CoversSilence && status == 0
}

// Rest says what visitors get while a page is not to be rendered again just yet.
type Rest int

// The ways to rest.
const (
	NotResting Rest = iota
	RestOnOwn       // their own requests' replies
	RestOnPage      // the old page
)

// Judgement is what a row is good for, and why it is not fresh.
type Judgement struct {
	State  State
	Reason Reason
	Purged bool // or of another release, which is much the same as a soft purge
	Cover  Cover
	Rest   Rest
}

// Nothing is the judgement where there is no row.
var Nothing = Judgement{State: Missing, Reason: NotStored}

// Judge says what m is good for at now, under a rule, given the highest of its marks.
func Judge(m *ddbmodel.Meta, r *route.Rule, mark ddbmodel.Mark, now time.Time) Judgement {
	j := Judgement{Purged: max(mark.Hard, mark.Soft) > m.AsOf || outdated(m, mark)}
	if j.State, j.Reason = state(m, r, mark, now); j.State != Missing && j.State != Fallback || !HoldsPage(m, now) {
		return j
	}
	switch {
	case j.State == Fallback:
		j.Cover = CoversFailure
	case j.Reason == Expired && !r.Declares() && Age(m, now)-m.Lifetime < r.Policy.MaxStale && httpcache.ServesDisconnected(m.Header):
		j.Cover = CoversSilence
	}
	f := m.Failure
	if j.Reason != OldRelease && (f.Error == "" || strings.HasSuffix(f.Error, OtherBuild)) {
		f = ddbmodel.Failure{} // the origin is well, and now any build's page will do
	}
	justFailed := now.Before(f.RetryAt.Add(min(failureRest-Backoff(f.Count), 0)))
	switch {
	case j.Cover == CoversFailure && now.Before(f.RetryAt), j.Cover == CoversSilence && justFailed && strings.HasPrefix(f.Error, NoReply):
		j.Rest = RestOnPage
	case justFailed, Spent(m) && !j.Purged && now.Sub(m.Generated) < spentRest:
		j.Rest = RestOnOwn
	}
	return j
}

func state(m *ddbmodel.Meta, r *route.Rule, mark ddbmodel.Mark, now time.Time) (State, Reason) {
	hard, soft := mark.Hard > m.AsOf, mark.Soft > m.AsOf
	overdue := Age(m, now) - m.Lifetime
	switch {
	case !now.Before(m.Expires) || m.Kind == ddbmodel.KindVary:
		return Missing, NotStored
	case hard, soft && (m.MustRevalidate || m.Kind == ddbmodel.KindPass):
		return Missing, Purged
	case outdated(m, mark) && (m.MustRevalidate || m.Kind == ddbmodel.KindPass):
		return Missing, OldRelease
	case m.Kind == ddbmodel.KindPass && overdue < 0 && m.Policy == r.Version:
		return Passed, Reason(m.Reason)
	case m.Kind != ddbmodel.KindPage:
		return Missing, NotStored

	case m.Policy != r.Version && !wouldStore(r, m):
		return Missing, RuleChanged
	case overdue >= max(m.StaleWhileRevalidate, m.StaleIfError):
		return Missing, Expired
	case overdue >= m.StaleWhileRevalidate:
		return Fallback, Expired
	case soft:
		return Stale, SoftPurged
	case outdated(m, mark):
		return Stale, OldRelease
	case overdue >= 0:
		return Stale, PastLifetime
	case m.Policy != r.Version:
		return Stale, RuleChanged
	case bodyIsOld(m, now):
		return Stale, OldBody
	}
	return Fresh, ""
}

// wouldStore asks a rule about a page that was stored under another, which may
// have overridden what the origin said.
func wouldStore(r *route.Rule, m *ddbmodel.Meta) bool {
	_, refusal := httpcache.Judge(httpcache.Reply{Status: m.Status, Header: m.Header, Requested: m.Generated, Received: m.Generated}, r.Policy)
	return refusal == ""
}

// HoldsPage reports whether a row, which may be nil, has a page to replace. A
// server error that is being reused is none.
func HoldsPage(m *ddbmodel.Meta, now time.Time) bool {
	return m != nil && m.Kind == ddbmodel.KindPage && !httpcache.Failed(m.Status) && now.Before(m.Expires)
}

// Spent reports whether a page had no time left when the origin began on it.
func Spent(m *ddbmodel.Meta) bool {
	return m.StaleWhileRevalidate == 0 && m.Lifetime <= max(m.InitialAge-m.RenderTime.Truncate(time.Second), 0)
}

// Age is a page's age at now.
func Age(m *ddbmodel.Meta, now time.Time) time.Duration {
	return m.InitialAge + max(now.Sub(m.Generated), 0)
}

func bodyIsOld(m *ddbmodel.Meta, now time.Time) bool { return now.Sub(m.Body.Uploaded) >= BodyLife/2 }

// Backoff is how long a page is left alone after its nth failure in a row.
func Backoff(n int) time.Duration {
	return min(5*time.Second<<min(max(n-1, 0), 10), 5*time.Minute)
}
