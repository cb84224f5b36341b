// Package policy makes every decision about a page, each as a function from
// facts to a named outcome. It does no I/O and reads no clock.
//
//	Bypass   must this request stay away from the store?
//	Judge    what is a stored row good for now?
//	Plan     what is done for a visitor who has found that?
//	Ask      what does the shared request carry?
//	Admit    what is stored of its reply?
//	Deliver  what does its visitor get?
//	Assess   what does the reply to an own request show?
//	Follow   does a hint or a marker come of that?
//	Changes  what may an unsafe request have changed?
//	Learn    which release is current, after news of one?
package policy

// A Reason says why there is no fresh page, in Cache-Status and in a marker.
// Beside these, it may be a refusal of httpcache.Judge.
type Reason string

// Of a request.
const (
	ByMethod        Reason = "method"
	ByBody          Reason = "body"
	ByRule          Reason = "rule"
	ByAuthorization Reason = "authorization"
	ByUpgrade       Reason = "upgrade"
	ByPath          Reason = "path"
	ByRouter        Reason = "inside-router"
	ByCookie        Reason = "cookie"
	ByNoStore       Reason = "no-store"
	ByRequest       Reason = "request"
	ByVary          Reason = "vary"
	Personal        Reason = "personal"
)

// Of a row.
const (
	NotStored    Reason = "not-stored"
	Purged       Reason = "purged"
	SoftPurged   Reason = "soft-purged"
	OldRelease   Reason = "old-release"
	RuleChanged  Reason = "rule-changed"
	Expired      Reason = "expired"
	PastLifetime Reason = "past-lifetime"
	OldBody      Reason = "old-body"
	BodyLost     Reason = "body-lost"
	StoreDown    Reason = "store-down"
)

// Of a reply.
const (
	Status          Reason = "status"
	Refused         Reason = "refused"
	NoLifetime      Reason = "no-lifetime"
	SetCookie       Reason = "set-cookie"
	Session         Reason = "session"
	RedirectToSelf  Reason = "redirect-to-self"
	TooLarge        Reason = "too-large"
	UnknownEncoding Reason = "unknown-encoding"
	NoMemory        Reason = "memory"
	Unpublished     Reason = "unpublished"
	OriginFailed    Reason = "origin-failed"
	OriginTimeout   Reason = "origin-timeout"
)

// Failed reports whether the origin is to blame.
func (r Reason) Failed() bool { return r == OriginFailed || r == OriginTimeout }

// Private reports whether an own reply may be for one address alone, as no stranger has had it.
func (r Reason) Private() bool { return r == Refused || r == Personal }
