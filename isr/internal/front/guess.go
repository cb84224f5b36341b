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
	return ofPath.Guesses(now) || ofFolder.Guesses(now), ofPath.Polls(now) || ofFolder.Polls(now) && !httpcache.Navigates(v.r.Header)
}

// learn adds the first reply for s's page to the streaks, or ends them. Why is "" if it was storable.
func (v visit) learn(s store.Sighting, status int, why policy.Reason) {
	queries, folder, inRoot := v.neighbours()
	now := v.Env.Now()
	poll := policy.LongPoll(status, why, now.Sub(v.arrived))
	add := func(target ddbmodel.Target, clue int, poll bool) (first bool) {
		v.streaks.Compute(target, func(old policy.Streak, _ bool) (policy.Streak, otter.ComputeOp) {
			first = !old.Running(now)
			return old.Add(clue, poll, now), otter.WriteOp
		})
		return first
	}
	if why == "" && !httpcache.Absent(status) && !httpcache.Failed(status) {
		v.streaks.Invalidate(queries)
		v.streaks.Invalidate(folder)
	} else if !policy.HoldsPage(s.Meta(), now) && add(queries, policy.QueryClue, poll) { // a path counts once in its folder
		add(folder, policy.FolderClue(status, inRoot), poll && !inRoot && !httpcache.Navigates(v.r.Header))
	}
}
