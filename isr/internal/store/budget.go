package store

import (
	"context"
	"errors"
	"sync"

	"golang.org/x/sync/semaphore"
)

// SmallBody is the size up to which a body is not worth counting.
const SmallBody = 512 << 10

// ErrNoMemory means that a large body would not fit beside those in flight.
var ErrNoMemory = errors.New("too many large bodies are in flight")

// budget bounds the memory of the large bodies that are being read from the
// origin or S3, or written to visitors. A slow visitor keeps a body alive after
// the memory cache has dropped it, so that cache's bound is not enough.
type budget struct {
	size int64
	room *semaphore.Weighted

	mu          sync.Mutex
	bodies      map[string]*share // by object key: one body is counted once
	cache       memory
	whole, lent int64 // of the cache's size
}

type share struct {
	size     int64
	users    int
	borrowed bool
}

func newBudget(cfg Config, cache memory) *budget {
	size := max(cfg.MemoryBytes/2, cfg.MaxBodyBytes)
	return &budget{size: size, room: semaphore.NewWeighted(size), bodies: map[string]*share{}, cache: cache, whole: cfg.MemoryBytes}
}

// Hold makes room for a body until [Store.Release] is called. Nobody waits for
// room while holding some, so holders cannot deadlock.
func (s *Store) Hold(ctx context.Context, key string, size int64) error {
	b := s.budget
	size = min(size, b.size)
	if b.join(key, 0) {
		return nil
	}
	if s.caller == visitor {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, s.env.StoreTimeout)
		defer cancel()
	}
	if b.room.Acquire(ctx, size) != nil {
		if b.join(key, 0) {
			return nil // it was let in for another visitor meanwhile
		}
		return ErrNoMemory
	}
	if b.join(key, size) {
		b.room.Release(size)
	}
	return nil
}

// HoldPage is Hold for a stored page. One that is in memory does not wait for slow
// visitors of others: it borrows its room from the cache, which shrinks by as much.
func (s *Store) HoldPage(ctx context.Context, e *Entry) error {
	if body := e.Meta.Body; e.Response == nil || !s.budget.borrow(body.S3Key, body.Size) {
		return s.Hold(ctx, body.S3Key, body.Size)
	}
	return nil
}

// borrow is hold, if that needs no wait. The cache lends up to half of itself,
// and to no body more than half of what is left, so that smaller ones still fit.
func (b *budget) borrow(key string, size int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch s := b.bodies[key]; {
	case s != nil:
		s.users++
	case b.room.TryAcquire(size):
		b.bodies[key] = &share{size: size, users: 1}
	case 2*size <= b.whole/2-b.lent:
		b.bodies[key] = &share{size: size, users: 1, borrowed: true}
		b.lend(size)
	default:
		return false
	}
	return true
}

func (b *budget) lend(size int64) {
	b.lent += size
	b.cache.SetMaximum(uint64(b.whole - b.lent))
}

// join shares the room that key has, and reports whether it had any. If not,
// key is given what was acquired for it.
func (b *budget) join(key string, acquired int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	s, held := b.bodies[key]
	if held {
		s.users++
	} else if acquired > 0 {
		b.bodies[key] = &share{size: acquired, users: 1}
	}
	return held
}

// Grow makes more room for a new body, if that needs no wait.
func (s *Store) Grow(key string, size int64) bool {
	b := s.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	held := b.bodies[key]
	if held == nil || !b.room.TryAcquire(size-held.size) {
		return false
	}
	held.size = size
	return true
}

// Shrink gives back what a new body turned out not to need.
func (s *Store) Shrink(key string, size int64) {
	b := s.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	if s := b.bodies[key]; s != nil && size < s.size {
		b.room.Release(s.size - size)
		s.size = size
	}
}

// Release undoes a hold.
func (s *Store) Release(key string) {
	b := s.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	held := b.bodies[key]
	if held.users--; held.users > 0 {
		return
	}
	delete(b.bodies, key)
	if held.borrowed {
		b.lend(-held.size)
	} else {
		b.room.Release(held.size)
	}
}
