package idempotency_test

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"regexp"
	"strings"
	"testing"

	"github.com/regen/regen/idempotency"
)

func TestRunFromContext(t *testing.T) {
	if run, ok := idempotency.RunFromContext(t.Context()); ok {
		t.Errorf("outside guarded work there is the run %+v", run)
	}
	bubble(t, func(p *process) {
		var runs []idempotency.Run
		look := func(ctx context.Context) error {
			run, _ := idempotency.RunFromContext(ctx)
			runs = append(runs, run)
			return idempotency.Retryable(errDown)
		}
		first, _ := p.do(order, look)
		_, _ = p.another().do(order, look, idempotency.WithAudit(), idempotency.WithMode(idempotency.ModeOff))
		_, _ = p.do(order, p.step(charge, look))
		_, _ = p.do(order, p.step(idempotency.Call{Name: "refund"}, look))

		// Payment providers have stored this key, so no release may derive another.
		const key = "1645e719-804c-82c8-ae30-b38df66f3994"
		if want := (idempotency.Run{ID: first.ID, RunID: first.RunID, Key: key, Mode: idempotency.ModeBoth}); runs[0] != want {
			p.Errorf("the first attempt is %+v, want %+v", runs[0], want)
		}
		if next := runs[1]; next.Key != key || next.RunID == first.RunID || next.Mode != idempotency.ModeOff || !next.Audit {
			p.Errorf("the next attempt is %+v", next)
		}
		uuid, keys := regexp.MustCompile(`^[0-9a-f]{8}-[0-9a-f]{4}-8[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$`), map[string]bool{}
		for _, run := range runs[1:] {
			if keys[run.Key] || !uuid.MatchString(run.Key) {
				p.Errorf("%q is not a UUID of its own", run.Key)
			}
			keys[run.Key] = true
		}
	})
}

func TestLabel(t *testing.T) {
	bubble(t, func(p *process) {
		idempotency.Label(p.Context(), "outside", "x")
		want := map[string]string{"model": "large", "prompt": "x" + strings.Repeat("é", 511)}
		_, err := p.do(order, func(ctx context.Context) error {
			idempotency.Label(ctx, "model", "small")
			idempotency.Label(ctx, "empty", "")
			idempotency.Label(ctx, "prompt", "x"+strings.Repeat("é", 600))
			for i := range 10 {
				if idempotency.Label(ctx, fmt.Sprint(i), "x"); i < 6 {
					want[fmt.Sprint(i)] = "x"
				}
			}
			idempotency.Label(ctx, "model", "large")
			return p.step(charge, func(ctx context.Context) error {
				idempotency.Label(ctx, "model", "the step's")
				return nil
			})(ctx)
		})
		p.is(err, nil)
		p.gets(order, 1)
		if got := p.stats().Top[0].Labels; !maps.Equal(got, want) {
			p.Errorf("got  %q\nwant %q", got, want)
		}
	})
}

func TestHitAndMissAreLoggedAtDebugLevel(t *testing.T) {
	bubble(t, func(p *process) {
		var log strings.Builder
		debug := idempotency.WithLogger(slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug})))
		for _, word := range []string{"miss", "hit"} {
			log.Reset()
			res := p.gets(charge, 1, debug)
			want := fmt.Sprintf("level=DEBUG msg=\"idempotency: %s\" id=%s name=charge run_id=%s\n", word, res.ID, res.RunID)
			if _, got, _ := strings.Cut(log.String(), " "); got != want {
				p.Errorf("got  %s\nwant %s", got, want)
			}
		}
	})
}
