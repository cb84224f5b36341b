package idempotency_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
)

// A slowStore answers its first claim after a delay, and hangs on as many
// extensions and outcomes as it is told to.
type slowStore struct {
	idempotency.Store
	claimDelay                time.Duration
	hungExtends, hungFinishes int32

	claims, extends, finishes atomic.Int32
}

func (s *slowStore) Claim(ctx context.Context, claim idempotency.Record) (idempotency.Record, error) {
	if s.claims.Add(1) == 1 {
		defer time.Sleep(s.claimDelay)
	}
	return s.Store.Claim(ctx, claim)
}

func (s *slowStore) Extend(ctx context.Context, id, runID string, deadline time.Time) error {
	if s.extends.Add(1) <= s.hungExtends {
		return untilCanceled(ctx)
	}
	time.Sleep(500 * time.Millisecond)
	return s.Store.Extend(ctx, id, runID, deadline)
}

func (s *slowStore) Finish(ctx context.Context, rec idempotency.Record) error {
	if s.finishes.Add(1) <= s.hungFinishes {
		return untilCanceled(ctx)
	}
	return s.Store.Finish(ctx, rec)
}

// behind returns a second process, which reaches the store through slow.
func (p *process) behind(slow *slowStore) *process {
	q := p.another()
	slow.Store, q.Store = p.Store, slow
	return q
}

func TestOneSlowCallCostsNoSecondRun(t *testing.T) {
	for name, slow := range map[string]*slowStore{
		"a slow claim":          {claimDelay: lease * 8 / 10},
		"a claim past its time": {claimDelay: 2 * lease},
		"a hung heartbeat":      {hungExtends: 1},
		"a hung outcome":        {hungFinishes: 1},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(p *process) {
				wait := p.behind(slow).start(order, takes(time.Minute))
				_, err := p.do(order, takes(0), idempotency.WithWait(time.Hour))
				if firstErr := wait(); firstErr != nil || err != nil || p.runs.Load() != 1 {
					p.Errorf("%d runs; the calls gave %v and %v", p.runs.Load(), firstErr, err)
				}
			})
		})
	}
}

func TestHungStoreCancelsTheWorkWithinItsLease(t *testing.T) {
	bubble(t, func(p *process) {
		start := time.Now()
		_, err := p.behind(&slowStore{hungExtends: 100}).do(order, untilCanceled)
		p.is(err, idempotency.ErrClaimLost)
		p.took(start, lease*9/10, lease)
	})
}

// A deafStore holds each extension for a minute, whatever its context says.
type deafStore struct{ idempotency.Store }

func (deafStore) Extend(context.Context, string, string, time.Time) error {
	time.Sleep(time.Minute)
	return errDown
}

func TestStoreThatIgnoresItsContextCannotKeepTheWorkAlive(t *testing.T) {
	bubble(t, func(p *process) {
		start := time.Now()
		p.Store = deafStore{p.Store}
		_, err := p.do(order, func(ctx context.Context) error {
			defer p.took(start, lease*9/10, lease)
			return untilCanceled(ctx)
		})
		p.is(err, idempotency.ErrClaimLost)
	})
}
