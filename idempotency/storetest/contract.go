package storetest

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/regen/regen/idempotency"
)

var tests = []struct {
	name string
	run  func(*harness)
}{
	{"a claim holds its key", claimHolds},
	{"an outcome is replayed and counts hits", replayCounts},
	{"a failure is replayed", failureReplays},
	{"other input changes nothing", otherInput},
	{"a claim is taken over when its lease ends", takeover},
	{"extending holds a claim", extend},
	{"a delayed extension does not shorten a claim", delayedExtend},
	{"a late run finishes if nobody took over", lateFinish},
	{"a repeated write changes nothing", repeats},
	{"an expired record counts as gone", expiry},
	{"a replayed record is kept", keepReplayed},
	{"hits are counted by date", dailyHits},
	{"a claim without a run only asks", asking},
	{"delete is fenced", deletion},
	{"a large result is whole", largeResult},
	{"records share no memory with callers", noAliasing},
	{"list yields every record once", listing},
	{"racing claims have one winner", racingClaims},
	{"racing guards run the work once", racingGuards},
}

func claimHolds(h *harness) {
	h.lacks("a")
	first := h.win("a")
	h.holds(first)
	h.advance(lease - time.Millisecond)
	h.claim(h.newClaim("a"), first)
	h.lacks("b")
	h.win("b")
	h.holds(first)
}

func replayCounts(h *harness) {
	rec := h.outcome(h.win("a"))
	rec.Input = []byte(`{"audit":true}`)
	h.holds(h.finish(rec))
	for range 3 {
		h.advance(time.Hour)
		rec = h.hit(rec)
		h.claim(h.newClaim("a"), rec)
	}
	h.holds(rec)
}

func failureReplays(h *harness) {
	rec := h.outcome(h.win("a"))
	rec.State, rec.Result, rec.Error = idempotency.Failed, nil, "card \x00 declined\n"
	h.claim(h.newClaim("a"), h.hit(h.finish(rec)))
}

func otherInput(h *harness) {
	other := func() record {
		claim := h.newClaim("a")
		claim.InputHash = "other"
		return claim
	}
	first := h.win("a")
	h.claim(other(), first)
	h.advance(2 * lease)
	h.claim(other(), first)
	done := h.finish(h.outcome(first))
	h.claim(other(), done)
	h.holds(done)
}

func takeover(h *harness) {
	first := h.win("a")
	h.advance(lease)
	second := h.win("a")
	h.fenced(first)
	h.holds(second)
	done := h.finish(h.outcome(second))
	h.fenced(first)
	h.holds(done)
}

func extend(h *harness) {
	first := h.win("a")
	first.Deadline = h.now.Add(3 * lease)
	h.is("Extend", h.store.Extend(h.Context(), "a", first.RunID, first.Deadline), nil)
	h.advance(2 * lease)
	h.claim(h.newClaim("a"), first)

	done := h.finish(h.outcome(first))
	h.is("Extend after Finish", h.store.Extend(h.Context(), "a", first.RunID, h.now.Add(lease)), idempotency.ErrClaimLost)
	h.holds(done)
}

func delayedExtend(h *harness) {
	first := h.win("a")
	first.Deadline = h.now.Add(3 * lease)
	for _, deadline := range []time.Time{first.Deadline, first.Deadline, h.now.Add(2 * lease)} {
		h.is("Extend", h.store.Extend(h.Context(), "a", first.RunID, deadline), nil)
	}
	h.advance(2 * lease)
	h.claim(h.newClaim("a"), first)
}

func lateFinish(h *harness) {
	first := h.win("a")
	h.advance(10 * lease)
	h.win("b") // which may set off a sweep
	h.holds(h.finish(h.outcome(first)))
}

func repeats(h *harness) {
	first := h.win("a")
	h.claim(first, first)
	done := h.finish(h.outcome(first))
	h.claim(h.newClaim("a"), h.hit(done))
	h.finish(done)
	h.holds(h.hit(done))
}

func expiry(h *harness) {
	done := h.finish(h.outcome(h.win("a")))
	h.now = done.ExpiresAt.Add(-time.Millisecond)
	h.claim(h.newClaim("a"), h.hit(done))

	h.now = done.ExpiresAt
	next := h.newClaim("a")
	next.InputHash = "other"
	h.claim(next, next)
	h.holds(next)
	h.holds(h.finish(h.outcome(next)))
}

func keepReplayed(h *harness) {
	for _, size := range []int{1, 500_000} {
		finish := func(id string) record {
			rec := h.outcome(h.win(fmt.Sprint(id, size)))
			rec.KeepReplayed, rec.Result = true, bytes.Repeat([]byte("7"), size)
			return h.finish(rec)
		}
		used, unused := finish("used"), finish("unused")
		used.ExpiresAt = time.Time{}
		used = h.hit(used)
		h.claim(h.newClaim(used.ID), used)

		h.advance(5000 * day)
		h.win(unused.ID)
		got, err := h.store.Claim(h.Context(), h.newClaim(used.ID))
		h.is("Claim", err, nil)
		used.Hits, used.LastHit, used.DailyHits = 2, h.now, got.DailyHits
		h.same("Claim", got, used)
	}
}

func dailyHits(h *harness) {
	const days = 60
	rec := h.outcome(h.win("a"))
	rec.ExpiresAt = h.now.Add(100 * day)
	h.finish(rec)
	for range days {
		h.advance(day)
		_, err := h.store.Claim(h.Context(), h.newClaim("a"))
		h.is("Claim", err, nil)
	}
	got, err := h.store.Get(h.Context(), "a")
	h.is("Get", err, nil)
	if got.Hits != days {
		h.Errorf("Hits = %d, want %d", got.Hits, days)
	}
	for ago := range 7 {
		if date := h.now.AddDate(0, 0, -ago).Format(time.DateOnly); got.DailyHits[date] != 1 {
			h.Errorf("DailyHits[%s] = %d, want 1", date, got.DailyHits[date])
		}
	}
}

func asking(h *harness) {
	ask := func() record {
		claim := h.newClaim("a")
		claim.RunID = ""
		return claim
	}
	h.claim(ask(), ask())
	h.lacks("a")

	first := h.win("a")
	h.claim(ask(), first)
	h.advance(lease)
	h.claim(ask(), ask())
	h.holds(first)
	h.claim(ask(), h.hit(h.finish(h.outcome(first))))
}

func deletion(h *harness) {
	h.fenced(h.newClaim("a"))
	h.lacks("a")

	first := h.win("a")
	h.is("Delete", h.store.Delete(h.Context(), "a", first.RunID), nil)
	h.fenced(first)
	h.lacks("a")

	done := h.finish(h.outcome(h.win("a")))
	h.is("Delete", h.store.Delete(h.Context(), "a", done.RunID), nil)
	h.lacks("a")
	h.holds(h.win("a"))
}

func largeResult(h *harness) {
	rec := h.outcome(h.win("a"))
	rec.Result, rec.Input = make([]byte, 2<<20), bytes.Repeat([]byte("in"), 250_000)
	for i := range rec.Result {
		rec.Result[i] = byte(i % 251)
	}
	h.holds(h.finish(rec))
	h.claim(h.newClaim("a"), h.hit(rec))
}

func noAliasing(h *harness) {
	claim := h.win("a")
	clear(h.finish(h.outcome(claim)).Result)
	got, err := h.store.Claim(h.Context(), h.newClaim("a"))
	h.is("Claim", err, nil)
	clear(got.Result)
	clear(got.DailyHits)
	h.holds(h.hit(h.outcome(claim)))
}

func listing(h *harness) {
	want := map[string]record{}
	for i := range 210 {
		rec := h.win(fmt.Sprint("id-", i))
		if i%30 == 0 {
			rec = h.hit(h.finish(h.outcome(rec)))
			h.claim(h.newClaim(rec.ID), rec)
			rec.Result = nil
		}
		want[rec.ID] = rec
	}
	for _, err := range h.store.List(h.Context()) {
		h.is("List", err, nil)
		break // a store that yields again makes this panic
	}
	// An index may lag, so ask until everything has shown up. Deleting on the way
	// proves that the store can be called from the loop.
	for giveUp := time.Now().Add(10 * time.Second); len(want) > 0; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(giveUp) {
			h.Fatalf("List missed %d records", len(want))
		}
		for rec, err := range h.store.List(h.Context()) {
			h.is("List", err, nil)
			h.same("List", rec, want[rec.ID])
			h.is("Delete", h.store.Delete(h.Context(), rec.ID, rec.RunID), nil)
			delete(want, rec.ID)
		}
	}
}

const racers = 8

func racingClaims(h *harness) {
	for _, key := range []string{"a free key", "an abandoned key"} {
		var winners atomic.Int32
		var wg sync.WaitGroup
		for range racers {
			claim := h.newClaim("a")
			wg.Go(func() {
				if got, err := h.store.Claim(h.Context(), claim); err != nil {
					h.Error(err)
				} else if got.RunID == claim.RunID {
					winners.Add(1)
				}
			})
		}
		if wg.Wait(); winners.Load() != 1 {
			h.Errorf("%d claims won %s, want 1", winners.Load(), key)
		}
		h.advance(lease)
	}
}

func racingGuards(h *harness) {
	g, err := idempotency.New(h.store, idempotency.WithMode(idempotency.ModeBoth))
	h.is("New", err, nil)
	call := idempotency.Call{Key: "a"}
	var runs atomic.Int32
	var wg sync.WaitGroup
	for range racers {
		wg.Go(func() {
			res, err := idempotency.Do(h.Context(), g, call, func(context.Context) (int32, error) { return runs.Add(1), nil })
			if err != nil || res.Value != 1 {
				h.Errorf("Do = %d, %v; want the first run's 1", res.Value, err)
			}
		})
	}
	wg.Wait()
	rec, err := g.Check(h.Context(), call)
	h.is("Check", err, nil)
	if runs.Load() != 1 || rec.Hits != racers-1 {
		h.Errorf("%d runs and %d hits, want 1 and %d", runs.Load(), rec.Hits, racers-1)
	}
}
