package idempotency

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"
)

// run does the job under claim and records its outcome. The record that it
// returns is still Running if the outcome was not stored.
func (g *Guard) run(ctx context.Context, claim Record, j job) (Record, error) {
	ctx, cancel := context.WithTimeout(ctx, g.maxRun)
	defer cancel()
	ctx, lose := context.WithCancelCause(ctx)
	defer lose(nil)
	ctx, spent := withMeter(ctx)

	free := true // still so after a panic or runtime.Goexit
	stop := g.heartbeat(ctx, claim, lose)
	defer func() {
		stop()
		if free {
			g.release(ctx, claim)
		}
	}()

	err := j.run(ctx)
	unrecorded := claim
	unrecorded.EndedAt = g.now()
	if err != nil && ctx.Err() != nil {
		// The work was interrupted, which says nothing of how a retry would end.
		if cause := context.Cause(ctx); !errors.Is(err, cause) {
			err = fmt.Errorf("%w (%w)", err, cause)
		}
		return unrecorded, Retryable(err)
	}
	if retryable(err) {
		return unrecorded, err
	}

	// The work has had its effect. Should recording it fail, the claim stays, and
	// keeps duplicates away for the rest of its lease.
	free = false
	result, encodeErr := j.encode()
	if encodeErr != nil && err == nil {
		err = fmt.Errorf("idempotency: the work ran, but its result can't be stored: %w", encodeErr)
	}
	rec := g.outcome(unrecorded, result, err)
	rec.Cost = spent.total()
	switch finishErr := g.finish(ctx, rec); {
	case errors.Is(finishErr, ErrClaimLost):
		return unrecorded, errors.Join(ErrClaimLost, err)
	case finishErr != nil:
		// An error here would invite the retry that runs the work twice.
		g.log.ErrorContext(ctx, "idempotency: the outcome was not recorded, so a retry will run the work again", "id", rec.ID, "error", finishErr)
		return unrecorded, err
	}
	return rec, err
}

// outcome turns the claim of a run that has ended into its finished record.
func (g *Guard) outcome(rec Record, result []byte, err error) Record {
	rec.Deadline, rec.Result = time.Time{}, result
	if err != nil {
		rec.State, rec.ExpiresAt = Failed, after(rec.EndedAt, g.failureTTL)
		rec.Error = clip(err.Error(), maxMessage)
	} else {
		rec.State, rec.ExpiresAt = Completed, after(rec.EndedAt, g.successTTL)
		rec.KeepReplayed = g.keepReplayed
	}
	rec.Size = int64(len(rec.Result) + len(rec.Input) + len(rec.Error))
	return rec
}

// finish stores rec, whether or not the caller still waits. An outcome is costly
// to lose, so it tries more than once.
func (g *Guard) finish(ctx context.Context, rec Record) error {
	const tries, pause = 4, 100 * time.Millisecond
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*storeTimeout)
	defer cancel()
	for try := 1; ; try++ {
		limited, cancel := context.WithTimeout(ctx, storeTimeout)
		err := g.store.Finish(limited, rec)
		cancel()
		if err == nil || errors.Is(err, ErrClaimLost) || try == tries || sleep(ctx, pause<<try) != nil {
			return err
		}
	}
}

// release gives a claim back, whether or not the caller still waits.
func (g *Guard) release(ctx context.Context, claim Record) {
	if err := g.remove(context.WithoutCancel(ctx), claim); err != nil {
		g.log.WarnContext(ctx, "idempotency: a claim was not released, and holds its key until its lease ends", "id", claim.ID, "error", err)
	}
}

// heartbeat extends claim until stop is called or the longest run is over. It
// calls lose if the claim is gone, or is in doubt because its lease is ending.
//
// It outlives ctx, because work that is slow to notice a cancellation is still
// running, and no duplicate may start beside it.
func (g *Guard) heartbeat(ctx context.Context, claim Record, lose context.CancelCauseFunc) (stop func()) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var wg sync.WaitGroup
	wg.Go(func() {
		held, end := claim.Deadline, after(claim.StartedAt, g.maxRun)
		// Beats are timed by what is left of the lease, so they come sooner after a
		// slow or failed call to the store.
		left := func() time.Duration { return min(held.Sub(g.clock()), g.lease) }
		for held.Before(end) && sleep(ctx, left()/3) == nil {
			deadline, limit := after(g.now(), g.lease), g.lease/3
			if deadline.After(end) {
				deadline = end
			}
			if d := left(); d > 0 { // otherwise the process was paused, and has one try
				limit = min(limit, d)
			}
			beat, cancel := context.WithTimeout(ctx, limit)
			err := g.store.Extend(beat, claim.ID, claim.RunID, deadline)
			cancel()
			if err == nil {
				held = deadline
			} else if errors.Is(err, ErrClaimLost) || left() <= g.lease/20 {
				lose(ErrClaimLost)
				return
			}
		}
	})
	return func() {
		cancel()
		wg.Wait()
	}
}

// A meter adds up the cost of a run.
type meter struct {
	outer *meter // of the run that this one is a step of
	mu    sync.Mutex
	sum   float64
}

type meterKey struct{}

func withMeter(ctx context.Context) (context.Context, *meter) {
	m := new(meter)
	m.outer, _ = ctx.Value(meterKey{}).(*meter)
	return context.WithValue(ctx, meterKey{}, m), m
}

func (m *meter) total() float64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.sum
}

// ReportCost adds amount, in a currency of your choice, to the cost of the run
// that ctx belongs to and of the runs around it. Each replay counts that cost as
// saved. It does nothing outside guarded work, or if the sum would not be finite.
func ReportCost(ctx context.Context, amount float64) {
	for m, _ := ctx.Value(meterKey{}).(*meter); m != nil; m = m.outer {
		m.mu.Lock()
		if sum := m.sum + amount; !math.IsNaN(sum) && !math.IsInf(sum, 0) {
			m.sum = sum
		}
		m.mu.Unlock()
	}
}
