//go:build integration

package idempotency

import (
	"context"
	"errors"
	"net"
	"os/exec"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/redisstore"
	"github.com/regen/regen/idempotency/storetest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually waits for something that another process brings about.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for giveUp := time.Now().Add(time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(giveUp) {
			t.Fatal("gave up waiting until", what)
		}
	}
}

// startRedis runs a server on loopback until stop is called or the test ends.
func startRedis(t *testing.T) (client *redis.Client, stop func()) {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	addr := listener.Addr().String()
	_, port, err := net.SplitHostPort(addr)
	must(t, errors.Join(err, listener.Close()))

	server := exec.CommandContext(t.Context(), "redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", t.TempDir())
	if err := server.Start(); err != nil {
		t.Fatalf(`%v: install it, or run "make integration"`, err)
	}
	stop = func() {
		_ = server.Process.Kill()
		_ = server.Wait()
	}
	t.Cleanup(stop)

	client = redis.NewClient(&redis.Options{Addr: addr})
	t.Cleanup(func() { must(t, client.Close()) })
	eventually(t, "Redis answers", func() bool { return client.Ping(t.Context()).Err() == nil })
	return client, stop
}

func TestRedisConformance(t *testing.T) {
	client, _ := startRedis(t)
	storetest.Run(t, func(t *testing.T) idempotency.Store { return redisstore.New(client, t.Name()) })
}

func TestRedisExpiresRecordsAndRefusesWorkWhenDown(t *testing.T) {
	client, stop := startRedis(t)
	guard, err := idempotency.New(redisstore.New(client, ""))
	must(t, err)
	runs := 0
	do := func() error {
		_, err := idempotency.Do(t.Context(), guard, idempotency.Call{Key: "k"}, func(context.Context) (int, error) {
			runs++
			return runs, nil
		}, idempotency.WithSuccessTTL(100*time.Millisecond))
		return err
	}
	must(t, do())
	eventually(t, "Redis has expired the record", func() bool {
		size, err := client.DBSize(t.Context()).Result()
		return err == nil && size == 0
	})

	stop()
	if err := do(); !errors.Is(err, idempotency.ErrUnavailable) || runs != 1 {
		t.Errorf("with Redis down: %v, after %d runs", err, runs)
	}
}
