package httpcache

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
)

// Limits on what is stored.
const (
	maxHeaderBytes = 32 << 10 // less its tags

	// maxAbsence is how long a 404 or 410 may be served under a rule, stale time included.
	maxAbsence = time.Minute
	// maxError is how long a server error may be reused.
	maxError = 10 * time.Second
)

// A Reply is the head of the origin's answer to a GET, with the times at which it was asked for and arrived.
type Reply struct {
	Status              int
	Header              http.Header
	Requested, Received time.Time
}

// Freshness says how long a page may be served.
type Freshness struct {
	// Lifetime is the age at which the page turns stale.
	Lifetime time.Duration
	// Age is how old the page was when it arrived (RFC 9111 §4.2.3).
	Age time.Duration
	// StaleWhileRevalidate and StaleIfError both run from the end of Lifetime (RFC 5861).
	StaleWhileRevalidate, StaleIfError time.Duration
	// MustRevalidate forbids serving the page stale. Both windows are then zero.
	MustRevalidate bool
}

// A Policy is what a route's rule says about freshness.
type Policy struct {
	// Revalidate is the lifetime that the rule declares. If it is zero, the origin declares.
	Revalidate time.Duration
	// MaxStale is the length of a rule's stale windows and the cap on the origin's.
	MaxStale time.Duration
	// Override lets a rule that declares a lifetime store what the origin calls private or no-store.
	Override bool
}

// Judge decides whether a reply may be stored, and for how long. The refusal is empty if it may,
// and is otherwise a token that gives the reason. Judge does not see the request:
// the caller answers for its method, credentials and cookies.
func Judge(r Reply, p Policy) (f Freshness, refusal string) {
	ds, targeted := governing(r.Header)
	ruled := p.Revalidate > 0 && RuleApplies(r.Status)
	if refusal := unfit(r, ds); refusal != "" {
		return Freshness{}, refusal
	}
	if refusal := forbidden(ds); refusal != "" && (!ruled || !p.Override) {
		return Freshness{}, refusal
	}
	if needsItsCookie(r, ruled, p.Override) {
		return Freshness{}, "set-cookie"
	}

	lifetime, explicit := sharedLifetime(ds, r.Header, targeted, r.Received)
	if ruled {
		f = byRule(r.Status, p)
		// A rule counts from the render, unless the origin's own cache admits that its copy is stale.
		if markedStale(r.Header) || lifetime > 0 && ageValue(r.Header) >= lifetime {
			f.Age = f.Lifetime
		}
		return f, ""
	}

	f = Freshness{Lifetime: lifetime, Age: initialAge(r)}
	f.MustRevalidate = ds.has("must-revalidate") || ds.has("proxy-revalidate")
	if !f.MustRevalidate {
		f.StaleWhileRevalidate = ds.window(staleWhileRevalidate, p.MaxStale)
		f.StaleIfError = ds.window(staleIfError, p.MaxStale)
	}
	if markedStale(r.Header) {
		f.Age = max(f.Age, f.Lifetime)
	}
	switch {
	case ds.whole("no-cache"):
		return Freshness{}, "no-cache"
	case !explicit, f.Lifetime == 0 && f.StaleWhileRevalidate == 0 && f.StaleIfError == 0:
		return Freshness{}, "no-lifetime"
	}
	return f, ""
}

// JudgeError is Judge for a server error, which may be reused only briefly, only on the
// origin's word and never stale.
func JudgeError(r Reply) (f Freshness, ok bool) {
	if r.Status < http.StatusInternalServerError || r.Status == http.StatusNetworkAuthenticationRequired { // RFC 6585 §6
		return Freshness{}, false
	}
	if ds, _ := governing(r.Header); ds.has("must-understand") {
		return Freshness{}, false
	}
	r.Status = http.StatusOK
	f, refusal := Judge(r, Policy{})
	return Freshness{Lifetime: min(f.Lifetime, f.Age+maxError), Age: f.Age, MustRevalidate: true}, refusal == "" && f.Lifetime > f.Age
}

// ServesDisconnected reports whether a stale page may be served when the origin cannot
// be reached (RFC 9111 §4.2.4).
func ServesDisconnected(stored http.Header) bool {
	ds, _ := governing(stored)
	return !ds.has("must-revalidate") && !ds.has("proxy-revalidate") && !ds.has(sharedMaxAge) && !ds.whole("no-cache")
}

// Refused reports whether a status turns away whoever asked, which says nothing of others.
func Refused(status int) bool {
	return status == http.StatusUnauthorized || status == http.StatusForbidden || status == http.StatusUnavailableForLegalReasons
}

// Absent reports whether a status says that there is no such page.
func Absent(status int) bool { return status == http.StatusNotFound || status == http.StatusGone }

// Failed reports whether a status means that the render failed, so that the old page is kept.
func Failed(status int) bool {
	return status >= 500 || status == http.StatusRequestTimeout || status == http.StatusTooManyRequests
}

// Public reports whether the origin says that a reply may be shared whoever asked for it.
func Public(h http.Header) bool {
	ds, _ := governing(h)
	return ds.has("public") && forbidden(ds) == ""
}

// unfit gives the reason why no directive or rule can have a reply stored, if there is one.
func unfit(r Reply, ds directives) string {
	vary := Vary(r.Header)
	switch {
	case Refused(r.Status):
		return "refused"
	case !storable(r.Status), ds.has("must-understand") && http.StatusText(r.Status) == "":
		return "status"
	case endless(r.Header):
		return "event-stream"
	case r.Header.Get("Content-Encoding") != "" && NoTransform(r.Header): // pages are kept decoded (RFC 9111 §5.2.2.6)
		return "no-transform"
	case slices.Contains(vary, "*"):
		return "vary-star"
	case slices.ContainsFunc(vary, func(name string) bool { return !httpguts.ValidHeaderFieldName(name) }):
		return "vary-invalid" // such as "Accept Cookie", which would match every request
	case headerBytes(r.Header)-tagBytes(r.Header) > maxHeaderBytes:
		return "headers-too-large"
	}
	return unfitTags(Tags(r.Header))
}

// forbidden names the directive that keeps a reply out of shared caches, if there is one.
func forbidden(ds directives) string {
	switch {
	case ds.has("no-store") && !ds.has("must-understand"): // RFC 9111 §5.2.2.3
		return "no-store"
	case ds.whole("private"):
		return "private"
	}
	return ""
}

// storable reports whether a status can stand for the page, rather than for one request's fate.
func storable(status int) bool {
	switch status {
	case http.StatusPartialContent, http.StatusNotModified,
		http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable,
		http.StatusPreconditionRequired, http.StatusRequestHeaderFieldsTooLarge: // RFC 6585 §3, §5
		return false
	}
	return status >= http.StatusOK && !Failed(status)
}

// RuleApplies reports whether a rule may give a lifetime to a status. Any other needs the origin's word.
func RuleApplies(status int) bool {
	switch status {
	case http.StatusOK, http.StatusNonAuthoritativeInfo, http.StatusNoContent,
		http.StatusMovedPermanently, http.StatusFound, http.StatusTemporaryRedirect, http.StatusPermanentRedirect,
		http.StatusNotFound, http.StatusGone:
		return true
	}
	return false
}

func byRule(status int, p Policy) Freshness {
	lifetime, window := p.Revalidate, p.MaxStale
	if Absent(status) {
		lifetime = min(lifetime, maxAbsence)
		window = min(window, maxAbsence-lifetime)
	}
	return Freshness{Lifetime: lifetime, StaleWhileRevalidate: window, StaleIfError: window}
}

// sharedLifetime is the freshness lifetime for a shared cache (RFC 9111 §4.2.1), if one is explicit.
func sharedLifetime(ds directives, h http.Header, targeted bool, received time.Time) (time.Duration, bool) {
	if d, ok := ds.seconds(sharedMaxAge); ok {
		return d, true
	}
	if d, ok := ds.seconds(maxAge); ok {
		return d, true
	}
	if targeted || len(h["Expires"]) == 0 {
		return 0, false
	}
	expires, ok := parseDate(h.Get("Expires"))
	if !ok || len(h["Expires"]) > 1 {
		return 0, true // an invalid date is in the past (§5.3), and so may two be (§4.2.1)
	}
	date, ok := parseDate(h.Get("Date"))
	if !ok {
		date = received
	}
	return min(max(expires.Sub(date), 0), forever), true
}

// initialAge is the corrected initial age of RFC 9111 §4.2.3, in whole seconds.
func initialAge(r Reply) time.Duration {
	age := ageValue(r.Header) + min(max(r.Received.Sub(r.Requested), 0), forever)
	// Date has no fractions. One from the second of the request says nothing that the
	// delay does not, and would age a reply by a second for arriving just after a tick.
	if date, ok := parseDate(r.Header.Get("Date")); ok && date.Unix() < r.Requested.Unix() {
		age = max(age, r.Received.Sub(date))
	}
	return min(age, forever).Truncate(time.Second)
}

// ageValue reads Age: its first member, and zero if that is invalid (RFC 9111 §5.1).
func ageValue(h http.Header) time.Duration {
	first, _, _ := strings.Cut(h.Get("Age"), ",")
	return deltaSeconds(trim(first))
}

// markedStale reports whether Next.js answered from its own cache while it renders the page again.
func markedStale(h http.Header) bool {
	return strings.EqualFold(h.Get("X-Nextjs-Cache"), "STALE")
}

// parseDate reads an HTTP date in any of its three forms, in any case, and only in GMT (RFC 9111 §4.2).
func parseDate(s string) (time.Time, bool) {
	if s == "" {
		return time.Time{}, false
	}
	s = strings.ToUpper(trim(s))
	for _, layout := range [...]string{http.TimeFormat, "Monday, 02-Jan-06 15:04:05 GMT", time.ANSIC, "Mon Jan 02 15:04:05 2006"} {
		// Parse forgives spaces, short hours and fractions. What follows the weekday must come out as it went in.
		if t, err := time.Parse(layout, s); err == nil && strings.EqualFold(afterWeekday(t.Format(layout)), afterWeekday(s)) {
			return t, true
		}
	}
	return time.Time{}, false
}

func afterWeekday(date string) string {
	_, rest, _ := strings.Cut(date, " ")
	return rest
}

func headerBytes(h http.Header) (n int) {
	for name, lines := range h {
		n += fieldBytes(name, lines)
	}
	return n
}

func fieldBytes(name string, lines []string) (n int) {
	for _, line := range lines {
		n += len(name) + len(": \r\n") + len(line)
	}
	return n
}

// endless reports whether a reply's type is that of a live stream: of events, or of a camera's frames.
func endless(h http.Header) bool {
	media := strings.ToLower(h.Get("Content-Type"))
	return strings.HasPrefix(media, "text/event-stream") || strings.HasPrefix(media, "multipart/x-mixed-replace")
}
