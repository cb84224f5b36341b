package front

import (
	"path"
	"strings"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/store"
)

// Searches and scanners bring endless URLs, each of which would cost a marker. So
// an instance that has seen a streak of them takes the next for more of the same.

// neighbours names the streaks of the visitor's path and of its folder.
func (v visit) neighbours() (queries, folder ddbmodel.Target, inRoot bool) {
	key := v.page.Key
	dir := path.Dir(strings.TrimRight(key.Path, "/"))
	return ddbmodel.NewTarget(key.Tenant, "queries", key.Path), ddbmodel.NewTarget(key.Tenant, "folder", dir), len(dir) == 1
}

// guessed reports whether the visitor's page is taken not to be storable, and whether for a long poll.
func (v visit) guessed(now time.Time) (guessed, polled bool) {
	queries, folder, _ := v.neighbours()
	var ofPath policy.Streak
	if v.page.Key.Query != "" {
		ofPath, _ = v.streaks.GetIfPresent(queries)
	}
	ofFolder, _ := v.streaks.GetIfPresent(folder)
	return ofPath.Guesses(now) || ofFolder.Guesses(now), ofPath.Polls(now)
}

// learn adds the first reply for s's page to the streaks, or ends them. Why is "" if it was storable.
func (v visit) learn(s store.Sighting, status int, why policy.Reason) {
	queries, folder, inRoot := v.neighbours()
	now := v.Env.Now()
	took := now.Sub(v.arrived)
	if why == policy.OriginFailed || httpcache.Failed(status) {
		took = 0 // an origin in trouble is slow too, but holds no poll
	}
	add := func(target ddbmodel.Target, clue int) (first bool) {
		v.streaks.Compute(target, func(old policy.Streak, _ bool) (policy.Streak, otter.ComputeOp) {
			first = !old.Running(now)
			return old.Add(clue, took, now), otter.WriteOp
		})
		return first
	}
	if why == "" && !httpcache.Absent(status) && !httpcache.Failed(status) {
		v.streaks.Invalidate(queries)
		v.streaks.Invalidate(folder)
	} else if !policy.HoldsPage(s.Meta(), now) && add(queries, policy.QueryClue) { // a path counts once in its folder
		add(folder, policy.FolderClue(status, inRoot))
	}
}
