package storecheck

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
)

// BenchmarkReplay times one second of work with a 1 KB result, then its replays,
// and reports the ratio to their mean and, for a busy machine, to their median.
func BenchmarkReplay(b *testing.B, store idempotency.Store) {
	g, err := idempotency.New(store, idempotency.WithMode(idempotency.ModeBoth))
	if err != nil {
		b.Fatal(err)
	}
	call := idempotency.Call{Name: "work", Params: map[string]any{"prompt": "hello", "seed": 7}}
	do := func(wantReplay bool) time.Duration {
		start := time.Now()
		res, err := idempotency.Do(b.Context(), g, call, func(context.Context) (string, error) {
			time.Sleep(time.Second)
			return strings.Repeat("x", 1000), nil
		})
		if err != nil || res.Replayed != wantReplay {
			b.Fatalf("replayed = %v, %v", res.Replayed, err)
		}
		return time.Since(start)
	}
	first := do(false)
	var replays []time.Duration
	for b.Loop() {
		replays = append(replays, do(true))
	}
	slices.Sort(replays)
	b.ReportMetric(first.Seconds()/b.Elapsed().Seconds()*float64(b.N), "mean-speedup")
	b.ReportMetric(first.Seconds()/replays[len(replays)/2].Seconds(), "median-speedup")
}
