package idempotency_test

import (
	"context"
	"math"
	"reflect"
	"strconv"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
)

func (p *process) stats() idempotency.Stats {
	p.Helper()
	s, err := p.guard.Stats(p.Context())
	p.is(err, nil)
	return s
}

func TestCheckAndDelete(t *testing.T) {
	bubble(t, func(p *process) {
		check := func(call idempotency.Call, want error) idempotency.Record {
			p.Helper()
			rec, err := p.guard.Check(p.Context(), call)
			p.is(err, want)
			return rec
		}
		check(order, idempotency.ErrNotFound)
		wait := p.start(order, takes(time.Second))
		if state := check(order, nil).State; state != idempotency.Running {
			p.Errorf("the state is %s", state)
		}
		p.is(wait(), nil)
		time.Sleep(time.Minute)
		p.gets(order, 1)
		check(idempotency.Call{Key: order.Key, Params: "other"}, idempotency.ErrKeyReused)
		check(idempotency.Call{Key: order.Key}, nil)
		rec := check(order, nil)
		if rec.Hits != 1 || !rec.LastHit.Equal(time.Now()) || string(rec.Result) != "1" {
			p.Errorf("the record is %+v", rec)
		}

		p.is(p.guard.Delete(p.Context(), rec.ID), nil)
		p.is(p.guard.Delete(p.Context(), rec.ID), idempotency.ErrNotFound)
		p.gets(order, 2)
		time.Sleep(7 * day)
		check(order, idempotency.ErrNotFound)
	})
}

func TestEvictAndClear(t *testing.T) {
	bubble(t, func(p *process) {
		unused, recent := idempotency.Call{Key: "unused"}, idempotency.Call{Key: "recent"}
		p.gets(order, 1)
		p.gets(order, 1)
		p.gets(unused, 2)
		time.Sleep(2 * day)
		p.gets(recent, 3)
		wait := p.start(idempotency.Call{Key: "running"}, takes(time.Minute))

		if n, err := p.guard.Evict(p.Context(), day); n != 1 || err != nil {
			p.Errorf("Evict = %d, %v", n, err)
		}
		p.gets(unused, 5)
		if n, err := p.guard.Clear(p.Context()); n != 3 || err != nil {
			p.Errorf("Clear = %d, %v", n, err)
		}
		p.is(wait(), nil)
		p.gets(order, 6)
	})
}

func TestWarm(t *testing.T) {
	bubble(t, func(p *process) {
		step := idempotency.Step[string, int]{Name: "parse", Run: func(_ context.Context, s string) (int, error) { return strconv.Atoi(s) }}
		added, err := step.Warm(p.Context(), p.guard, []string{"1", "x", "2", "1"})
		p.is(err, strconv.ErrSyntax)
		if hits := p.stats().Hits; added != 2 || hits != 0 {
			p.Errorf("added %d results and counted %d hits, want 2 and 0", added, hits)
		}
		if res, err := step.Do(p.Context(), p.guard, "2"); !res.Replayed || res.Value != 2 || err != nil {
			p.Errorf("a warmed input gave %+v, %v", res, err)
		}
	})
}

func TestStats(t *testing.T) {
	bubble(t, func(p *process) {
		p = p.another(idempotency.WithSuccessTTL(30 * day))
		costly := func(ctx context.Context) error {
			idempotency.ReportCost(ctx, 0.25)
			idempotency.ReportCost(ctx, math.NaN())
			_, err := p.doIn(ctx, idempotency.Call{Name: "inner"}, func(ctx context.Context) error {
				idempotency.ReportCost(ctx, 0.5)
				return takes(2 * time.Second)(ctx)
			})
			return err
		}
		_, err := p.do(order, costly)
		p.is(err, nil)
		p.gets(order, 1) // a week too early for the hit rate
		time.Sleep(day)
		p.gets(order, 1)
		time.Sleep(6 * day)
		p.gets(order, 1)
		_, err = p.do(idempotency.Call{Key: "failed"}, fails(errCard))
		p.is(err, errCard)
		wait := p.start(idempotency.Call{Key: "running"}, takes(time.Second))

		got := p.stats()
		want := idempotency.Stats{
			Entries: 4, Running: 1, Completed: 2, Failed: 1, Bytes: int64(len("1" + "2" + "3card declined")),
			Hits: 3, WeekHits: 2, WeekRuns: 2, HitRate: 0.5, SecondsSaved: 6, CostSaved: 2.25, Top: got.Top,
			Unsettled: []idempotency.Record{},
			Lifetimes: idempotency.Lifetimes{
				SuccessSeconds: (30 * day).Seconds(), FailureSeconds: 3600, Stored: map[string]int{"720h0m0s": 2, "1h0m0s": 1},
			},
		}
		if !reflect.DeepEqual(got, want) || len(got.Top) != 1 {
			p.Errorf("got  %+v\nwant %+v", got, want)
		}
		p.is(wait(), nil)
	})
}

func TestTopTen(t *testing.T) {
	bubble(t, func(p *process) {
		for i := range int32(15) {
			for range i + 1 {
				p.gets(idempotency.Call{Key: strconv.Itoa(int(i))}, i+1)
			}
		}
		var keys string
		for _, rec := range p.stats().Top {
			keys += rec.Key + " "
		}
		if keys != "14 13 12 11 10 9 8 7 6 5 " {
			p.Errorf("the most replayed are %s", keys)
		}
	})
}
