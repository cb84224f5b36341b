package redisstore_test

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/redisstore"
)

// A gate passes writes on, but for while it is locked.
type gate struct {
	io.Writer
	*sync.RWMutex
}

func (g gate) Write(p []byte) (int, error) {
	g.RLock()
	defer g.RUnlock()
	return g.Writer.Write(p)
}

// proxy returns an address that leads to server, and that answers nothing while
// silence is locked.
func proxy(t *testing.T, server string, silence *sync.RWMutex) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { must(t, listener.Close()) })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer client.Close()
				upstream, err := net.Dial("tcp", server)
				if err != nil {
					return
				}
				defer upstream.Close()
				go io.Copy(client, upstream)
				io.Copy(gate{upstream, silence}, client)
			}()
		}
	}()
	return listener.Addr().String()
}

// A watchedStore says whether an extension is waiting for its answer.
type watchedStore struct {
	idempotency.Store
	extending atomic.Bool
}

func (s *watchedStore) Extend(ctx context.Context, id, runID string, deadline time.Time) error {
	s.extending.Store(true)
	defer s.extending.Store(false)
	return s.Store.Extend(ctx, id, runID, deadline)
}

// A default client waits out its own timeouts, which are far longer than this lease.
func TestSilenceCancelsTheWorkBeforeTheClientGivesUp(t *testing.T) {
	server, _ := connect(t)
	var silence sync.RWMutex
	client := redis.NewClient(&redis.Options{Addr: proxy(t, server.Addr(), &silence)})
	defer func() { must(t, client.Close()) }()
	store := &watchedStore{Store: redisstore.New(client, "")}
	g, err := idempotency.New(store, idempotency.WithLease(600*time.Millisecond))
	must(t, err)

	_, err = idempotency.Do(t.Context(), g, idempotency.Call{Key: "key"}, func(ctx context.Context) (int, error) {
		silence.Lock()
		defer silence.Unlock()
		<-ctx.Done()
		if !store.extending.Load() {
			t.Error("the work was canceled only once the client had given up")
		}
		return 0, ctx.Err()
	})
	if !errors.Is(err, idempotency.ErrClaimLost) {
		t.Errorf("Do = %v, want a lost claim", err)
	}
}
