package isr

import (
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
)

// State says what a visitor would get for a page now.
type State string

// The states of a page.
const (
	StateFresh    State = "fresh"    // the stored page
	StateStale    State = "stale"    // the stored page, while it is regenerated
	StateFallback State = "fallback" // a new page, or the stored one if the origin fails
	StateMissing  State = "missing"  // a new page
	StatePass     State = "pass"     // the origin's own reply, as its last could not be stored
)

// judgement is a page's state, and why it is not fresh.
type judgement struct {
	state  State
	reason string
	purged bool
}

var notStored = judgement{state: StateMissing, reason: "not-stored"}

// judge says what m is good for at now, under a rule, given the highest of its marks.
func judge(m *ddbmodel.Meta, r *rule, mark ddbmodel.Mark, now time.Time) judgement {
	hard, soft := mark.Hard > m.AsOf, mark.Soft > m.AsOf
	is := func(state State, reason string) judgement { return judgement{state, reason, hard || soft} }
	overdue := age(m, now) - m.Lifetime

	switch {
	case !now.Before(m.Expires) || m.Kind == ddbmodel.KindVary:
		return is(StateMissing, notStored.reason)
	case hard, soft && (m.MustRevalidate || m.Kind == ddbmodel.KindPass):
		return is(StateMissing, "purged")
	case m.Kind == ddbmodel.KindPass && overdue < 0 && m.Policy == r.version:
		return is(StatePass, m.Reason)
	case m.Kind != ddbmodel.KindPage:
		return is(StateMissing, notStored.reason)

	case m.Policy != r.version && !r.wouldStore(m):
		return is(StateMissing, "rule-changed")
	case overdue >= max(m.StaleWhileRevalidate, m.StaleIfError):
		return is(StateMissing, "expired")
	case overdue >= m.StaleWhileRevalidate:
		return is(StateFallback, "expired")
	case soft:
		return is(StateStale, "soft-purged")
	case overdue >= 0:
		return is(StateStale, "past-lifetime")
	case m.Policy != r.version:
		return is(StateStale, "rule-changed")
	case bodyIsOld(m, now):
		return is(StateStale, "old-body")
	}
	return is(StateFresh, "")
}

// wouldStore asks a rule about a page that was stored under another, which may
// have overridden what the origin said.
func (r *rule) wouldStore(m *ddbmodel.Meta) bool {
	_, refusal := httpcache.Judge(httpcache.Reply{Status: m.Status, Header: m.Header, Requested: m.Generated, Received: m.Generated}, r.policy)
	return refusal == ""
}

func age(m *ddbmodel.Meta, now time.Time) time.Duration {
	return m.InitialAge + max(now.Sub(m.Generated), 0)
}

func bodyIsOld(m *ddbmodel.Meta, now time.Time) bool {
	return now.Sub(m.Body.Uploaded) >= bodyLife/2
}

// expiry is when a new row goes. It stays for a day after its last use: its
// Vary, its validators and its body still save work.
func expiry(m *ddbmodel.Meta) time.Time {
	const grace = 24 * time.Hour
	if m.Kind == ddbmodel.KindVary {
		return m.Generated.Add(bodyLife)
	}
	life := min(m.Lifetime, bodyLife) + min(max(m.StaleWhileRevalidate, m.StaleIfError), bodyLife) + grace
	if m.Kind == ddbmodel.KindPage {
		life = min(life, m.Body.Uploaded.Add(bodyLife).Sub(m.Generated))
	}
	return m.Generated.Add(life)
}

// backoff is how long a page is left alone after its nth failure in a row.
func backoff(n int) time.Duration {
	return min(5*time.Second<<min(n-1, 10), 5*time.Minute)
}
