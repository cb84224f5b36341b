package idempotency_test

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
)

// A ledger is a store that can commit writes, and lists those that it has made.
type ledger struct {
	idempotency.Store
	written []any

	// fault, if set, stands between the guard and each commit.
	fault func(commit func() error) error
}

func (l *ledger) CheckWrites(writes []any) error {
	if len(writes) > 2 {
		return errors.New("too many")
	}
	return nil
}

func (l *ledger) Commit(ctx context.Context, rec idempotency.Record, writes []any) error {
	commit := func() error {
		if old, err := l.Get(ctx, rec.ID); err != nil || old.RunID != rec.RunID || old.State == idempotency.Failed {
			return idempotency.ErrClaimLost
		} else if old.State == idempotency.Running {
			l.written = append(l.written, writes...)
		}
		return l.Finish(ctx, rec)
	}
	if l.fault != nil {
		return l.fault(commit)
	}
	return commit()
}

// withLedger returns a second process, whose store can commit.
func (p *process) withLedger(opts ...idempotency.Option) (*process, *ledger) {
	q := p.another()
	l := &ledger{Store: q.link}
	var err error
	q.guard, err = idempotency.New(l, opts...)
	p.is(err, nil)
	return q, l
}

func (p *process) wrote(l *ledger, want ...any) {
	p.Helper()
	if !slices.Equal(l.written, want) {
		p.Fatalf("the writes are %v, want %v", l.written, want)
	}
}

// stages returns work that stages writes one by one, and ignores any refusal.
func stages(writes ...any) work {
	return func(ctx context.Context) error {
		for _, w := range writes {
			_ = idempotency.Stage(ctx, w)
		}
		return nil
	}
}

func TestWritesAreMadeByTheInnermostRunIfItSucceeds(t *testing.T) {
	bubble(t, func(p *process) {
		p, l := p.withLedger()
		for _, ending := range []error{idempotency.Retryable(errDown), nil} {
			_, err := p.do(order, func(ctx context.Context) error {
				return errors.Join(stages("debit", "credit")(ctx), p.step(charge, stages("fee"))(ctx), ending)
			})
			p.is(err, ending)
		}
		p.gets(order, 3)
		p.is(errOf(p.do(charge, func(ctx context.Context) error { return errors.Join(stages("refund")(ctx), errCard) })), errCard)
		p.wrote(l, "fee", "debit", "credit")
	})
}

func TestRefusedWritesFailTheRunThatIgnoresIt(t *testing.T) {
	bubble(t, func(plain *process) {
		p, l := plain.withLedger()
		for cause, test := range map[string]struct {
			p      *process
			mode   idempotency.Mode
			params any
		}{
			"as ddbstore can": {plain, idempotency.ModeBoth, nil},
			`mode "off"`:      {p, idempotency.ModeOff, nil},
			`mode "read"`:     {p, idempotency.ModeRead, nil},
			"make them again": {p, idempotency.ModeBoth, idempotency.NoCache},
			"too many":        {p, idempotency.ModeBoth, nil},
		} {
			res, err := test.p.do(idempotency.Call{Key: cause, Params: test.params}, stages(1, 2, 3), idempotency.WithMode(test.mode))
			if err == nil || !strings.Contains(err.Error(), cause) || res.Value != 0 {
				p.Errorf("got %d, %v; want no value, and %q", res.Value, err, cause)
			}
		}
		p.wrote(l)
	})
}

func TestStageOutsideWorkIsRefused(t *testing.T) {
	bubble(t, func(p *process) {
		p, _ = p.withLedger()
		contexts := map[string]context.Context{"not that of guarded work": p.Context()}
		p.is(errOf(p.do(order, func(ctx context.Context) error { contexts["has returned"] = ctx; return nil })), nil)
		for cause, ctx := range contexts {
			if err := idempotency.Stage(ctx, "late"); err == nil || !strings.Contains(err.Error(), cause) {
				p.Errorf("got %v, want %q", err, cause)
			}
		}
	})
}

func TestCommitThatLandedUnseenIsASuccess(t *testing.T) {
	bubble(t, func(p *process) {
		p, l := p.withLedger()
		l.fault = func(commit func() error) error { return errors.Join(commit(), errDown) }
		if res, err := p.do(order, stages("debit")); err != nil || res.Value != 1 || !res.Recorded {
			p.Errorf("got %+v, %v", res, err)
		}
		p.wrote(l, "debit")
	})
}

func TestUnconfirmedCommitIsShutOutAndMadeAgain(t *testing.T) {
	bubble(t, func(p *process) {
		p, l := p.withLedger()
		var delayed func() error
		l.fault = func(commit func() error) error { delayed = commit; return errDown }
		res, err := p.do(order, stages("first"))
		if !errors.Is(err, idempotency.ErrNotCommitted) || res.Value != 0 || res.Recorded {
			p.Errorf("got %+v, %v", res, err)
		}
		p.is(delayed(), idempotency.ErrClaimLost)

		l.fault = nil
		p.is(errOf(p.do(order, stages("second"), idempotency.WithWait(0))), nil)
		p.wrote(l, "second")
	})
}

func TestCommitIsNoSuccessWhileTheStoreIsDown(t *testing.T) {
	bubble(t, func(p *process) {
		p, l := p.withLedger()
		l.fault = func(commit func() error) error {
			defer p.down.Store(true)
			return errors.Join(commit(), errDown)
		}
		p.is(errOf(p.do(order, stages("debit"))), idempotency.ErrNotCommitted)
		p.another().gets(order, 1)
		p.wrote(l, "debit")
	})
}

func TestUnconfirmedCommitClosesTheKeyOfAtMostOnce(t *testing.T) {
	bubble(t, func(p *process) {
		p, l := p.withLedger(once)
		l.fault = func(func() error) error { return errDown }
		p.is(errOf(p.do(order, stages("debit"))), idempotency.ErrNotCommitted)
		time.Sleep(lease)
		p.refused(order, idempotency.ErrOutcomeUnknown)
	})
}

func TestRetryIfFreesTheKeyOfAFailedCondition(t *testing.T) {
	bubble(t, func(p *process) {
		p, l := p.withLedger(idempotency.WithRetryIf(func(err error) bool { return errors.Is(err, idempotency.ErrConditionFailed) }))
		l.fault = func(func() error) error { return idempotency.ErrConditionFailed }
		p.is(errOf(p.do(order, stages("debit"))), idempotency.ErrConditionFailed)
		p.gets(order, 2, idempotency.WithWait(0))
	})
}

// ErrNotStorable says that the work has had its effect, and here it has not.
func TestResultThatCannotBeStoredWritesNothingAndSaysSo(t *testing.T) {
	bubble(t, func(p *process) {
		p, l := p.withLedger()
		for range 2 {
			_, err := idempotency.Do(p.Context(), p.guard, order, func(ctx context.Context) (float64, error) { return math.NaN(), stages("debit")(ctx) })
			if err == nil || errors.Is(err, idempotency.ErrNotStorable) || !strings.Contains(err.Error(), "nothing was written") || !strings.Contains(err.Error(), "NaN") {
				p.Errorf("got %v; is ErrNotStorable: %v", err, errors.Is(err, idempotency.ErrNotStorable))
			}
		}
		p.wrote(l)
	})
}
