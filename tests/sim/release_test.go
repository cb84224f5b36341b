package sim

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/regen/regen/tests/sim/fakeaws"
)

// The figures that the manual gives.
const (
	comebackReplies = 10
	steadySpan      = time.Minute
	probesApart     = 10 * time.Second
	assetTries      = 10
	firstBackoff    = 5 * time.Second
	longestBackoff  = 5 * time.Minute
)

// A release is a write that made pages stale, and the id that was current from then.
type release struct {
	id string
	at time.Time
}

func isRelease(it fakeaws.Item) bool { return it["revision"] != nil }

// current returns the latest release, which is zero before the first.
func (w *world) current() release {
	if len(w.releases) == 0 {
		return release{}
	}
	return w.releases[len(w.releases)-1]
}

// adoption returns the release with which the current id became so.
func (w *world) adoption() (first release) {
	for _, r := range w.releases {
		if r.id != first.id {
			first = r
		}
	}
	return first
}

func (w *world) releasedSince(t time.Time) bool { return w.current().at.After(t) }

// doubt is by how much regen's measure of a span may differ from the checkers'.
func (w *world) doubt() time.Duration {
	if w.weather == storm {
		return time.Second + 2*w.maxSkew()
	}
	return time.Second
}

// checkRelease demands a reason for each write that makes pages stale.
func (w *world) checkRelease(by owner, c fakeaws.Change) {
	if c.New.Int("released") == c.Old.Int("released") {
		return
	}
	id, last := c.New.Text("release"), w.current()
	switch a := by.actor; {
	case id == last.id:
		w.seen["stale once more"]++
		w.demand(noFlapping, w.byPath && time.Since(last.at) > steadySpan-w.doubt(), "", "%v made pages stale again, %v after the last time", by, time.Since(last.at))
	case a != nil && a.announces != nil && !a.announces.IfNew:
	case slices.ContainsFunc(w.releases, func(r release) bool { return r.id == id }):
		w.seen["comeback"]++
		w.checkComeback(by, id)
	default:
		w.demand(noFlapping, id == firstBuild || id == secondBuild, "", "%v made %q current, which is no build", by, id)
	}
	w.releases = append(w.releases, release{id, time.Now()})
}

// checkComeback checks that a past release has had enough replies in a row, for long enough.
func (w *world) checkComeback(by owner, id string) {
	// How long a reply may take to be counted. In a storm it may never be, so none breaks a run.
	counting := 2 * time.Second
	if w.weather == storm {
		counting = steadySpan
	}
	since := w.adoption().at
	for _, r := range w.renders {
		counted := !r.ended.IsZero() && time.Since(r.ended) > counting && r.assetOf == "" && w.weather != storm
		if w.shows(r) && r.build != id && counted && r.began.After(since) {
			since = r.began
		}
	}
	run := slices.DeleteFunc(slices.Clone(w.renders), func(r *render) bool {
		return !w.shows(r) || r.build != id || !r.ended.IsZero() && since.Sub(r.ended) > counting
	})
	least := comebackReplies
	if w.weather != calm {
		least -= 2 // a write whose reply is lost may count one twice
	}
	enough := len(run) >= least && min(time.Since(run[0].began), time.Since(since)) > steadySpan-w.doubt()
	w.demand(noFlapping, enough, "", "%v made %s current again, after %d replies in a row within %v", by, id, len(run), time.Since(since))
}

// shows reports whether a reply is evidence of its build.
func (w *world) shows(r *render) bool {
	if w.byPath {
		return r.probe
	}
	return r.named && !r.own && r.status != http.StatusInternalServerError && (r.assetOf == "" || r.mislaid())
}

// checkBuild checks that r, which v was served, is fresh only if its release is current.
// With no name of its own, it is of the release in which it began.
func (w *world) checkBuild(v *visit, r *render) {
	if r.build == "" || r.assetOf != "" || v.label() != "HIT" {
		return
	}
	known := v.began.Add(-max(w.lag, 0) - v.process.steppedBy) // all releases up to then
	fresh := !r.named
	for _, rel := range w.releases {
		switch arrived := !rel.at.After(known); {
		case r.named:
			fresh = rel.id == r.build || fresh && !arrived
		case arrived:
			fresh = r.began.After(rel.at)
		}
	}
	w.demand(oldBuild, fresh, v.subject, "%s got %v of %s as a hit, and %s has been current since %.6f",
		v.name, r, r.build, w.current().id, w.current().at.Sub(w.start).Seconds())
}

// checkAsset checks that a stored asset stays whatever build is current, and that
// regen persists when another build lacks one of the current release.
func (w *world) checkAsset(v *visit) {
	switch {
	case v.assetOf == "" || v.process.troubled(w.waitingSince(v)):
	case w.mustNotWait(v):
		status := v.fields.Get("Cache-Status") // it may be stale for another reason, such as a purge
		w.demand(assetsStay, v.code == http.StatusOK && !strings.Contains(status, "old-release"), v.subject, "%s got %d (%s) for an asset that is stored", v.name, v.code, status)
	case v.code == http.StatusNotFound && w.byHeader && w.current().id == v.assetOf && !w.releasedSince(v.began.Add(-max(w.lag, 0)-v.process.steppedBy)):
		w.demand(assetsStay, len(v.renders) >= assetTries || w.weather == storm, v.subject, "%s got a 404 for an asset of the current release, after %d tries", v.name, len(v.renders))
	}
}
