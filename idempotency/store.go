package idempotency

import (
	"context"
	"iter"
	"time"
)

// A Store holds one [Record] for each ID. Every method but List is atomic across
// all the processes that share the store. A store reads no clock: times arrive
// in records, in whole milliseconds. It drops expired records when it likes, so
// Get and List may still return them.
//
// Package storetest checks an implementation against this contract.
type Store interface {
	// Claim applies [Record.Meet] to the record with the claim's ID, stores the
	// outcome if that is a change, and returns it. It need not keep a claim's Input.
	Claim(ctx context.Context, claim Record) (Record, error)

	// Extend raises the deadline of a running record. It leaves a later one as it
	// is, since calls may arrive out of order. It returns [ErrClaimLost] unless the
	// record is running under runID.
	Extend(ctx context.Context, id, runID string, deadline time.Time) error

	// Finish puts rec in place of the running record with the same ID and RunID.
	// If that run has finished already, it succeeds and changes nothing.
	// Otherwise it returns [ErrClaimLost]. It may refuse a record that is too
	// large with [ErrNotStorable].
	Finish(ctx context.Context, rec Record) error

	// Get returns a record, or [ErrNotFound].
	Get(ctx context.Context, id string) (Record, error)

	// Delete removes a record if it belongs to runID, and otherwise does nothing.
	Delete(ctx context.Context, id, runID string) error

	// List yields every record, less its Result and Input, in any order. It may
	// miss recent changes. The loop's body may call the store.
	List(ctx context.Context) iter.Seq2[Record, error]
}

// State says how far a run has come.
type State string

// The states of a [Record].
const (
	Running   State = "running"
	Completed State = "completed"
	Failed    State = "failed"

	// Unknown is how a guard shows a claim of [WithAtMostOnce] whose run has
	// stopped without an outcome. No store holds this state.
	Unknown State = "unknown"
)

// A Record is what a [Store] knows of one key: a claim while the work runs, and
// its outcome afterwards.
type Record struct {
	ID        string `json:"id"`             // see [Call.ID]
	Key       string `json:"key,omitempty"`  // the caller's own key, cut to 256 bytes
	Name      string `json:"name,omitempty"` // the step's name, or else the call's title, likewise
	InputHash string `json:"input_hash"`
	RunID     string `json:"run_id"` // random; fences out every other run
	State     State  `json:"state"`

	// ComparedHash is the hash of [Call.Compared]. Where two records both have
	// one, it takes the place of InputHash.
	ComparedHash string `json:"compared_hash,omitempty"`

	StartedAt    time.Time `json:"started_at"`
	EndedAt      time.Time `json:"ended_at,omitzero"`
	Deadline     time.Time `json:"deadline,omitzero"`       // when a claim's lease ends
	ExpiresAt    time.Time `json:"expires_at,omitzero"`     // zero means never
	KeepReplayed bool      `json:"keep_replayed,omitempty"` // a replay clears ExpiresAt

	// Lifetime, on a claim of [WithAtMostOnce], is how long to keep the outcome
	// that [Guard.Settle] may give it.
	Lifetime time.Duration `json:"lifetime_ns,omitempty"`

	// Wrote says that the run's own writes were made with this outcome, which
	// [ModeWrite] then leaves alone. Only a [Committer] need keep it.
	Wrote bool `json:"wrote,omitempty"`

	Result []byte  `json:"-"`               // JSON
	Input  []byte  `json:"-"`               // canonical JSON; see [WithAudit]
	Error  string  `json:"error,omitempty"` // a failed run's message
	Size   int64   `json:"size"`            // of Result, Input and Error, in bytes
	Cost   float64 `json:"cost,omitempty"`  // see [ReportCost]

	Labels map[string]string `json:"labels,omitempty"` // see [Label]

	Hits    int64     `json:"hits"`
	LastHit time.Time `json:"last_hit,omitzero"`
	// DailyHits counts replays by UTC date, written as [time.DateOnly]. A store
	// may forget dates more than a week before LastHit.
	DailyHits map[string]int64 `json:"daily_hits,omitempty"`
}

// Expired reports whether r counts as gone at now. The zero Record does.
func (r Record) Expired(now time.Time) bool {
	return r.ID == "" || !r.ExpiresAt.IsZero() && !now.Before(r.ExpiresAt)
}

// finished reports whether r holds an outcome.
func (r Record) finished() bool { return r.State == Completed || r.State == Failed }

// abandoned reports whether r is a claim whose lease has ended.
func (r Record) abandoned(now time.Time) bool {
	return r.State == Running && !now.Before(r.Deadline)
}

// vacant reports whether r, as it is shown, is a claim that the next call takes over.
// One of [WithAtMostOnce], which never expires, is not, even if its lease has ended
// since it was read.
func (r Record) vacant(now time.Time) bool { return r.abandoned(now) && !r.ExpiresAt.IsZero() }

// sameInput reports whether r and other were made for inputs that count as one.
func (r Record) sameInput(other Record) bool {
	if r.ComparedHash != "" && other.ComparedHash != "" {
		return r.ComparedHash == other.ComparedHash
	}
	return r.InputHash == other.InputHash
}

// reusedBy reports whether claim gets [ErrKeyReused] from r, as it is shown. A closed
// key gives no such error, since a new key is no cure for it.
func (r Record) reusedBy(claim Record) bool { return r.State != Unknown && !r.sameInput(claim) }

// Meet returns what the stored record r becomes when claim arrives, and whether
// that is a change to store. The time is claim.StartedAt, and r is the zero
// Record if nothing is stored.
//
//   - The claim replaces a record that has expired, or a claim on the same input
//     whose lease has ended. A claim without a RunID only asks: it is returned
//     in the same cases, but is not a change.
//   - A finished record of the same input counts a hit.
//   - Any other record stays as it is.
func (r Record) Meet(claim Record) (next Record, changed bool) {
	now, sameInput := claim.StartedAt, r.sameInput(claim)
	switch {
	case r.Expired(now), sameInput && r.abandoned(now):
		return claim, claim.RunID != ""
	case !sameInput, r.State == Running:
		return r, false
	}

	daily, first := map[string]int64{}, date(weekStart(now))
	for day, hits := range r.DailyHits {
		if day >= first {
			daily[day] = hits
		}
	}
	daily[date(now)]++
	r.Hits, r.LastHit, r.DailyHits = r.Hits+1, now, daily
	if r.KeepReplayed {
		r.ExpiresAt = time.Time{}
	}
	return r, true
}

func date(t time.Time) string { return t.UTC().Format(time.DateOnly) }

// weekStart returns the start of the seven UTC dates that end with now's.
func weekStart(now time.Time) time.Time { return now.Truncate(day).Add(-6 * day) }
