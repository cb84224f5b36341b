package isr

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

// smallBody is the size up to which a body is not worth counting.
const smallBody = 512 << 10

// errNoMemory means that a large body would not fit beside those in flight.
var errNoMemory = errors.New("too many large bodies are in flight")

// budget bounds the memory of the large bodies that are being read from the
// origin or S3, or written to visitors. A slow visitor keeps a body alive after
// the memory cache has dropped it, so that cache's bound is not enough.
type budget struct {
	size     int64
	patience time.Duration // how long a visitor waits for room
	room     *semaphore.Weighted

	mu     sync.Mutex
	bodies map[string]*share // by object key: one body is counted once
}

type share struct {
	size  int64
	users int
}

func newBudget(size int64, patience time.Duration) *budget {
	return &budget{size: size, patience: patience, room: semaphore.NewWeighted(size), bodies: map[string]*share{}}
}

// hold makes room for a body until release is called. Nobody waits for room
// while holding some, so holders cannot deadlock.
func (b *budget) hold(ctx context.Context, key string, size int64) error {
	size = min(size, b.size)
	if b.join(key, 0) {
		return nil
	}
	if hurried(ctx) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, b.patience)
		defer cancel()
	}
	if b.room.Acquire(ctx, size) != nil {
		if b.join(key, 0) {
			return nil // it was let in for another visitor meanwhile
		}
		return errNoMemory
	}
	if b.join(key, size) {
		b.room.Release(size)
	}
	return nil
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

// shrink gives back what a held body turned out not to need.
func (b *budget) shrink(key string, size int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if s := b.bodies[key]; s != nil && size < s.size {
		b.room.Release(s.size - size)
		s.size = size
	}
}

func (b *budget) release(key string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := b.bodies[key]
	if s.users--; s.users == 0 {
		b.room.Release(s.size)
		delete(b.bodies, key)
	}
}
