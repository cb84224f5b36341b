package idempotency_test

import (
	"context"
	"strings"
	"testing"

	"github.com/regen/regen/idempotency"
)

func TestParamsThatJSONShowsInPartAreRefused(t *testing.T) {
	small, large := payment{"alice", 500}, payment{"alice", 90_000}
	bubble(t, func(p *process) {
		for _, call := range []idempotency.Call{
			{Name: "pay", Params: small}, {Name: "pay", Params: large}, {Key: "k", Params: &large},
			{Name: "pay", Params: map[string]any{"payment": large}}, {Name: "pay", Params: "x", Compared: large},
		} {
			if _, err := p.do(call, takes(0)); err == nil || !strings.Contains(err.Error(), "cents") || p.runs.Load() != 0 {
				p.Fatalf("%+v gave %v after %d runs", call, err, p.runs.Load())
			}
		}
		p.gets(idempotency.Call{Name: "compared", Params: small, Compared: small.cents}, 1)
		p.gets(idempotency.Call{Name: "compared", Params: large, Compared: large.cents}, 2)
		p.gets(idempotency.Call{Name: "pay", Params: small}, 3, idempotency.WithPartialJSON())
		p.gets(idempotency.Call{Name: "pay", Params: large}, 3, idempotency.WithPartialJSON())
		p.gets(idempotency.Call{Name: "pay", Params: large}, 4, idempotency.WithMode(idempotency.ModeOff))
	})
}

type event struct{ Delivery, Body string }

func TestStepComparesPartOfItsInput(t *testing.T) {
	bubble(t, func(p *process) {
		step := idempotency.Step[event, int32]{
			Name:    "handle",
			Compare: func(e event) any { return e.Body },
			Run:     func(context.Context, event) (int32, error) { return p.runs.Add(1), nil },
		}
		p.gets(step.Call(event{"first", "pay"}), 1)
		p.gets(step.Call(event{"second", "pay"}), 1)
		p.gets(step.Call(event{"first", "refund"}), 2)

		step.Key = func(event) string { return "k" }
		_, err := step.Do(p.Context(), p.guard, event{"first", "pay"}, idempotency.WithAudit())
		p.is(err, nil)
		p.gets(step.Call(event{"second", "pay"}), 3)
		p.refused(step.Call(event{"first", "refund"}), idempotency.ErrKeyReused)

		p.is(errOf(p.guard.Check(p.Context(), idempotency.Call{Key: "k", Name: "handle", Compared: "refund"})), idempotency.ErrKeyReused)
		rec, err := p.guard.Check(p.Context(), step.Call(event{"third", "pay"}))
		if err != nil || string(rec.Input) != `{"Body":"pay","Delivery":"first"}` {
			p.Errorf("the audited input is %s, %v; want all of the first", rec.Input, err)
		}
	})
}

func TestCallWithoutAKeyIsNeverToldItReusedOne(t *testing.T) {
	plain := idempotency.Call{Name: "handle", Params: "pay"}
	compared := idempotency.Call{Name: "handle", Params: event{"first", "pay"}, Compared: "pay"}
	for _, calls := range [][]idempotency.Call{{plain, compared}, {compared, plain}} {
		bubble(t, func(p *process) {
			p.gets(calls[0], 1)
			p.gets(calls[1], 1)
		})
	}
}

func TestKeyRequired(t *testing.T) {
	bubble(t, func(p *process) {
		p = p.another(idempotency.WithKeyRequired())
		p.refused(charge, idempotency.ErrNoKey)
		p.refused(charge, idempotency.ErrNoKey, idempotency.WithMode(idempotency.ModeOff))
		p.is(errOf(p.do(order, p.step(charge, takes(0)))), nil)
		p.gets(order, 1)
	})
}

// The steps of a job with no key are shared with other jobs.
func TestKeyRequiredOfAStepOfKeylessWork(t *testing.T) {
	bubble(t, func(p *process) {
		payment, job := p.another(idempotency.WithKeyRequired()).step(charge, takes(0)), idempotency.Call{Name: "job"}
		p.is(errOf(p.do(job, payment)), idempotency.ErrNoKey)
		p.is(errOf(p.do(idempotency.Call{Name: "own"}, payment, idempotency.WithOwnSteps())), nil)
		p.is(errOf(p.do(order, p.step(job, payment))), nil)
	})
}

func TestParamsCannotOptOutOfAStrictCall(t *testing.T) {
	const note = "please " + idempotency.NoCache
	job, step := idempotency.Call{Key: "k", Params: note}, idempotency.Call{Name: "charge", Params: note}
	for _, strict := range []idempotency.Option{idempotency.WithKeyRequired(), once} {
		bubble(t, func(p *process) {
			twice := func(ctx context.Context) error {
				p.is(p.step(step, takes(0))(ctx), nil)
				return p.step(step, takes(0))(ctx)
			}
			p.is(errOf(p.do(job, p.step(idempotency.Call{Name: "pay"}, twice), strict)), nil)
			p.gets(job, 1, strict)
			if runs := p.runs.Load(); runs != 3 {
				p.Errorf("%d runs, want one each of the job and its two steps", runs)
			}
		})
	}
}

func TestOwnSteps(t *testing.T) {
	// Two jobs each pay twice, and are each run twice. Every payment has the same charge.
	for want, opts := range map[int][]idempotency.Option{1: nil, 4: {idempotency.WithOwnSteps()}} {
		bubble(t, func(p *process) {
			var charges int
			pay := p.step(charge, func(context.Context) error { charges++; return nil })
			for _, job := range []string{"a", "b", "a", "b"} {
				_, err := p.do(idempotency.Call{Name: "job", Params: job}, func(ctx context.Context) error {
					for part := range 2 {
						p.is(p.step(idempotency.Call{Name: "pay", Params: part}, pay)(ctx), nil)
					}
					return idempotency.Retryable(errDown)
				}, opts...)
				p.is(err, errDown)
			}
			if charges != want {
				p.Errorf("%d charges, want %d", charges, want)
			}
		})
	}
}
