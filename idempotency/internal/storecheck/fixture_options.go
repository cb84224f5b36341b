package storecheck

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
)

var (
	died     = idempotency.Call{Key: "died"}
	gaveUp   = idempotency.Call{Key: "gave up", Title: "POST /pay", Params: 500}
	reopened = idempotency.Call{Key: "reopened"}
	spent    = idempotency.Call{Key: "spent"}
	wrote    = idempotency.Call{Key: "wrote"}
	passedOn = idempotency.Call{Key: "passed on"}
	keyless  = idempotency.Call{Name: "job", Params: 1}
	ownStep  = idempotency.Call{Name: "step"}
)

// enveloped is a call that is compared by its message, and not by its envelope.
func enveloped(key, envelope, message string) idempotency.Call {
	return idempotency.Call{Key: key, Params: []string{envelope, message}, Compared: message}
}

func returns(value any, err error) func(context.Context) (any, error) {
	return func(context.Context) (any, error) { return value, err }
}

func providerKey(ctx context.Context) (any, error) {
	run, _ := idempotency.RunFromContext(ctx)
	return run.Key, nil
}

// A dyingStore is what a worker reaches that is killed before it records anything.
type dyingStore struct{ idempotency.Store }

func (dyingStore) Finish(context.Context, idempotency.Record) error { return idempotency.ErrClaimLost }

// A committingStore records a run that has writes, and drops them.
type committingStore struct{ idempotency.Store }

func (committingStore) CheckWrites([]any) error { return nil }

func (s committingStore) Commit(ctx context.Context, rec idempotency.Record, _ []any) error {
	return s.Finish(ctx, rec)
}

// writeOptions fills a store with the records that only an option makes.
func writeOptions(t *testing.T, store idempotency.Store) {
	now, once := fixtureTime, idempotency.WithAtMostOnce()
	common := []idempotency.Option{idempotency.WithRand(rand.NewChaCha8([32]byte{})), idempotency.WithSuccessTTL(month)}
	run := func(store idempotency.Store, call idempotency.Call, work func(context.Context) (any, error), want error, opts ...idempotency.Option) {
		if _, err := idempotency.Do(t.Context(), guardAt(t, store, &now), call, work, append(opts, common...)...); !errors.Is(err, want) {
			t.Fatalf("%+v: got %v, want %v", call, err, want)
		}
	}
	unsent := idempotency.Retryable(errors.New("not sent"))
	run(dyingStore{store}, died, returns(nil, nil), idempotency.ErrClaimLost, once)
	run(store, gaveUp, returns(nil, idempotency.ErrOutcomeUnknown), idempotency.ErrOutcomeUnknown, once, idempotency.WithAudit())
	run(store, reopened, returns(nil, unsent), unsent, once)
	run(store, spent, returns(math.NaN(), nil), idempotency.ErrNotStorable)
	run(store, passedOn, providerKey, nil)
	run(dyingStore{store}, enveloped("claimed", "1", "ship"), returns(nil, nil), idempotency.ErrClaimLost)
	run(store, enveloped("finished", "1", "ship"), func(ctx context.Context) (any, error) {
		idempotency.Label(ctx, "model", "small")
		return "shipped", nil
	}, nil)
	run(committingStore{store}, wrote, func(ctx context.Context) (any, error) { return "moved", idempotency.Stage(ctx, 1) }, nil)
	run(store, keyless, func(ctx context.Context) (any, error) {
		_, err := idempotency.Do(ctx, guardAt(t, store, &now), ownStep, returns("stepped", nil), common...)
		return nil, errors.Join(err, unsent)
	}, unsent, idempotency.WithOwnSteps())
}

func readOptions(t *testing.T, store idempotency.Store) {
	now := fixtureTime.Add(time.Second)
	g, again := guardAt(t, store, &now), returns("ran again", nil)
	expect := func(call idempotency.Call, work func(context.Context) (any, error), value any, want error, opts ...idempotency.Option) {
		t.Helper()
		if res, err := idempotency.Do(t.Context(), g, call, work, opts...); res.Value != value || !errors.Is(err, want) {
			t.Errorf("%+v: got %v, %v; want %v, %v", call, res.Value, err, value, want)
		}
	}
	expect(died, again, nil, idempotency.ErrInProgress)
	expect(gaveUp, again, nil, idempotency.ErrOutcomeUnknown)
	if rec, err := g.Check(t.Context(), gaveUp); err != nil || rec.Name != gaveUp.Title || string(rec.Input) != "500" {
		t.Errorf("a closed key has the name %q and the input %q, %v", rec.Name, rec.Input, err)
	}
	expect(reopened, again, "ran again", nil)
	expect(spent, again, nil, idempotency.ErrNotStorable)
	expect(enveloped("claimed", "2", "ship"), again, nil, idempotency.ErrInProgress)
	expect(enveloped("finished", "2", "ship"), again, "shipped", nil)
	expect(enveloped("finished", "1", "cancel"), again, nil, idempotency.ErrKeyReused)
	if rec, err := g.Check(t.Context(), enveloped("finished", "1", "ship")); err != nil || rec.Labels["model"] != "small" {
		t.Errorf("a labelled record has %v, %v", rec.Labels, err)
	}
	if _, ok := store.(idempotency.Committer); ok {
		expect(wrote, again, "moved", nil, idempotency.WithMode(idempotency.ModeWrite))
	}
	expect(keyless, func(ctx context.Context) (any, error) {
		res, err := idempotency.Do(ctx, g, ownStep, again)
		return res.Value, err
	}, "stepped", nil, idempotency.WithOwnSteps())

	first, err := idempotency.Do(t.Context(), g, passedOn, again)
	if err != nil {
		t.Fatal(err)
	}
	expect(passedOn, providerKey, first.Value, nil, idempotency.WithMode(idempotency.ModeWrite))

	now = now.AddDate(10, 0, 0)
	expect(died, again, nil, idempotency.ErrOutcomeUnknown)
	rec, err := g.Check(t.Context(), died)
	if err == nil {
		err = g.Settle(t.Context(), rec, "settled", nil)
	}
	if err != nil {
		t.Fatal(err)
	}
	now = now.Add(month - time.Second)
	expect(died, again, "settled", nil)
}
