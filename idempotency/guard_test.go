package idempotency_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/memstore"
)

const (
	lease = 10 * time.Second
	day   = 24 * time.Hour
)

var (
	order   = idempotency.Call{Key: "order-1", Params: "500 cents"}
	errDown = errors.New("connection refused")
	errCard = errors.New("card declined")
)

// A link is a process's connection to a shared store, which a test can break.
type link struct {
	idempotency.Store
	down atomic.Bool
}

func (l *link) Claim(ctx context.Context, rec idempotency.Record) (idempotency.Record, error) {
	if l.down.Load() {
		return idempotency.Record{}, errDown
	}
	return l.Store.Claim(ctx, rec)
}

func (l *link) Extend(ctx context.Context, id, runID string, deadline time.Time) error {
	if l.down.Load() {
		return errDown
	}
	return l.Store.Extend(ctx, id, runID, deadline)
}

func (l *link) Finish(ctx context.Context, rec idempotency.Record) error {
	if l.down.Load() {
		return errDown
	}
	return l.Store.Finish(ctx, rec)
}

// A process has a guard, and counts the runs of its work.
type process struct {
	*testing.T
	*link
	guard *idempotency.Guard
	runs  *atomic.Int32
	log   *strings.Builder
}

// bubble runs a test on a fake clock, which also proves that no goroutine is left.
func bubble(t *testing.T, test func(*process)) {
	synctest.Test(t, func(t *testing.T) {
		test((&process{T: t, link: &link{Store: memstore.New()}, runs: new(atomic.Int32)}).another())
	})
}

// another returns a second process on the same store.
func (p *process) another(opts ...idempotency.Option) *process {
	q := &process{T: p.T, link: &link{Store: p.Store}, runs: p.runs, log: new(strings.Builder)}
	var err error
	q.guard, err = idempotency.New(q.link, append(opts, idempotency.WithLogger(slog.New(slog.NewTextHandler(q.log, nil))))...)
	p.is(err, nil)
	return q
}

type work = func(context.Context) error

// do guards work whose value is the number of its run.
func (p *process) do(call idempotency.Call, w work, opts ...idempotency.Option) (idempotency.Result[int32], error) {
	return p.doIn(p.Context(), call, w, opts...)
}

func (p *process) doIn(ctx context.Context, call idempotency.Call, w work, opts ...idempotency.Option) (idempotency.Result[int32], error) {
	return idempotency.Do(ctx, p.guard, call, func(ctx context.Context) (int32, error) { return p.runs.Add(1), w(ctx) }, opts...)
}

// start begins a call in the background, and returns a function that awaits its error.
func (p *process) start(call idempotency.Call, w work) func() error {
	done := make(chan error, 1)
	go func() {
		_, err := p.do(call, w)
		done <- err
	}()
	synctest.Wait()
	return func() error { return <-done }
}

// gets checks which run's value a call is given.
func (p *process) gets(call idempotency.Call, run int32, opts ...idempotency.Option) idempotency.Result[int32] {
	p.Helper()
	before := p.runs.Load()
	res, err := p.do(call, takes(0), opts...)
	if err != nil || res.Value != run || res.Replayed != (run <= before) {
		p.Fatalf("got run %d (replayed: %v), %v; want run %d", res.Value, res.Replayed, err, run)
	}
	return res
}

func (p *process) refused(call idempotency.Call, want error, opts ...idempotency.Option) {
	p.Helper()
	_, err := p.do(call, func(context.Context) error { return errors.New("the work ran") }, opts...)
	p.is(err, want)
}

func (p *process) is(err, want error) {
	p.Helper()
	if !errors.Is(err, want) {
		p.Fatalf("got the error %v, want %v", err, want)
	}
}

func (p *process) took(since time.Time, least, most time.Duration) {
	p.Helper()
	if d := time.Since(since); d < least || d > most {
		p.Errorf("took %v on the fake clock, want %v to %v", d, least, most)
	}
}

// takes returns work that ignores its context.
func takes(d time.Duration) work {
	return func(context.Context) error {
		time.Sleep(d)
		return nil
	}
}

func fails(err error) work { return func(context.Context) error { return err } }

func untilCanceled(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestReplayDescribesTheOriginalRun(t *testing.T) {
	bubble(t, func(p *process) {
		start := time.Now()
		first, err := p.do(order, takes(time.Second))
		p.is(err, nil)
		if first.RunID == "" || !first.Recorded || !first.StartedAt.Equal(start) || !first.EndedAt.Equal(start.Add(time.Second)) {
			p.Errorf("the first result is %+v", first)
		}
		time.Sleep(time.Hour)
		first.Replayed = true
		if again := p.gets(order, 1); again != first {
			p.Errorf("the replay is %+v, want %+v", again, first)
		}
	})
}

func TestEmptyResultsAreReplayed(t *testing.T) {
	bubble(t, func(p *process) {
		for _, value := range []any{0.0, false, "", []any{}, map[string]any{}, nil} {
			call := idempotency.Call{Name: "empty", Params: value}
			for _, replay := range []bool{false, true} {
				res, err := idempotency.Do(p.Context(), p.guard, call, func(context.Context) (any, error) { return value, nil })
				if err != nil || res.Replayed != replay || fmt.Sprintf("%#v", res.Value) != fmt.Sprintf("%#v", value) {
					p.Errorf("%#v gave %+v, %v", value, res, err)
				}
			}
		}
	})
}

func TestOtherInputIsRefused(t *testing.T) {
	bubble(t, func(p *process) {
		other := idempotency.Call{Key: order.Key, Params: "900 cents"}
		wait := p.start(order, takes(time.Second))
		p.refused(other, idempotency.ErrKeyReused)
		p.is(wait(), nil)
		for _, mode := range []idempotency.Mode{idempotency.ModeBoth, idempotency.ModeRead, idempotency.ModeWrite} {
			p.refused(other, idempotency.ErrKeyReused, idempotency.WithMode(mode))
		}
		p.gets(order, 1)
	})
}

func TestDuplicates(t *testing.T) {
	bubble(t, func(p *process) {
		start := time.Now()
		wait := p.start(order, takes(time.Minute))
		p.refused(order, idempotency.ErrInProgress, idempotency.WithWait(0))
		p.took(start, 0, 0)
		p.refused(order, idempotency.ErrInProgress)
		p.took(start, 30*time.Second, 30*time.Second)

		ctx, cancel := context.WithTimeout(p.Context(), time.Second)
		defer cancel()
		_, err := p.doIn(ctx, order, takes(0))
		p.is(err, context.DeadlineExceeded)

		var wg sync.WaitGroup
		for range 50 {
			wg.Go(func() { p.gets(order, 1) })
		}
		wg.Wait()
		p.took(start, time.Minute, time.Minute+time.Second)
		p.is(wait(), nil)
	})
}

func TestFailureIsReplayedForAnHour(t *testing.T) {
	bubble(t, func(p *process) {
		first, err := p.do(order, fails(errCard))
		p.is(err, errCard)
		time.Sleep(time.Hour - time.Millisecond)
		res, err := p.do(order, takes(0))
		recorded, ok := errors.AsType[*idempotency.RecordedError](err)
		if !ok || recorded.Message != "card declined" || recorded.RunID != first.RunID || !res.Replayed || res.Value != 1 {
			p.Fatalf("got %+v, %v", res, err)
		}
		time.Sleep(time.Until(recorded.Until))
		p.gets(order, 2)
	})
}

func TestKeyIsFreeAtOnce(t *testing.T) {
	for name, w := range map[string]work{
		"retryable error":    fails(fmt.Errorf("charging: %w", idempotency.Retryable(errCard))),
		"a step was busy":    fails(idempotency.ErrInProgress),
		"panic":              func(context.Context) error { panic("oops") },
		"goroutine exit":     func(context.Context) error { runtime.Goexit(); return nil },
		"the caller gave up": untilCanceled,
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(p *process) {
				ctx, cancel := context.WithTimeout(p.Context(), time.Second)
				defer cancel()
				var wg sync.WaitGroup
				wg.Go(func() {
					defer func() {
						if panicked := recover() != nil; panicked != (name == "panic") {
							p.Errorf("panicked = %v", panicked)
						}
					}()
					if _, err := p.doIn(ctx, order, w); err == nil {
						p.Error("no error")
					}
				})
				wg.Wait()
				p.gets(order, 2, idempotency.WithWait(0))
			})
		})
	}
}

func TestHeartbeatOutlastsLeaseAndCaller(t *testing.T) {
	bubble(t, func(p *process) {
		ctx, cancel := context.WithTimeout(p.Context(), time.Second)
		defer cancel()
		go func() { _, _ = p.doIn(ctx, order, takes(50*time.Minute)) }()
		synctest.Wait()
		p.another().gets(order, 1, idempotency.WithWait(time.Hour))
	})
}

func TestDeadWorkerIsReplacedAndFencedOut(t *testing.T) {
	bubble(t, func(p *process) {
		wait := p.start(order, takes(time.Minute))
		time.Sleep(25 * time.Second)
		p.down.Store(true)

		died, successor := time.Now(), p.another()
		successor.gets(order, 2)
		p.took(died, lease/2, lease)

		p.down.Store(false)
		p.is(wait(), idempotency.ErrClaimLost)
		successor.gets(order, 2)
	})
}

func TestLosingTheClaimCancelsTheWork(t *testing.T) {
	for name, lose := range map[string]func(*process){
		"deleted":    func(p *process) { p.is(p.guard.Delete(p.Context(), p.id(order)), nil) },
		"store down": func(p *process) { p.down.Store(true) },
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(p *process) {
				start, wait := time.Now(), p.start(order, untilCanceled)
				lose(p)
				p.is(wait(), idempotency.ErrClaimLost)
				p.took(start, 0, lease)
			})
		})
	}
}

func TestBriefOutagesDoNoHarm(t *testing.T) {
	bubble(t, func(p *process) {
		wait := p.start(order, func(ctx context.Context) error {
			p.down.Store(true) // for two heartbeats
			time.Sleep(7 * time.Second)
			p.down.Store(false)
			time.Sleep(time.Minute)
			p.down.Store(true) // for the first try at recording
			time.AfterFunc(500*time.Millisecond, func() { p.down.Store(false) })
			return ctx.Err()
		})
		p.is(wait(), nil)
		p.gets(order, 1)
	})
}

func TestLongestRun(t *testing.T) {
	bubble(t, func(p *process) {
		start := time.Now()
		_, err := p.do(order, untilCanceled)
		p.is(err, context.DeadlineExceeded)
		p.took(start, time.Hour, time.Hour)

		start = time.Now()
		wait := p.start(order, takes(2*time.Hour))
		p.gets(order, 3, idempotency.WithWait(day))
		p.took(start, time.Hour, time.Hour+time.Second)
		p.is(wait(), idempotency.ErrClaimLost)
	})
}

type hungStore struct{ idempotency.Store }

func (hungStore) Claim(ctx context.Context, _ idempotency.Record) (idempotency.Record, error) {
	return idempotency.Record{}, untilCanceled(ctx)
}

func TestStoreDownRefusesWork(t *testing.T) {
	bubble(t, func(p *process) {
		p.down.Store(true)
		p.refused(order, idempotency.ErrUnavailable)
		p.refused(order, errDown)
		p.gets(order, 1, idempotency.WithMode(idempotency.ModeOff))

		p.Store = hungStore{}
		p.another().refused(order, idempotency.ErrUnavailable)
	})
}

func TestStoreLostAfterTheWork(t *testing.T) {
	bubble(t, func(p *process) {
		res, err := p.do(order, func(context.Context) error {
			p.down.Store(true)
			return nil
		})
		if err != nil || res.Value != 1 || res.Recorded || !strings.Contains(p.log.String(), "not recorded") {
			p.Errorf("got %+v, %v, and the log %q", res, err, p.log)
		}
		p.another().refused(order, idempotency.ErrInProgress, idempotency.WithWait(0))
	})
}

func TestResultsThatJSONCannotCarry(t *testing.T) {
	bubble(t, func(p *process) {
		for _, want := range []string{"can't be stored", "replayed failure"} {
			_, err := idempotency.Do(p.Context(), p.guard, order, func(context.Context) (float64, error) { return math.NaN(), nil })
			if err == nil || !strings.Contains(err.Error(), want) {
				p.Errorf("got %v, want %q", err, want)
			}
		}
		call := idempotency.Call{Key: "a number"}
		p.gets(call, 1)
		_, err := idempotency.Do(p.Context(), p.guard, call, func(context.Context) (string, error) { return "", nil })
		if err == nil || !strings.Contains(err.Error(), "new version") {
			p.Errorf("a changed type gave %v", err)
		}
	})
}

func TestClockAndRandomnessArePassedIn(t *testing.T) {
	var results [2]idempotency.Result[int32]
	then := time.Date(1999, 1, 1, 0, 0, 0, 0, time.UTC)
	for i := range results {
		bubble(t, func(p *process) {
			results[i] = p.gets(order, 1, idempotency.WithRand(rand.NewChaCha8([32]byte{})), idempotency.WithClock(func() time.Time { return then }))
		})
	}
	if results[0] != results[1] || !results[0].StartedAt.Equal(then) {
		t.Errorf("results differ, or ignore the clock: %+v", results)
	}
}
