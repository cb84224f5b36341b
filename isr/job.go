package isr

import (
	"context"
	"strconv"
	"time"

	"github.com/regen/regen/ddbmodel"
)

// How long a request's record is kept.
const (
	callerKeyLife  = 7 * 24 * time.Hour
	derivedKeyLife = time.Hour
)

// job is one reason to regenerate a page. There are three:
//
//   - A caller wants a fresh page.
//   - A caller forces one, and wants a page whose render began after that.
//   - A visitor or a hint found one generation wanting, and any other will do.
type job struct {
	address
	// render makes the page that replaces found. asOf was read before the call.
	render func(ctx context.Context, found sighting, asOf int64) (*draft, error)

	callerKey string // "" to derive a key from the generation to replace
	force     bool
	pinned    bool   // it is about the generation in replaces
	replaces  string // "" for no row
	looked    bool   // replaces was read just now
	desperate bool   // a visitor has nothing else, so no backoff holds it

	purge int64  // a forced job's purge, once it is made
	draft *draft // the render, once it is made
}

func (j *job) satisfiedBy(found sighting, now time.Time) bool {
	switch {
	case found.entry == nil || !now.Before(found.entry.meta.Expires):
		return false
	case j.pinned:
		return found.entry.generation() != j.replaces
	case j.force:
		return j.purge > 0 && found.entry.meta.AsOf >= j.purge && found.state == StateFresh
	}
	return found.state == StateFresh
}

// claim returns the job's claim for one attempt. Every instance derives the
// same key for the same generation, so they share its record and its backoff.
func (j *job) claim(attempt string) ddbmodel.Claim {
	page := j.key.Partition()
	claim := ddbmodel.Claim{
		Page: page, Key: j.callerKey, Attempt: attempt, Keep: callerKeyLife,
		Hash: ddbmodel.Hash(string(page), strconv.FormatBool(j.force), j.rule.version),
	}
	if claim.Key == "" {
		claim.Key, claim.Keep = "auto-"+ddbmodel.Hash(string(page), j.rule.version, j.replaces)[:32], derivedKeyLife
	}
	return claim
}

// failures is how many renders in a row have failed to replace the page.
func (s sighting) failures() int {
	if s.entry == nil {
		return 0
	}
	return s.entry.meta.Failure.Count
}
