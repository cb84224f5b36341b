package storecheck

import (
	"context"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
)

var (
	largeResult = strings.Repeat("large ", 6000)

	paid      = idempotency.Call{Key: "order-1", Scope: "alice", Name: "charge", Version: "2", Params: map[string]any{"cents": 500, "note": "é\n"}}
	kept      = idempotency.Call{Name: "summarize", Params: []any{1.5, nil, "x"}}
	declined  = idempotency.Call{Key: "order-2"}
	abandoned = idempotency.Call{Key: "order-3"}
)

// writePlain fills a store with one record in each state.
func writePlain(t *testing.T, store idempotency.Store) {
	now := fixtureTime
	g, random := guardAt(t, store, &now), idempotency.WithRand(rand.NewChaCha8([32]byte{}))
	run := func(call idempotency.Call, value string, want error, opts ...idempotency.Option) {
		_, err := idempotency.Do(t.Context(), g, call, func(ctx context.Context) (string, error) {
			idempotency.ReportCost(ctx, 0.25)
			now = now.Add(2 * time.Second)
			return value, want
		}, append(opts, random)...)
		if !errors.Is(err, want) {
			t.Fatal(err)
		}
	}
	for range 2 {
		run(paid, "receipt", nil, idempotency.WithAudit())
		run(kept, largeResult, nil, idempotency.WithKeepReplayed(0))
	}
	run(declined, "", errors.New("card declined"))

	rec, err := g.Check(t.Context(), declined)
	if err == nil {
		rec.ID, err = abandoned.ID(t.Context())
	}
	if err == nil {
		_, err = store.Claim(t.Context(), idempotency.Record{
			ID: rec.ID, Key: abandoned.Key, InputHash: rec.InputHash, RunID: "killed", State: idempotency.Running,
			StartedAt: now, Deadline: now.Add(time.Minute), ExpiresAt: now.Add(time.Hour),
		})
	}
	if err != nil {
		t.Fatal(err)
	}
}

func readPlain(t *testing.T, store idempotency.Store) {
	now := fixtureTime.Add(30 * time.Second)
	g := guardAt(t, store, &now)
	do := func(call idempotency.Call) (idempotency.Result[string], error) {
		return idempotency.Do(t.Context(), g, call, func(context.Context) (string, error) { return "ran again", nil })
	}

	s, err := g.Stats(t.Context())
	if err != nil || s.Completed != 2 || s.Failed != 1 || s.Running != 1 || s.WeekHits != 2 || s.SecondsSaved != 4 || s.CostSaved != 0.5 {
		t.Errorf("Stats = %+v, %v", s, err)
	}
	if res, err := do(paid); err != nil || res.Value != "receipt" || !res.StartedAt.Equal(fixtureTime) {
		t.Errorf("a success gave %+v, %v", res, err)
	}
	if rec, err := g.Check(t.Context(), paid); err != nil || rec.Hits != 2 || string(rec.Input) != `{"cents":500,"note":"é\u000a"}` {
		t.Errorf("an audited record has %d hits and the input %s, %v", rec.Hits, rec.Input, err)
	}
	_, err = do(declined)
	if recorded, ok := errors.AsType[*idempotency.RecordedError](err); !ok || recorded.Message != "card declined" {
		t.Errorf("a failure gave %v", err)
	}
	if _, err := do(abandoned); !errors.Is(err, idempotency.ErrInProgress) {
		t.Errorf("a claim within its lease gave %v", err)
	}
	now = now.Add(time.Minute)
	if res, err := do(abandoned); err != nil || res.Replayed {
		t.Errorf("a claim past its lease gave %+v, %v", res, err)
	}
	now = now.AddDate(10, 0, 0)
	if res, err := do(kept); err != nil || res.Value != largeResult {
		t.Errorf("a kept result gave %.20q, %v", res.Value, err)
	}
}
