package sim

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/ddbstore"
)

// guardSubject is the subject of the trace's lines about guarded work.
const guardSubject = "guard"

// guardLife is how long outcomes are replayed. Some of a plan's pauses outlast it.
const guardLife = time.Hour

func (p *process) newGuard() *idempotency.Guard {
	store, err := ddbstore.New(ddbstore.Config{DynamoDB: client{p}, Table: "regen", S3: client{p}, Bucket: "bucket"})
	if err != nil {
		panic(err)
	}
	guard, err := idempotency.New(recordedStore{store, p},
		idempotency.WithMode(idempotency.ModeBoth), idempotency.WithLease(p.w.lease), idempotency.WithMaxRun(10*time.Minute),
		idempotency.WithSuccessTTL(guardLife), idempotency.WithFailureTTL(guardLife),
		idempotency.WithClock(p.now), idempotency.WithRand(p), idempotency.WithLogger(slog.New(slog.DiscardHandler)))
	if err != nil {
		panic(err)
	}
	return guard
}

// A guardedKey is a key of the guard, and what has been seen of it.
type guardedKey struct {
	name     string
	input    string       // the usual one
	working  *guardedCall // the last to run the work, unless that freed the key
	recorded *guardedCall // the first to be told of an outcome on record
}

// A guardedCall is one call of [idempotency.Do].
type guardedCall struct {
	*actor
	input  string
	ran    bool
	result idempotency.Result[outcome]
	err    error
}

// An outcome is what guarded work returns.
type outcome struct{ By, Input, Padding string }

var (
	errDeclined = errors.New("declined")
	errBusy     = idempotency.Retryable(errors.New("busy"))
)

func (w *world) anyGuardedWork(p *process, _ *page) {
	g := &w.guarded
	if len(g.keys) == 0 || w.dice.chance(0.15) {
		g.keys = append(g.keys, &guardedKey{name: fmt.Sprint("work", len(g.keys)+1), input: "x"})
	}
	key := pick(w.dice, g.keys[max(len(g.keys)-2, 0):]...)
	w.guardedCall(p, key, pick(w.dice, key.input, key.input, key.input, key.input, "y"), pick(w.dice, 0, 0, w.lease/2))
}

func (w *world) guardedCall(p *process, key *guardedKey, input string, patience time.Duration) *guardedCall {
	c := &guardedCall{input: input}
	failure := pick(w.dice, nil, nil, nil, errDeclined, errBusy)
	takes := w.dice.between(time.Millisecond, pick(w.dice, 100*time.Millisecond, 2*w.lease))
	heedless := w.dice.chance(0.5) // the work ignores its context
	value := outcome{Input: input}
	if w.dice.chance(0.1) { // too large for an item
		value.Padding = strings.Repeat(".", 33<<10)
	}

	c.actor = p.start("guard", guardSubject, func(ctx context.Context, a *actor) {
		value.By = a.name
		work := func(ctx context.Context) (outcome, error) {
			if heedless {
				ctx = context.WithoutCancel(ctx)
			}
			w.park(ctx, p.ctx.Done(), a.name+" work", func(wake func()) {
				w.logf(guardSubject, "%s runs the work, to end with error %v", a.name, failure)
				w.checkWork(key, c, failure)
				p.after(takes, wake)
			}, func(wake func()) { p.after(0, wake) })
			return value, errors.Join(failure, ctx.Err())
		}
		c.result, c.err = idempotency.Do(ctx, p.guard, idempotency.Call{Key: key.name, Params: input}, work, idempotency.WithWait(patience))
	}, func(a *actor) {
		w.logf(guardSubject, "%s ends: outcome of %q, recorded %t, error %v", a.name, c.result.Value.By, c.result.Recorded, c.err)
		w.checkOutcome(key, c)
	})
	c.keyed = true
	w.logf(guardSubject, "%s asks for %s with %s", c.name, key.name, input)
	return c
}

// remembered reports whether the guard must still know of c.
func remembered(c *guardedCall) bool { return c != nil && time.Since(c.began) < guardLife/2 }

// checkWork is called when c's work begins.
func (w *world) checkWork(key *guardedKey, c *guardedCall, failure error) {
	c.ran = true
	w.checkClosed(c.actor)
	if first := key.recorded; remembered(first) && first.ended.Before(c.began) {
		w.violate(replay, guardSubject, "%s ran %s, after %s was told of its outcome", c.name, key.name, first.name)
	}
	if w.weather != storm {
		w.demand(oneRender, !remembered(key.working), guardSubject, "%s ran %s a second time", c.name, key.name)
	}
	if key.working = c; errors.Is(failure, errBusy) {
		key.working = nil
	}
}

func (w *world) checkOutcome(key *guardedKey, c *guardedCall) {
	if errors.Is(c.err, idempotency.ErrKeyReused) || errors.Is(c.err, idempotency.ErrUnavailable) {
		w.demand(failClosed, !c.ran, guardSubject, "%s ran, and was told: %v", c.name, c.err)
	}
	if !c.result.Recorded {
		return
	}
	if !remembered(key.recorded) {
		key.recorded = c
	}
	got, first := c.result.Value, key.recorded.result.Value
	w.demand(replay, got == first && got.Input == c.input, guardSubject,
		"%s asked with %s, and got what %s made of %s; the first outcome was by %s", c.name, c.input, got.By, got.Input, first.By)
}
