package policy

import (
	"net/http"
	"slices"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr/internal/route"
)

// Row is a row, or nil, and its judgement.
type Row struct {
	Meta *ddbmodel.Meta
	Judgement
}

// Occasion is why a page is being rendered.
type Occasion struct {
	Page     route.Page
	Found    Row
	Plain    Row   // of the page that this is a query, a variant or the data of, if it was read
	AsOf     int64 // read before the origin is asked
	Visitor  bool  // one is waiting
	Stranger bool  // and has no identity, so their other headers are nobody's in particular
	Forced   bool
	NoBody   bool     // S3 does not have the body that Found names
	Learned  bool     // it is for a variant that the row does not lead to yet
	Forget   []string // headers that the page no longer varies on
}

// Refresh says whether a shared request has the headers that get past the origin's own cache.
type Refresh int

// The answers.
const (
	NoRefresh Refresh = iota
	RefreshNow
	RefreshIfSafe // it is sent without them, and again with them if [Exchange.AsksAgain]
)

// Exchange is one shared request, as it is to be made and its reply judged.
type Exchange struct {
	Occasion
	Old         *ddbmodel.Meta // Found, unless that counts as gone
	Carries     bool           // the visitor's headers
	Reuses      bool           // the old body can serve a new generation
	Conditional bool
	Refresh     Refresh
}

// Ask decides what a shared request carries beside its key.
func Ask(o Occasion, now time.Time) Exchange {
	// A date cannot show that a file was rolled back, so it is not trusted for long.
	const maxRenewalsByDate = 2
	x, old := Exchange{Occasion: o}, o.Found.Meta
	if old != nil && now.Before(old.Expires) {
		x.Old = old
	}
	replacing := HoldsPage(old, now)
	// Any visitor can cause a purge, with a POST, and must not shape what follows it.
	x.Carries = o.Stranger && !o.Page.Rule.Declares() && (!replacing || o.Found.Reason == Expired && !o.Found.Purged)
	x.Reuses = replacing && !o.NoBody && !bodyIsOld(old, now)
	// A validator can miss a change within its second, so a purge does without.
	x.Conditional = x.Reuses && old.Status == http.StatusOK && !o.Found.Purged && !o.Learned && x.keepsTags(old) &&
		(old.Header["Etag"] != nil || old.Header["Last-Modified"] != nil && old.Renewals < maxRenewalsByDate)

	switch unseen := old == nil || old.Kind == ddbmodel.KindVary; {
	case !unseen && refreshable(old):
		x.Refresh = RefreshNow
	case unseen && (o.Forced || o.Plain.Purged): // an origin may keep one page for all of a path's queries, variants and data
		x.Refresh = RefreshIfSafe
	}
	return x
}

// AsksAgain reports whether d shows that a request may be repeated with those headers.
// A reply that gives a browser a cookie is not thrown away, as its link may work only
// once. It is stored as stale instead, for a hint to replace.
func (x Exchange) AsksAgain(d Draft, reply, visitor http.Header) (Draft, bool) {
	if x.Refresh != RefreshIfSafe || !refreshable(&d.meta) {
		return d, false
	}
	d.meta.InitialAge = max(d.meta.InitialAge, d.meta.Lifetime)
	return d, reply["Set-Cookie"] == nil || !httpcache.Navigates(visitor)
}

// refreshable reports whether a row's URL may be asked for with the headers that
// get past the origin's own cache. They may get past a login too, as they do in
// Next.js. So they never go to a URL that turned strangers away: with a redirect,
// a rewrite, an error that is not from Next.js's cache, or a reply that could not be stored.
func refreshable(m *ddbmodel.Meta) bool {
	return m.Kind == ddbmodel.KindPage && !rewritten(m) && (m.Status/100 == 2 || m.Status/100 == 4 && m.Header["X-Nextjs-Cache"] != nil)
}

func rewritten(m *ddbmodel.Meta) bool {
	marks := []string{"X-Middleware-Rewrite", "X-Nextjs-Rewrite", "X-Nextjs-Rewritten-Path", "X-Nextjs-Redirect"}
	return m != nil && (m.Rewritten || slices.ContainsFunc(marks, func(name string) bool { return m.Header[name] != nil }))
}
