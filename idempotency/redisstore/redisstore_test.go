package redisstore_test

import (
	"context"
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/internal/storecheck"
	"github.com/regen/regen/idempotency/redisstore"
	"github.com/regen/regen/idempotency/storetest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func connect(t *testing.T) (*miniredis.Miniredis, *redis.Client) {
	server := miniredis.RunT(t)
	client := redis.NewClient(&redis.Options{Addr: server.Addr()})
	t.Cleanup(func() { must(t, client.Close()) })
	return server, client
}

func open(t *testing.T) idempotency.Store {
	_, client := connect(t)
	return redisstore.New(client, "test")
}

func TestConformance(t *testing.T) { storetest.Run(t, open) }

func TestFeatures(t *testing.T) { storecheck.Features(t, open) }

func TestLinearizable(t *testing.T) { storecheck.Linearizable(t, open(t)) }

func TestReadsEveryFormat(t *testing.T) {
	storecheck.Fixtures(t, ".json", func(path string, fill func(idempotency.Store)) {
		server, client := connect(t)
		fill(redisstore.New(client, "test"))
		hashes := map[string]map[string]string{}
		for _, key := range server.Keys() {
			hashes[key] = client.HGetAll(t.Context(), key).Val()
		}
		text, err := json.MarshalIndent(hashes, "", "\t")
		must(t, err)
		must(t, os.WriteFile(path, append(text, '\n'), 0o600))
	}, func(path string) idempotency.Store {
		var hashes map[string]map[string]string
		text, err := os.ReadFile(path)
		must(t, err)
		must(t, json.Unmarshal(text, &hashes))
		_, client := connect(t)
		for key, fields := range hashes {
			must(t, client.HSet(t.Context(), key, fields).Err())
		}
		return redisstore.New(client, "test")
	})
}

func do(t *testing.T, store idempotency.Store, key string, opts ...idempotency.Option) {
	t.Helper()
	g, err := idempotency.New(store, opts...)
	must(t, err)
	_, err = idempotency.Do(t.Context(), g, idempotency.Call{Key: key}, func(context.Context) (int, error) { return 1, nil })
	must(t, err)
}

func count(t *testing.T, store idempotency.Store) (n int) {
	t.Helper()
	for _, err := range store.List(t.Context()) {
		must(t, err)
		n++
	}
	return n
}

func TestRedisExpiresRecords(t *testing.T) {
	server, client := connect(t)
	store := redisstore.New(client, "")
	do(t, store, "a week")
	do(t, store, "never replayed", idempotency.WithKeepReplayed(0))
	for range 2 {
		do(t, store, "replayed", idempotency.WithKeepReplayed(0))
	}
	for _, step := range []struct{ days, left int }{{6, 3}, {1, 2}, {82, 2}, {1, 1}, {5000, 1}} {
		server.FastForward(time.Duration(step.days) * 24 * time.Hour)
		if keys := server.Keys(); len(keys) != step.left {
			t.Errorf("after %d more days Redis has %q, want %d keys", step.days, keys, step.left)
		}
	}
}

func TestNamespacesStayApart(t *testing.T) {
	_, client := connect(t)
	namespaces := []string{"", "a", "a:b", "*", "[a]"}
	for _, namespace := range namespaces {
		do(t, redisstore.New(client, namespace), "key")
	}
	for _, namespace := range namespaces {
		if n := count(t, redisstore.New(client, namespace)); n != 1 {
			t.Errorf("namespace %q lists %d records, want 1", namespace, n)
		}
	}
}

func TestListsEveryShard(t *testing.T) {
	ring := redis.NewRing(&redis.RingOptions{Addrs: map[string]string{"a": miniredis.RunT(t).Addr(), "b": miniredis.RunT(t).Addr()}})
	defer func() { must(t, ring.Close()) }()
	store := redisstore.New(ring, "")
	for _, key := range "abcdefghijkl" {
		do(t, store, string(key))
	}
	if n := count(t, store); n != 12 {
		t.Errorf("listed %d records, want 12", n)
	}
}
