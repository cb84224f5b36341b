package idempotency

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// Waiters poll the store, ever more slowly.
const (
	firstPoll = 5 * time.Millisecond
	lastPoll  = 250 * time.Millisecond
)

// claim offers claim to the store until the key is free for it, and returns the
// claim, or until there is an outcome to replay, and returns that.
func (g *Guard) claim(ctx context.Context, claim Record) (Record, error) {
	giveUp := time.Now().Add(g.wait)
	for pause := firstPoll; ; pause = min(2*pause, lastPoll) {
		claim.State, claim.StartedAt = Running, g.now()
		claim.Deadline = after(claim.StartedAt, min(g.lease, g.maxRun))
		// A claim that was abandoned binds its key to its input like a failure.
		claim.ExpiresAt = after(claim.StartedAt.Add(g.maxRun), g.failureTTL)
		if g.once {
			claim = g.closing(claim)
		}

		found, err := g.offer(ctx, claim)
		found = found.shown(g.now())
		switch {
		case err != nil:
			return Record{ID: claim.ID}, err
		case found.reusedBy(claim):
			return Record{ID: claim.ID}, ErrKeyReused
		case found.State == Unknown && found.RunID == claim.RunID:
			g.release(ctx, claim) // nothing has run, and it may have been settled meanwhile
			return Record{ID: claim.ID}, unavailable(errors.New("it granted the claim after its lease had ended"))
		case found.State == Unknown:
			return found, closedError(found)
		case found.RunID == claim.RunID && (claim.RunID == "" || !found.abandoned(g.now())):
			return found, nil
		case found.State == Running: // or ours, but granted so late that it may be another's by now
			left := time.Until(giveUp)
			if left <= 0 {
				return found, ErrInProgress
			}
			if err := sleep(ctx, min(pause, left)); err != nil {
				return found, fmt.Errorf("%w: %w", ErrInProgress, err)
			}
		case g.mode == ModeWrite && !found.Wrote:
			if err := g.remove(ctx, found); err != nil {
				return Record{ID: claim.ID}, err
			}
		default:
			return found, nil
		}
	}
}

// storeTimeout bounds one exchange with the store, so that a store that hangs
// looks like one that is down.
const storeTimeout = 10 * time.Second

// offer makes one attempt at a claim.
func (g *Guard) offer(ctx context.Context, claim Record) (Record, error) {
	if err := ctx.Err(); err != nil {
		return Record{}, err
	}
	limited, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	found, err := g.store.Claim(limited, claim)
	if err != nil && errors.Is(ctx.Err(), context.Canceled) {
		g.release(ctx, claim) // it may have been stored all the same
		return Record{}, ctx.Err()
	}
	if err != nil && g.once {
		g.release(ctx, claim) // likewise, and it would close a key whose work never ran
	}
	return found, unavailable(err)
}

// remove deletes rec, unless another run has replaced it.
func (g *Guard) remove(ctx context.Context, rec Record) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	return unavailable(g.store.Delete(ctx, rec.ID, rec.RunID))
}

// release gives a claim back, whether or not the caller still waits.
func (g *Guard) release(ctx context.Context, claim Record) {
	if err := g.remove(context.WithoutCancel(ctx), claim); err != nil {
		g.log.WarnContext(ctx, "idempotency: a claim was not released, and holds its key as a dead worker's would", "id", claim.ID, "error", err)
	}
}

func unavailable(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
