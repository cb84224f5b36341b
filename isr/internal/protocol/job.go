package protocol

import (
	"strconv"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/route"
)

// How long a request's record is kept.
const (
	callerKeyLife  = 7 * 24 * time.Hour
	derivedKeyLife = time.Hour
)

// The outcomes that are recorded. The values are those of isr.Outcome.
const (
	fresh       = "fresh"
	regenerated = "regenerated"
	replayed    = "replayed"
	uncacheable = "uncacheable"
	purged      = "purged"
)

// Kind is what a job wants.
type Kind int

// The kinds of job.
const (
	Ensure  Kind = iota // a fresh page
	Force               // a page whose render began after the job did
	Replace             // any generation but one
)

// Job is one reason to regenerate a page.
type Job struct {
	Kind     Kind
	Page     route.Page
	Key      string // the caller's; "" to derive one from the generation to replace
	Replaces string // for Replace: "" for no row
	Browser  bool   // the page is asked for as browsers do

	purged bool // for Force: an earlier job has made the path stale
}

// Sequel returns the job that follows a caller's, at another page of the same path. The two are replayed together.
func (j Job) Sequel(page route.Page, name string) Job {
	return Job{Kind: j.Kind, Page: page, Key: SequelKey(j.Key, name), Browser: j.Browser, purged: !j.Page.Rule.Bypass}
}

// SequelKey returns the key of a [Job.Sequel], or "" if the caller has none.
func SequelKey(key, name string) string {
	if key == "" {
		return ""
	}
	return "sequel-" + ddbmodel.Hash(key, name)[:32]
}

// recordedAt returns where the job's request is on record. For a caller's key that is
// at the URL, since which variant suits them may change between their tries.
func (j Job) recordedAt() ddbmodel.Partition {
	if j.Key != "" {
		return j.Page.WithVariant("").Key.Partition()
	}
	return j.Page.Key.Partition()
}

// satisfied reports whether the row that was last read is what the job wants.
func (t *Turn) satisfied() bool {
	switch m := t.found.Meta(); {
	case m == nil || !t.p.env.Now().Before(m.Expires):
		return false
	case t.job.Kind == Replace:
		return m.Generation != t.job.Replaces
	case t.job.Kind == Force && m.AsOf < t.purge:
		return false
	default:
		return t.found.State == policy.Fresh && !httpcache.Failed(m.Status)
	}
}

// needless reports whether a worker should leave the row as it is: because it will do,
// or because a hint was queued before the failure that it is now backing off from.
func (t *Turn) needless() bool {
	return t.satisfied() || t.job.Kind == Replace && t.p.env.Now().Before(t.found.Failure().RetryAt)
}

// claim returns the job's claim for one attempt. Every instance derives the
// same key for the same generation, so they share its record and its backoff.
func (j Job) claim(replaces, attempt string) ddbmodel.Claim {
	page, rule := j.recordedAt(), j.Page.Rule.Version
	claim := ddbmodel.Claim{
		Page: page, Key: j.Key, Attempt: attempt, Keep: callerKeyLife,
		Hash: ddbmodel.Hash(string(page), strconv.FormatBool(j.Kind == Force), rule),
	}
	if j.Browser {
		claim.Hash = ddbmodel.Hash(claim.Hash, "browser")
	}
	if claim.Key == "" {
		claim.Key, claim.Keep = "auto-"+ddbmodel.Hash(string(page), rule, replaces)[:32], derivedKeyLife
	}
	return claim
}

func resultOf(m *ddbmodel.Meta) ddbmodel.Result {
	if m.Kind != ddbmodel.KindPage {
		return ddbmodel.Result{Outcome: uncacheable, Status: m.Status, Reason: m.Reason}
	}
	return ddbmodel.Result{Outcome: regenerated, S3Key: m.Body.S3Key, ETag: m.ETag, Status: m.Status}
}

func replay(r ddbmodel.Result) ddbmodel.Result {
	r.Outcome = replayed
	return r
}
