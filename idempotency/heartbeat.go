package idempotency

import (
	"context"
	"errors"
	"sync"
	"time"
)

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
			deadline := after(g.now(), g.lease)
			if deadline.After(end) {
				deadline = end
			}
			patience := left()
			if patience <= 0 { // the process was paused, and has one try
				patience = g.lease / 3
			}
			// A client need not heed its context, and Redis's by default does not.
			watchdog := time.AfterFunc(patience, func() { lose(ErrClaimLost) })
			err := g.extend(ctx, claim, deadline, min(patience, g.lease/3))
			watchdog.Stop()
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

// extend asks the store, for no longer than limit, to hold claim until deadline.
func (g *Guard) extend(ctx context.Context, claim Record, deadline time.Time, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	if g.once {
		deadline = deadline.Add(closedFor)
	}
	return g.store.Extend(ctx, claim.ID, claim.RunID, deadline)
}
