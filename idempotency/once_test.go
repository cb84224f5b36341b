package idempotency_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"net"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
)

var (
	once   = idempotency.WithAtMostOnce()
	charge = idempotency.Call{Name: "charge"}
)

// step returns work that does w as its one step.
func (p *process) step(call idempotency.Call, w work, opts ...idempotency.Option) work {
	return func(ctx context.Context) error {
		_, err := p.doIn(ctx, call, w, opts...)
		return err
	}
}

// closeKey leaves the outcome of call unknown, and returns its record's ID.
func (p *process) closeKey(call idempotency.Call, opts ...idempotency.Option) string {
	p.Helper()
	res, err := p.do(call, fails(io.EOF), append(opts, once)...)
	p.is(err, idempotency.ErrOutcomeUnknown)
	return res.ID
}

// settle settles the run that a record has now.
func (p *process) settle(id string, result any, outcome error) error {
	rec, _ := p.guard.Get(p.Context(), id)
	rec.ID = id
	return p.guard.Settle(p.Context(), rec, result, outcome)
}

func (p *process) shows(call idempotency.Call, want idempotency.State) {
	p.Helper()
	if rec, err := p.guard.Check(p.Context(), call); err != nil || rec.State != want {
		p.Fatalf("Check shows %q, %v; want %q", rec.State, err, want)
	}
}

// replaysFailure checks that a call is given a recorded failure.
func (p *process) replaysFailure(call idempotency.Call, message string) {
	p.Helper()
	_, err := p.do(call, takes(0))
	recorded, ok := errors.AsType[*idempotency.RecordedError](err)
	if !ok || !strings.Contains(recorded.Message, message) {
		p.Fatalf("got the error %v, want a replay of %q", err, message)
	}
}

func TestUnknownOutcomeClosesTheKeyAtOnce(t *testing.T) {
	for name, w := range map[string]work{
		"panic":              func(context.Context) error { panic("oops") },
		"goroutine exit":     func(context.Context) error { runtime.Goexit(); return nil },
		"the caller gave up": untilCanceled,
		"any error after it": func(ctx context.Context) error { <-ctx.Done(); return errCard },
		"a reset":            fails(fmt.Errorf("charging: %w", &net.OpError{Op: "read", Err: syscall.ECONNRESET})),
		"a cut reply":        fails(io.ErrUnexpectedEOF),
		"its own timeout":    fails(context.DeadlineExceeded),
		"its own cancel":     fails(context.Canceled),
		"a busy step":        fails(idempotency.ErrInProgress),
		"the work says so":   fails(idempotency.ErrOutcomeUnknown),
		"that, as Retryable": fails(idempotency.Retryable(idempotency.ErrOutcomeUnknown)),
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(p *process) {
				ctx, cancel := context.WithTimeout(p.Context(), time.Second)
				defer cancel()
				var wg sync.WaitGroup
				wg.Go(func() {
					defer func() { _ = recover() }()
					if res, err := p.doIn(ctx, order, w, once); !errors.Is(err, idempotency.ErrOutcomeUnknown) || res.Recorded {
						p.Errorf("the first caller got %+v, %v", res, err)
					}
				})
				wg.Wait()
				p.refused(order, idempotency.ErrOutcomeUnknown, once, idempotency.WithWait(0))
				if !strings.Contains(p.log.String(), p.id(order)) {
					p.Errorf("the log does not name the record: %q", p.log)
				}
			})
		})
	}
}

func TestDeadWorkerClosesTheKeyToEveryone(t *testing.T) {
	bubble(t, func(p *process) {
		worker := p.another(once)
		wait := worker.start(order, untilCanceled)
		time.Sleep(25 * time.Second)
		p.shows(order, idempotency.Running)
		p.refused(order, idempotency.ErrInProgress, idempotency.WithWait(0))

		died := time.Now()
		worker.down.Store(true)
		p.refused(order, idempotency.ErrOutcomeUnknown, once)
		p.took(died, lease/2, lease)
		p.is(wait(), idempotency.ErrOutcomeUnknown)

		time.Sleep(5000 * day)
		for _, mode := range []idempotency.Mode{idempotency.ModeBoth, idempotency.ModeRead, idempotency.ModeWrite} {
			p.refused(order, idempotency.ErrOutcomeUnknown, idempotency.WithMode(mode))
		}
		p.refused(idempotency.Call{Key: order.Key, Params: "900 cents"}, idempotency.ErrOutcomeUnknown)
		p.shows(idempotency.Call{Key: order.Key, Params: "900 cents"}, idempotency.Unknown)
	})
}

func TestDeleteDoesNotReopenAKey(t *testing.T) {
	bubble(t, func(p *process) {
		worker := p.another(once)
		wait := worker.start(order, untilCanceled)
		time.Sleep(time.Second)
		p.is(p.guard.Delete(p.Context(), p.id(order)), idempotency.ErrInProgress)

		worker.down.Store(true)
		p.is(wait(), idempotency.ErrOutcomeUnknown)
		time.Sleep(lease)
		p.is(p.guard.Delete(p.Context(), p.id(order)), idempotency.ErrOutcomeUnknown)

		p.is(p.settle(p.id(order), 0, nil), nil)
		p.is(p.guard.Delete(p.Context(), p.id(order)), nil)
	})
}

func TestOnlyTheWorksOwnRetryableFreesTheKey(t *testing.T) {
	again := fails(idempotency.Retryable(errDown))
	for name, test := range map[string]struct {
		work func(*process) work
		free bool
	}{
		"its own":         {func(*process) work { return again }, true},
		"a step's":        {func(p *process) work { return p.step(charge, again) }, false},
		"a step's step's": {func(p *process) work { return p.step(idempotency.Call{Name: "pay"}, p.step(charge, again)) }, false},
		"a step's, by its hook": {func(p *process) work {
			return p.step(charge, fails(errDown), idempotency.WithRetryIf(func(error) bool { return true }))
		}, false},
		"a step's, marked again": {func(p *process) work {
			return func(ctx context.Context) error { return idempotency.Retryable(p.step(charge, again)(ctx)) }
		}, true},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(p *process) {
				_, err := p.do(order, test.work(p), once)
				p.is(err, errDown)
				if test.free {
					p.gets(order, p.runs.Load()+1, once, idempotency.WithWait(0))
				} else {
					p.refused(order, idempotency.ErrOutcomeUnknown, once)
				}
			})
		})
	}
}

func TestAtMostOnceKeepsAFailureAsLongAsASuccess(t *testing.T) {
	bubble(t, func(p *process) {
		_, err := p.do(order, fails(errCard), once, idempotency.WithRetryIf(func(error) bool { return true }))
		p.is(err, errCard)
		time.Sleep(7*day - time.Millisecond)
		p.replaysFailure(order, "card declined")
		time.Sleep(time.Millisecond)
		p.gets(order, 2, once)
		p.gets(order, 2, once)
	})
}

func TestAtMostOnceOnACallLeavesItsStepsAlone(t *testing.T) {
	bubble(t, func(p *process) {
		_, err := p.do(order, func(ctx context.Context) error {
			p.is(p.step(charge, fails(idempotency.ErrOutcomeUnknown))(ctx), idempotency.ErrOutcomeUnknown)
			return p.step(charge, takes(0))(ctx)
		}, once)
		p.is(err, nil)
	})
}

// A lossyStore makes each claim, and loses its reply.
type lossyStore struct{ idempotency.Store }

func (s lossyStore) Claim(ctx context.Context, claim idempotency.Record) (idempotency.Record, error) {
	_, err := s.Store.Claim(ctx, claim)
	return idempotency.Record{}, errors.Join(err, errDown)
}

func TestWorkThatNeverBeganLeavesItsKeyOpen(t *testing.T) {
	bubble(t, func(p *process) {
		lossy := p.another()
		lossy.Store = lossyStore{p.Store}
		for _, q := range []*process{lossy, p.behind(&slowStore{claimDelay: 2 * lease})} {
			q.refused(order, idempotency.ErrUnavailable, once)
			_, err := p.guard.Check(p.Context(), order)
			p.is(err, idempotency.ErrNotFound)
		}
		p.gets(order, 1, once)
	})
}

func TestSettledOutcomeHasTheLifetimeOfItsCall(t *testing.T) {
	for _, outcome := range []error{nil, errCard} {
		bubble(t, func(p *process) {
			id := p.closeKey(order, idempotency.WithSuccessTTL(30*day))
			time.Sleep(100 * day)
			p.is(p.settle(id, 1, outcome), nil)
			if rec, err := p.guard.Get(p.Context(), id); err != nil || time.Until(rec.ExpiresAt) != 30*day {
				p.Errorf("settled with %v, the record expires in %v, %v", outcome, time.Until(rec.ExpiresAt), err)
			}
		})
	}
}

func TestSettleRefusesAndChangesNothing(t *testing.T) {
	bubble(t, func(p *process) {
		p.is(p.settle(p.id(order), 9, nil), idempotency.ErrNotFound)
		wait := p.another(once).start(order, takes(time.Minute))
		for range 2 { // alive after its first lease, and then finished
			time.Sleep(40 * time.Second)
			p.is(p.settle(p.id(order), 9, nil), idempotency.ErrNotUnknown)
		}
		p.is(wait(), nil)
		p.gets(order, 1)

		id := p.closeKey(charge)
		for _, result := range []any{math.NaN(), payment{cents: 500}} {
			p.is(p.settle(id, result, nil), idempotency.ErrNotStorable)
		}
		p.down.Store(true)
		p.is(p.settle(id, 9, nil), idempotency.ErrUnavailable)
		p.shows(charge, idempotency.Unknown)
	})
}

func TestSettleEncodesAResultAsDoWould(t *testing.T) {
	type receipt struct{ Cents big.Int } // only a pointer to it has a MarshalJSON
	bubble(t, func(p *process) {
		p.is(p.settle(p.closeKey(order), receipt{*big.NewInt(500)}, nil), nil)
		res, err := idempotency.Do(p.Context(), p.guard, order, func(context.Context) (receipt, error) { return receipt{}, errCard })
		if err != nil || res.Value.Cents.Int64() != 500 {
			p.Errorf("the replay is %v, %v", &res.Value.Cents, err)
		}
	})
}

func TestRepeatedSettlementLeavesTheNextRunClosed(t *testing.T) {
	bubble(t, func(p *process) {
		first, err := p.guard.Get(p.Context(), p.closeKey(order))
		p.is(err, nil)
		p.is(p.guard.Settle(p.Context(), first, nil, idempotency.Retryable(errDown)), nil)
		p.closeKey(order)
		p.is(p.guard.Settle(p.Context(), first, nil, idempotency.Retryable(errDown)), idempotency.ErrNotUnknown)
		p.shows(order, idempotency.Unknown)
	})
}

func TestFirstToSettleWins(t *testing.T) {
	for _, outcome := range []error{nil, errCard, idempotency.Retryable(errDown)} {
		bubble(t, func(p *process) {
			id := p.closeKey(order)
			time.AfterFunc(time.Second, func() { p.is(p.settle(id, 1, nil), nil) })
			p.is(p.behind(&slowStore{hungFinishes: 1}).settle(id, 9, outcome), idempotency.ErrNotUnknown)
			p.gets(order, 1)
		})
	}
}

// pausedWorker starts work that is cut off from the store until its outcome is
// unknown, and returns a function that lets it end with err.
func (p *process) pausedWorker(err error) (resume func() error) {
	worker := p.another(once)
	wait := worker.start(order, func(context.Context) error {
		time.Sleep(time.Minute)
		return err
	})
	worker.down.Store(true)
	time.Sleep(lease)
	p.shows(order, idempotency.Unknown)
	return func() error {
		worker.down.Store(false)
		return wait()
	}
}

func TestLateWorkerStillRecordsWhatNobodySettled(t *testing.T) {
	bubble(t, func(p *process) {
		p.is(p.pausedWorker(nil)(), nil)
		p.gets(order, 1)
	})
}

func TestLateWorkerCannotUndoASettlement(t *testing.T) {
	for name, test := range map[string]struct{ returns, gets error }{
		"success":   {nil, idempotency.ErrClaimLost},
		"failure":   {errCard, errCard},
		"retryable": {idempotency.Retryable(errDown), errDown},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(p *process) {
				resume := p.pausedWorker(test.returns)
				p.is(p.settle(p.id(order), 0, nil), nil)
				p.is(resume(), test.gets)
				p.gets(order, 0)
			})
			bubble(t, func(p *process) {
				resume := p.pausedWorker(test.returns)
				p.is(p.settle(p.id(order), nil, idempotency.Retryable(errDown)), nil)
				p.is(resume(), test.gets)
				p.gets(order, 2)
			})
		})
	}
}

func TestEvictionSparesAnUnsettledRecord(t *testing.T) {
	bubble(t, func(p *process) {
		p.closeKey(order)
		time.Sleep(100 * day)
		evicted, evictErr := p.guard.Evict(p.Context(), 0)
		cleared, clearErr := p.guard.Clear(p.Context())
		if evicted != 0 || cleared != 0 || evictErr != nil || clearErr != nil {
			p.Errorf("Evict = %d, %v; Clear = %d, %v", evicted, evictErr, cleared, clearErr)
		}
		p.shows(order, idempotency.Unknown)
	})
}

// The lease ends between each two readings of the clock in turn.
func TestKeyIsNeverTakenForFreeAsItsLeaseEnds(t *testing.T) {
	bubble(t, func(p *process) {
		wait := p.another(once).start(order, takes(time.Second))
		for early := range 5 {
			var readings int
			q := p.another(idempotency.WithClock(func() time.Time {
				if readings++; readings <= early {
					return time.Now()
				}
				return time.Now().Add(lease)
			}))
			if _, err := q.guard.Check(p.Context(), order); err != nil {
				p.Errorf("after %d readings Check = %v", early, err)
			}
			readings = 0
			if n, err := q.guard.Clear(p.Context()); n != 0 || err != nil {
				p.Errorf("after %d readings Clear = %d, %v", early, n, err)
			}
		}
		p.is(wait(), nil)
	})
}

func TestStatsListTheOldestUnsettled(t *testing.T) {
	bubble(t, func(p *process) {
		for i := range 101 {
			p.closeKey(idempotency.Call{Key: fmt.Sprint(i)})
			time.Sleep(time.Second)
		}
		wait := p.another(once).start(order, takes(time.Second))
		s := p.stats()
		if s.Unknown != 101 || s.Running != 1 || len(s.Unsettled) != 100 || len(s.Lifetimes.Stored) != 0 {
			p.Fatalf("%d unknown, %d running, %d listed, and the lifetimes %v", s.Unknown, s.Running, len(s.Unsettled), s.Lifetimes.Stored)
		}
		for i, rec := range s.Unsettled {
			if rec.Key != fmt.Sprint(i) || rec.State != idempotency.Unknown {
				p.Errorf("place %d has %+v", i, rec)
			}
		}
		p.is(wait(), nil)
	})
}

func TestAtMostOnceOverrulesTheModeAroundIt(t *testing.T) {
	for _, mode := range []idempotency.Mode{idempotency.ModeOff, idempotency.ModeRead, idempotency.ModeWrite} {
		bubble(t, func(p *process) {
			p.another(idempotency.WithMode(mode)).gets(order, 1, once)
			if res, err := p.doIn(idempotency.ContextWithMode(p.Context(), mode), order, takes(0), once); res.Value != 1 || err != nil {
				p.Errorf("in the mode %s, got run %d, %v", mode, res.Value, err)
			}
			p.gets(order, 2, once, idempotency.WithMode(idempotency.ModeOff))
		})
	}
}

func TestStepOfAtMostOnceWorkInheritsNoRetries(t *testing.T) {
	bubble(t, func(p *process) {
		p.is(errOf(p.do(order, p.step(charge, fails(errCard)), once, idempotency.WithRetryIf(func(error) bool { return true }))), errCard)
		p.shows(order, idempotency.Failed)
	})
}
