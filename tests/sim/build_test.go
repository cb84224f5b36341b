package sim

import (
	"slices"
	"strings"
	"time"
)

// A telling is a way in which regen hears of the origin's builds.
type telling struct {
	toldBy     string
	byHeader   bool // each reply has Regen-Release
	byPath     bool // there is a release path
	byAdapter  bool // an instance that starts announces its build, if that is new
	byOperator bool // someone announces a build, at the latest when no other runs
}

var tellings = []telling{
	{toldBy: "header", byHeader: true},
	{toldBy: "release path", byPath: true},
	{toldBy: "adapter", byHeader: true, byAdapter: true},
	{toldBy: "operator", byOperator: true},
	{toldBy: "header and operator", byHeader: true, byOperator: true},
}

const (
	firstBuild  = "build-1"
	secondBuild = "build-2"
	releasePath = "/version"
)

// home outlasts a run, so that nothing but a release or a purge has it rendered again.
var home = pageKind{path: "/", cacheControl: lasting, lifetime: time.Hour, stale: day}

// builds is what the origin's instances run. In a run with no builds it is all zero.
type builds struct {
	coming, leaving string  // the second is "" unless both run
	share           float64 // of requests that reach the first, while both do
	files           []*page // which no visitor edits: the release path, and the assets
}

func (b *builds) runs(build string) bool { return build == b.coming || build == b.leaving }

// anyBuild is the load balancer.
func (w *world) anyBuild() string {
	if w.builds.leaving != "" && !w.dice.chance(w.builds.share) {
		return w.builds.leaving
	}
	return w.builds.coming
}

// addFiles gives the origin a release path, and each build an asset that no other has.
func (w *world) addFiles() {
	w.builds.files = []*page{{pageKind: pageKind{path: releasePath}}}
	for _, build := range []string{firstBuild, secondBuild} {
		pg := &page{pageKind: pageKind{
			path: "/assets/" + build + ".js", cacheControl: "public, max-age=31536000, immutable", lifetime: 15 * day, assetOf: build,
		}}
		w.builds.files = append(w.builds.files, pg)
		w.expect(variant{page: pg})
	}
}

func (w *world) asset(build string) *page {
	return w.builds.files[slices.IndexFunc(w.builds.files, func(pg *page) bool { return pg.assetOf == build })]
}

// everything returns the pages and the files.
func (w *world) everything() []*page { return slices.Concat(w.site, w.builds.files) }

// mislaid reports whether r asked one build for another's asset.
func (r *render) mislaid() bool { return r.assetOf != "" && r.assetOf != r.build }

// isProbe reports whether a request that has just come is only to learn the release.
// It looks like any shared one, so it is told by what came before it.
func (a *actor) isProbe(path string) bool {
	return path == releasePath || a.message != nil && strings.Contains(a.message.Body, `"check":true`) || a.process.releaseCalled.Equal(time.Now())
}
