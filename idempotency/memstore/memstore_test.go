package memstore_test

import (
	"context"
	"errors"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/internal/storecheck"
	"github.com/regen/regen/idempotency/memstore"
	"github.com/regen/regen/idempotency/storetest"
)

func TestConformance(t *testing.T) {
	storetest.Run(t, func(*testing.T) idempotency.Store { return memstore.New() })
}

func TestFeatures(t *testing.T) {
	storecheck.Features(t, func(*testing.T) idempotency.Store { return memstore.New() })
}

func TestLinearizable(t *testing.T) { storecheck.Linearizable(t, memstore.New()) }

func BenchmarkReplay(b *testing.B) { storecheck.BenchmarkReplay(b, memstore.New()) }

// do runs work under a key, and reports whether that was a replay.
func do(t *testing.T, s *memstore.Store, key string, work func(), opts ...idempotency.Option) (bool, error) {
	g, err := idempotency.New(s, opts...)
	if err != nil {
		return false, err
	}
	res, err := idempotency.Do(t.Context(), g, idempotency.Call{Key: key}, func(context.Context) (int, error) {
		work()
		return 0, nil
	})
	return res.Replayed, err
}

func want(t *testing.T, s *memstore.Store, key string, replay bool, work func(), opts ...idempotency.Option) {
	t.Helper()
	if got, err := do(t, s, key, work, opts...); err != nil || got != replay {
		t.Fatalf("%s: replayed = %v, %v; want %v", key, got, err, replay)
	}
}

func size(t *testing.T, s *memstore.Store) (n int) {
	for _, err := range s.List(t.Context()) {
		if err != nil {
			t.Fatal(err)
		}
		n++
	}
	return n
}

func nothing() {}

func TestFirstToFinishMakesRoom(t *testing.T) {
	s := memstore.New()
	want(t, s, "started first", false, func() {
		for i := range 10_000 {
			want(t, s, strconv.Itoa(i), false, nothing)
		}
	})
	if n := size(t, s); n != 10_000 {
		t.Errorf("%d entries, want 10,000", n)
	}
	want(t, s, "1", true, nothing)
	want(t, s, "0", false, nothing) // which pushes out 1, replayed or not
	want(t, s, "started first", true, nothing)
	want(t, s, "1", false, nothing)
}

func TestClaimsAreNeverEvicted(t *testing.T) {
	s := &memstore.Store{MaxEntries: 1}
	want(t, s, "a", false, func() {
		if _, err := do(t, s, "b", nothing); !errors.Is(err, idempotency.ErrUnavailable) {
			t.Errorf("a store full of claims gave %v", err)
		}
	})
	want(t, s, "a", true, nothing)
}

func TestSweepsEveryFiveMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := memstore.New()
		want(t, s, "brief", false, nothing, idempotency.WithSuccessTTL(time.Second))
		time.Sleep(4 * time.Minute)
		want(t, s, "lasting", false, nothing)
		before := size(t, s)
		time.Sleep(time.Minute)
		want(t, s, "lasting", true, nothing)
		if after := size(t, s); before != 2 || after != 1 {
			t.Errorf("%d entries at four minutes and %d at five, want 2 and 1", before, after)
		}
	})
}
