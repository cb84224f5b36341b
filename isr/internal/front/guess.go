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

// guessed asks a question of the streaks that bear on the visitor's page.
func (v visit) guessed(says func(policy.Streak, time.Time) bool) bool {
	queries, folder, _ := v.neighbours()
	ofPath, _ := v.streaks.GetIfPresent(queries)
	ofFolder, _ := v.streaks.GetIfPresent(folder)
	now := v.Env.Now()
	return v.page.Key.Query != "" && says(ofPath, now) || says(ofFolder, now)
}

// learn adds the first reply for s's page to the streaks, or ends them.
func (v visit) learn(s store.Sighting, status int, storable bool) {
	queries, folder, inRoot := v.neighbours()
	now := v.Env.Now()
	add := func(target ddbmodel.Target, clue int) (first bool) {
		v.streaks.Compute(target, func(old policy.Streak, _ bool) (policy.Streak, otter.ComputeOp) {
			first = !old.Running(now)
			return old.Add(clue, now.Sub(v.arrived), now), otter.WriteOp
		})
		return first
	}
	if storable && !httpcache.Absent(status) {
		v.streaks.Invalidate(queries)
		v.streaks.Invalidate(folder)
	} else if !policy.HoldsPage(s.Meta(), now) && add(queries, policy.QueryClue) { // a path counts once in its folder
		add(folder, policy.FolderClue(status, inRoot))
	}
}
