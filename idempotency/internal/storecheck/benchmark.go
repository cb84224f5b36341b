package storecheck

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
)

// BenchmarkReplay times one second of work with a 1 KB result, then its replays,
// and reports the ratio as "speedup".
func BenchmarkReplay(b *testing.B, store idempotency.Store) {
	g, err := idempotency.New(store, idempotency.WithMode(idempotency.ModeBoth))
	if err != nil {
		b.Fatal(err)
	}
	call := idempotency.Call{Name: "work", Params: map[string]any{"prompt": "hello", "seed": 7}}
	do := func(wantReplay bool) {
		res, err := idempotency.Do(b.Context(), g, call, func(context.Context) (string, error) {
			time.Sleep(time.Second)
			return strings.Repeat("x", 1000), nil
		})
		if err != nil || res.Replayed != wantReplay {
			b.Fatalf("replayed = %v, %v", res.Replayed, err)
		}
	}
	start := time.Now()
	do(false)
	first := time.Since(start)
	for b.Loop() {
		do(true)
	}
	b.ReportMetric(first.Seconds()/b.Elapsed().Seconds()*float64(b.N), "speedup")
}
