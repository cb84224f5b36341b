// Package storetest checks that an [idempotency.Store] keeps its contract. The
// four stores that come with the guard pass it, and so should one of your own:
//
//	func TestStore(t *testing.T) {
//		storetest.Run(t, func(t *testing.T) idempotency.Store { return newEmptyStore(t) })
//	}
//
// The suite passes time to the store in records, so it never waits for a lease.
package storetest

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
)

// Run runs the suite, as subtests of t. Each calls open once, for an empty store.
func Run(t *testing.T, open func(*testing.T) idempotency.Store) {
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			// Noon tomorrow: no store's own clock has passed it, and no date turns soon.
			start := time.Now().UTC().Truncate(day).Add(day + 12*time.Hour + time.Millisecond)
			test.run(&harness{T: t, store: open(t), now: start})
		})
	}
}

const (
	lease = time.Minute
	day   = 24 * time.Hour
)

type record = idempotency.Record

// A harness is one test's store and clock.
type harness struct {
	*testing.T
	store idempotency.Store
	now   time.Time
	runs  int
}

func (h *harness) advance(d time.Duration) { h.now = h.now.Add(d) }

// newClaim returns a claim of a new run, made now.
func (h *harness) newClaim(id string) record {
	h.runs++
	return record{
		ID: id, Key: "key 'of' \"é\"", Name: "step", InputHash: "input", RunID: fmt.Sprint("run-", h.runs),
		State: idempotency.Running, StartedAt: h.now, Deadline: h.now.Add(lease), ExpiresAt: h.now.Add(time.Hour),
	}
}

// outcome returns the record of a run that has just succeeded.
func (h *harness) outcome(rec record) record {
	rec.State, rec.EndedAt, rec.Deadline, rec.ExpiresAt = idempotency.Completed, h.now, time.Time{}, h.now.Add(7*day)
	rec.Result, rec.Size, rec.Cost = []byte(`"of `+rec.RunID+`"`), 12, 0.000125
	return rec
}

// hit returns rec after a replay now, when its earlier ones were today too.
func (h *harness) hit(rec record) record {
	rec.Hits++
	rec.LastHit, rec.DailyHits = h.now, map[string]int64{h.now.Format(time.DateOnly): rec.Hits}
	return rec
}

// claim offers a claim, and checks what the store returns.
func (h *harness) claim(claim, want record) {
	h.Helper()
	got, err := h.store.Claim(h.Context(), claim)
	h.is("Claim", err, nil)
	h.same("Claim", got, want)
}

// win makes a new claim, which must succeed.
func (h *harness) win(id string) record {
	h.Helper()
	claim := h.newClaim(id)
	h.claim(claim, claim)
	return claim
}

func (h *harness) finish(rec record) record {
	h.Helper()
	h.is("Finish", h.store.Finish(h.Context(), rec), nil)
	return rec
}

// holds checks that the store has exactly this record.
func (h *harness) holds(want record) {
	h.Helper()
	got, err := h.store.Get(h.Context(), want.ID)
	h.is("Get", err, nil)
	h.same("Get", got, want)
}

func (h *harness) lacks(id string) {
	h.Helper()
	_, err := h.store.Get(h.Context(), id)
	h.is("Get", err, idempotency.ErrNotFound)
}

// fenced checks that a run can do nothing to the record any more.
func (h *harness) fenced(claim record) {
	h.Helper()
	h.is("Extend", h.store.Extend(h.Context(), claim.ID, claim.RunID, h.now.Add(lease)), idempotency.ErrClaimLost)
	h.is("Finish", h.store.Finish(h.Context(), h.outcome(claim)), idempotency.ErrClaimLost)
	h.is("Delete", h.store.Delete(h.Context(), claim.ID, claim.RunID), nil)
}

func (h *harness) is(op string, err, want error) {
	h.Helper()
	if !errors.Is(err, want) {
		h.Fatalf("%s returned the error %v, want %v", op, err, want)
	}
}

func (h *harness) same(op string, got, want record) {
	h.Helper()
	if !reflect.DeepEqual(normal(got), normal(want)) {
		h.Fatalf("%s returned\n%s\nwant\n%s", op, show(got), show(want))
	}
}

// normal removes the differences that the contract allows: time zones, and
// empty for nil.
func normal(rec record) record {
	for _, t := range []*time.Time{&rec.StartedAt, &rec.EndedAt, &rec.Deadline, &rec.ExpiresAt, &rec.LastHit} {
		*t = t.UTC()
	}
	rec.Result, rec.Input = append([]byte(nil), rec.Result...), append([]byte(nil), rec.Input...)
	if len(rec.DailyHits) == 0 {
		rec.DailyHits = nil
	}
	return rec
}

func show(rec record) string {
	text, err := json.Marshal(rec)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprintf("%s with result %.40q (%d bytes) and input %.40q", text, rec.Result, len(rec.Result), rec.Input)
}
