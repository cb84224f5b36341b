package isr

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/regen/regen/ddbmodel"
)

// errLeaseLost ends a worker whose page has passed to another.
var errLeaseLost = fmt.Errorf("%w: this one lost its lease", ErrInProgress)

// beat is the heartbeat's period. One beat can be lost without the lease.
func (c *Coordinator) beat() time.Duration { return c.cfg.Lease / 3 }

// withHeartbeat runs work while extending the turn's lease and claim, and
// cancels it if the lease is lost. The heartbeat has stopped when it returns,
// as it would conflict with the transaction that follows.
func (c *Coordinator) withHeartbeat(ctx context.Context, turn ddbmodel.Turn, work func(context.Context) error) error {
	workCtx, lose := context.WithCancelCause(ctx)
	var heart sync.WaitGroup
	defer heart.Wait()
	defer lose(nil)

	heart.Go(func() {
		ctx := hurry(workCtx, false)
		for sleep(ctx, c.beat()) == nil {
			// Other failures are left to the next beat: it is the publish that is fenced.
			until := c.now().Add(c.cfg.Lease)
			if errors.Is(c.table.Extend(ctx, turn.Lease, until), ddbmodel.ErrFenced) {
				lose(errLeaseLost)
				return
			}
			_ = c.table.SetDeadline(ctx, turn.Claim, until)
		}
	})

	err := work(workCtx)
	if err != nil && workCtx.Err() != nil {
		return context.Cause(workCtx) // not the origin's fault, so it earns no backoff
	}
	return err
}
