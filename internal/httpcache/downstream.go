package httpcache

import (
	"cmp"
	"net/http"
	"slices"
	"time"
)

// staleGrace is the longest that a CDN may keep a page that was stale when regen served it.
const staleGrace = 2 * time.Second

// Restrict edits the header of a reply that is forwarded and not stored. If the request was personal
// (it had cookies or credentials) or the reply sets a cookie, no shared cache may keep it unless it is
// public. Otherwise none may serve it for longer than cdnTTL from now, unless that is zero or it is immutable.
// Restrict only ever shortens, and leaves alone a header that needs no change.
func Restrict(h http.Header, personal bool, cdnTTL time.Duration) {
	if (personal || len(h["Set-Cookie"]) > 0) && !Public(h) {
		Privatize(h)
		return
	}
	if cdnTTL > 0 && !immutable(h) {
		limit{end: ageValue(h) + cdnTTL, whileRevalidate: forever, ifError: forever}.apply(h)
	}
}

// Privatize edits a reply's header so that no shared cache may keep it, even if it was public.
func Privatize(h http.Header) {
	delete(h, "X-Accel-Expires") // nginx and Akamai put these before Cache-Control
	delete(h, "Edge-Control")
	for name, lines := range h {
		if !targetsCDN(name) {
			continue
		}
		if ds, _ := parseTargeted(lines); forbidden(ds) == "" {
			delete(h, name)
		}
	}
	if ds := parseDirectives(h[cacheControl]); forbidden(ds) == "" {
		ds = slices.Insert(ds.without("public", "private", sharedMaxAge), 0, directive{name: "private"})
		h.Set(cacheControl, ds.String())
	}
}

// Rebase takes a reply's age off its lifetimes and stale windows and removes Age, so that a
// cache keeps it no longer whether or not it would have counted that field.
func Rebase(h http.Header) {
	age := ageValue(h)
	h.Del("Age")
	for field, lines := range h {
		var before directives
		switch {
		case field == cacheControl:
			before = parseDirectives(lines)
		case targetsCDN(field):
			before, _ = parseTargeted(lines)
		}
		if ds := before.aged(age); !slices.Equal(ds, before) {
			h.Set(field, cmp.Or(ds.String(), maxAge+"=0"))
		}
	}
}

// aged returns what is left of ds at an age.
func (ds directives) aged(age time.Duration) directives {
	var overdue time.Duration
	for _, name := range []string{maxAge, sharedMaxAge} {
		if lifetime, ok := ds.seconds(name); ok {
			ds, overdue = ds.with(name, max(lifetime-age, 0)), max(overdue, age-lifetime)
		}
	}
	for _, name := range []string{staleWhileRevalidate, staleIfError} {
		ds = ds.narrow(name, ds.window(name, forever)-overdue)
	}
	return ds
}

// A Serving is the state of a stored page at the moment when it is served.
type Serving struct {
	Freshness Freshness
	// Age is the page's current age, as its Age field gives it.
	Age time.Duration
	// Stale is set if the page is stale for a reason other than its age, such as a soft purge.
	Stale bool
	// Ruled is set if a rule, not the origin, declared Freshness.
	Ruled bool
	// CDNTTL, unless zero, caps how long from now a shared cache may serve a page that is not immutable.
	CDNTTL time.Duration
}

// Directs reports whether a field tells caches how long to keep a reply, and so is Downstream's to give.
func Directs(name string) bool {
	return name == cacheControl || name == "Expires" || name == "Pragma" || targetsCDN(name)
}

// Downstream returns the fields that direct the caches in front of regen, in place of the stored
// ones for which Directs is true. Lifetimes in it count from age zero, so it goes with an Age field.
func Downstream(stored http.Header, s Serving) http.Header {
	h := http.Header{}
	for name, lines := range stored {
		if Directs(name) || name == "Date" {
			h[name] = slices.Clip(lines)
		}
	}
	f := s.Freshness
	l := limit{end: 2 * forever, whileRevalidate: f.StaleWhileRevalidate, ifError: f.StaleIfError}
	if s.Ruled {
		h = http.Header{cacheControl: {ruleDirectives(stored, f.Lifetime).String()}}
	}
	// A reply that came stale says so itself, unless a window would let caches go on serving it.
	cameStale := f.Age >= f.Lifetime && f.StaleWhileRevalidate == 0 && !s.Ruled
	if (s.Stale || s.Age >= f.Lifetime) && !cameStale {
		// The grace counts from age zero too, so that it holds in a CDN that ignores Age.
		l = limit{end: staleGrace}
		h.Set(cacheControl, parseDirectives(h[cacheControl]).without("immutable").with(maxAge, 0).String())
		h.Del("Expires")
	}
	if s.CDNTTL > 0 && !immutable(h) {
		l.end = min(l.end, s.Age+s.CDNTTL)
	}
	l.apply(h)
	h.Del("Date")
	return h
}

// ruleDirectives gives shared caches a rule's lifetime, and browsers no more than the origin did.
// It has no stale windows: browsers would use them too, and no purge reaches a browser.
func ruleDirectives(stored http.Header, lifetime time.Duration) directives {
	origin := parseDirectives(stored[cacheControl])
	browser, _ := origin.seconds(maxAge)
	if origin.has("no-store") || origin.whole("no-cache") {
		browser = 0
	}
	if !origin.has("immutable") {
		browser = min(browser, lifetime)
	}
	ds := directives{}.with(maxAge, browser).with(sharedMaxAge, lifetime)
	for _, name := range []string{"immutable", "no-transform"} {
		if origin.has(name) {
			ds = append(ds, directive{name: name})
		}
	}
	return ds
}

// A limit bounds what shared caches may do with a reply.
type limit struct {
	end                      time.Duration // the age from which they may not serve it, fresh or stale
	whileRevalidate, ifError time.Duration // the longest stale windows
}

// apply shortens whatever in h exceeds the limit.
func (l limit) apply(h http.Header) {
	l.shorten(h, cacheControl)
	for name := range h {
		if targetsCDN(name) {
			l.shorten(h, name)
		}
	}
}

func (l limit) shorten(h http.Header, field string) {
	before, targeted := parseDirectives(h[field]), targetsCDN(field)
	if targeted {
		before, _ = parseTargeted(h[field])
	}
	if forbidden(before) != "" {
		return
	}
	ds := before
	lifetime, _ := sharedLifetime(ds, h, targeted, time.Time{})
	if lifetime > l.end {
		lifetime = l.end
		if _, dated := parseDate(h.Get("Date")); !dated && !ds.has(sharedMaxAge) && !ds.has(maxAge) {
			lifetime = 0 // with no Date and no clock, Expires may be past for all we know
		}
		if !targeted || ds.has(sharedMaxAge) {
			ds = ds.with(sharedMaxAge, lifetime)
		}
	}
	if d, _ := ds.seconds(maxAge); targeted && d > l.end {
		ds = ds.with(maxAge, l.end)
	}
	ds = ds.narrow(staleWhileRevalidate, min(l.whileRevalidate, l.end-lifetime))
	ds = ds.narrow(staleIfError, min(l.ifError, l.end-lifetime))
	if !slices.Equal(ds, before) {
		// An empty field would hand the decision to another, which may allow more.
		h.Set(field, cmp.Or(ds.String(), maxAge+"=0"))
	}
}

// narrow returns ds with a stale window given as a number, at most longest, or removed if none is left.
func (ds directives) narrow(name string, longest time.Duration) directives {
	if d := ds.window(name, longest); d >= time.Second {
		return ds.with(name, d)
	}
	return ds.without(name)
}

// targetsCDN reports whether some CDN obeys a field in preference to Cache-Control.
func targetsCDN(name string) bool {
	switch name {
	case cdnCacheControl, "Surrogate-Control", "Akamai-Cache-Control",
		"Cloudflare-Cdn-Cache-Control", "Netlify-Cdn-Cache-Control", "Vercel-Cdn-Cache-Control":
		return true
	}
	return false
}

// Timeless reports whether a reply is a file that will never change, such as a build's asset.
func Timeless(status int, h http.Header) bool {
	return (status/100 == 2 || status == http.StatusNotModified) && immutable(h)
}

func immutable(h http.Header) bool { return parseDirectives(h[cacheControl]).has("immutable") }

// NoTransform reports whether the origin forbids changing a reply's content coding (RFC 9111 §5.2.2.6).
func NoTransform(h http.Header) bool { return allDirectives(h).has("no-transform") }

// Overlay puts a reply's fields over those that outer middleware has set. Each
// side's cookies and Vary are kept.
func Overlay(outer, reply http.Header) {
	for name, lines := range reply {
		if name == "Set-Cookie" || name == "Vary" {
			lines = slices.Concat(outer[name], lines)
		}
		outer[name] = lines
	}
}
