package policy

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/identity"
	"github.com/regen/regen/isr/internal/route"
)

const (
	// CheckEvery is how often the fleet may ask the origin for nothing but its release.
	CheckEvery = 10 * time.Second
	// MaxReleaseID is the length of the longest id.
	MaxReleaseID = 128
	// NoWitness is the witness of a site that names its release on no page that a check can ask for.
	NoWitness = "-"

	// A past release is current again after this many replies in a row, over steady.
	comeback = 10
	steady   = time.Minute
	// pastReleases is how many ids are remembered.
	pastReleases = 32
	// An origin that has named maxBurst releases with no lull between is believed once
	// in half a lull. Its id may be new in each reply, and every page would always be stale.
	maxBurst = 10
	lull     = 10 * time.Minute
)

// ValidRelease reports whether id can name a release, in a header as in a log.
func ValidRelease(id string) bool {
	return id != "" && len(id) <= MaxReleaseID && !strings.ContainsFunc(id, func(r rune) bool { return r < '!' || r > '~' })
}

// ReleaseIn returns the id that the body of the release path stands for: itself if it
// reads as one, which JSON does not, and otherwise its digest. It is "" for no text.
func ReleaseIn(body string) string {
	if body = strings.TrimSpace(body); body == "" || ValidRelease(body) && body[0] != '{' {
		return body
	}
	return digestID(body)
}

func digestID(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:6])
}

// Named returns the release that a reply says it is from, or "". A failure does
// not speak for its build, and what is immutable belongs to none.
func Named(status int, h http.Header) string {
	switch text := strings.TrimSpace(h.Get("Regen-Release")); {
	case text == "" || httpcache.Failed(status) || httpcache.Timeless(status, h):
		return ""
	case ValidRelease(text):
		return text
	default:
		return digestID(text)
	}
}

// A Source is how a release's id came to be known.
type Source int

// The sources.
const (
	InReply  Source = iota // to a shared request
	AtPath                 // twice alike, as the body of the release path
	Started                // an instance says that it runs it
	Declared               // an operator says that it is current
)

// A Report is news of a release.
type Report struct {
	ID      string
	Source  Source
	Witness string // the path of the page that was in that reply, if any
	Shaped  bool   // see [Shaped]
}

// Shaped reports whether a shared request for p, which had the headers in asked, may have been led to a
// preview by a visitor: it has a query, or a header that neither browsers nor AWS's front ends send of themselves.
func Shaped(p route.Page, asked http.Header) bool {
	usual := []string{
		"Accept*", "Sec-*", "User-Agent", "Referer", "Priority", "Upgrade-Insecure-Requests", "Dnt",
		"Via", "X-Amzn-*", "X-Amz-Cf-Id", "Cloudfront-*", "X-Request-Id", "Traceparent",
	}
	for name := range asked {
		if !identity.Listed(usual, name) {
			return true
		}
	}
	return p.Key.Query != ""
}

// A Standing is what a reported release turns out to be.
type Standing int

// The standings.
const (
	Current     Standing = iota
	Superseding          // current, and the pages of other releases, or of none, are stale from now
	Superseded           // or not current yet
	Doubted              // it is taken for no id at all
)

// Learn returns what is known of a site's releases after a report.
func Learn(r ddbmodel.Release, news Report, now time.Time) (ddbmodel.Release, Standing) {
	seen := news.Source == InReply || news.Source == AtPath
	switch {
	case news.ID == r.ID:
		return confirm(r, news, now)
	case news.Source == Declared:
	case !slices.Contains(r.Past, news.ID):
		if seen && r.Burst >= maxBurst && now.Sub(r.Since).Abs() < lull/2 {
			return r, Doubted
		}
	case !seen: // an old instance may just have restarted
		return r, Superseded
	default:
		if r = contest(r, news, now); r.Rival.Replies < comeback || now.Sub(r.Rival.Since) < steady {
			return r, Superseded
		}
	}
	if news.Shaped && r.ID != "" && r.Witness != NoWitness { // so the last word is with a request that no visitor has a part in
		return r, Superseded
	}
	return adopt(r, news, now), Superseding
}

// confirm takes in news of the current release.
func confirm(r ddbmodel.Release, news Report, now time.Time) (ddbmodel.Release, Standing) {
	if news.Source == Started || news.Source == Declared {
		r.Announced = true
		return r, Current
	}
	if r.Witness == "" || !news.Shaped && news.Witness != "" && r.Witness == NoWitness {
		r.Witness = news.Witness
	}
	contested := r.Rival.ID != ""
	switch r.Rival = (ddbmodel.Rival{}); {
	case news.Source != AtPath:
	case contested:
		r.Steady = now
	case !r.Steady.IsZero() && now.Sub(r.Steady) >= steady:
		// These pages have no id, so those that an old instance rendered can't be told from the rest.
		r.Steady = time.Time{}
		return r, Superseding
	}
	return r, Current
}

// contest counts news of a past release. The count stops where it is enough, to save writes.
func contest(r ddbmodel.Release, news Report, now time.Time) ddbmodel.Release {
	if r.Rival.ID != news.ID {
		r.Rival = ddbmodel.Rival{ID: news.ID, Since: now}
	}
	replies := 1
	if news.Source == AtPath {
		replies = 2
	}
	r.Rival.Replies = min(r.Rival.Replies+replies, comeback)
	return r
}

func adopt(r ddbmodel.Release, news Report, now time.Time) ddbmodel.Release {
	past := slices.DeleteFunc(slices.Concat([]string{r.ID}, r.Past), func(id string) bool { return id == "" || id == news.ID })
	r.Past, r.Burst = past[:min(len(past), pastReleases)], r.Burst+1
	if now.Sub(r.Since) >= lull {
		r.Burst = 1
	}
	r.ID, r.Since, r.Rival, r.Steady = news.ID, now, ddbmodel.Rival{}, time.Time{}
	r.Announced = news.Source == Started || news.Source == Declared
	if news.Source == AtPath {
		r.Steady = now
	}
	if news.Witness != "" {
		r.Witness = news.Witness
	}
	return r
}

// Unsteady returns what is known once the release path has given two answers at one time.
func Unsteady(r ddbmodel.Release, now time.Time) ddbmodel.Release {
	if r.ID != "" {
		r.Rival, r.Steady = ddbmodel.Rival{}, now
	}
	return r
}

// outdated reports whether a row is of a release that is not the current one.
func outdated(m *ddbmodel.Meta, mark ddbmodel.Mark) bool {
	if mark.Released <= m.AsOf {
		return m.Outdated // it was compared with this very release
	}
	return m.Release != mark.Release
}

// Regresses reports whether d, which is from the superseded release id, is worse than the page that
// visitors are being served. If that is no more current itself, d at least has newer content.
func (d Draft) Regresses(id string, found Row, current ddbmodel.Release) bool {
	if !found.Servable() || found.Meta.Release == id {
		return false
	}
	lost := d.meta.Kind != ddbmodel.KindPage || httpcache.Absent(d.meta.Status)
	return lost || !outdated(found.Meta, ddbmodel.Mark{Release: current.ID, Released: current.Number})
}

// Of returns d as a page of a release. One that is superseded is stale from the
// start, and backs off from old, which may be nil, as a failure does.
func (d Draft) Of(id string, s Standing, old *ddbmodel.Meta) Draft {
	m := &d.meta
	if m.Kind != ddbmodel.KindPage || s == Doubted || httpcache.Timeless(m.Status, m.Header) {
		return d
	}
	if m.Release, m.Outdated = id, s == Superseded; m.Outdated {
		backOff(m, old)
	}
	return d
}

// backOff delays the next render of m, which is stale from the start, for longer than that of old, which may be nil.
func backOff(m, old *ddbmodel.Meta) {
	if m.Failure.Count = 1; old != nil {
		m.Failure.Count += old.Failure.Count
	}
	m.Failure.RetryAt = m.Generated.Add(Backoff(m.Failure.Count))
}

// Orphaned reports whether a reply only shows that a later build lacks a stored script or the like,
// which open tabs may need. A rule or a soft purge has such a file asked for again.
func (x Exchange) Orphaned(head httpcache.Reply) bool {
	if !x.Reuses || x.Forced || x.Old.Policy != x.Page.Rule.Version || x.Found.Reason == Purged || !isAsset(x.Page) || !httpcache.Timeless(x.Old.Status, x.Old.Header) {
		return false
	}
	fallback := head.Status == http.StatusOK && strings.HasPrefix(head.Header.Get("Content-Type"), "text/html") // of a single-page application
	return httpcache.Absent(head.Status) || fallback || head.Header["Location"] != nil
}

// Keep returns the old page again, after a reply that has orphaned it. A soft purge of it still holds.
func (x Exchange) Keep(now time.Time) Draft {
	m := *x.Old
	m.Generated, m.InitialAge, m.Failure = now, 0, ddbmodel.Failure{}
	if m.Expires = expiry(&m); x.Found.Purged {
		backOff(&m, x.Old)
	}
	return Draft{meta: m}
}

// Lacks reports whether an asset has yet to be stored, and a shared request could store it.
func Lacks(r Row) bool {
	return r.Meta == nil || r.State == Missing || httpcache.Absent(r.Meta.Status) || Reason(r.Meta.Reason).Failed() || httpcache.Failed(r.Meta.Status)
}
