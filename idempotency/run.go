package idempotency

import (
	"context"
	"errors"
	"fmt"
)

// run does the job under claim and records its outcome. The record that it
// returns is still Running if the outcome was not stored.
func (g *Guard) run(ctx context.Context, claim Record, j job) (Record, error) {
	ctx, cancel := context.WithTimeout(ctx, g.maxRun)
	defer cancel()
	ctx, lose := context.WithCancelCause(ctx)
	defer lose(nil)
	ctx, r := g.begin(ctx, claim)

	end := g.unknownEnding() // still so after a panic or runtime.Goexit
	stop := g.heartbeat(ctx, claim, lose)
	defer func() {
		stop()
		switch end {
		case freed:
			if g.once {
				g.reopen(ctx, claim)
			} else {
				g.release(ctx, claim)
			}
		case closed:
			g.giveUp(ctx, claim)
		case recorded:
			// Should recording have failed, the claim stays, and keeps duplicates
			// away for the rest of its lease.
		}
	}()

	writes, err := r.perform(ctx, j)
	ended := claim
	ended.EndedAt = g.now()
	ended.Cost, ended.Labels = r.reported()
	if end, err = g.judge(ctx, err); end != recorded {
		return ended, err
	}
	if len(writes) > 0 {
		return g.commit(ctx, ended, j, writes)
	}
	return g.record(ctx, ended, j, err)
}

// An ending is what becomes of a run's key.
type ending int

const (
	recorded ending = iota // it replays the outcome
	freed                  // the next call runs the work
	closed                 // it waits to be settled
)

// unknownEnding is the ending of a run that may or may not have had its effect.
func (g *Guard) unknownEnding() ending {
	if g.once {
		return closed
	}
	return freed
}

// judge returns the ending of work that returned err, and the error to pass on.
func (g *Guard) judge(ctx context.Context, err error) (ending, error) {
	if err == nil {
		return recorded, nil
	}
	// Work that was interrupted says nothing of how a retry would end.
	interrupted := ctx.Err() != nil
	if cause := context.Cause(ctx); interrupted && !errors.Is(err, cause) {
		err = fmt.Errorf("%w (%w)", err, cause)
	}
	switch {
	case g.once:
		return judgeOnce(err, interrupted)
	case retryable(err):
		return freed, err
	case interrupted, g.retryIf != nil && g.retryIf(err):
		return freed, Retryable(err)
	}
	return recorded, err
}
