package isr

import (
	"context"
	"sync"
)

// pool runs background work on a bounded number of goroutines.
type pool struct {
	size    int
	ctx     context.Context // ends when drain runs out of time
	abandon context.CancelFunc
	wg      sync.WaitGroup

	mu       sync.Mutex
	running  int
	draining bool
}

func newPool(size int) *pool {
	ctx, cancel := context.WithCancel(context.Background())
	return &pool{size: size, ctx: ctx, abandon: cancel}
}

// start runs work, unless the pool is full or draining.
func (p *pool) start(work func(context.Context)) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.draining || p.running == p.size {
		return false
	}
	p.running++
	p.wg.Go(func() {
		work(p.ctx)
		p.mu.Lock()
		defer p.mu.Unlock()
		p.running--
	})
	return true
}

// drain waits for all work to end, and cancels it if ctx ends first.
func (p *pool) drain(ctx context.Context) error {
	p.mu.Lock()
	p.draining = true
	p.mu.Unlock()

	stop := context.AfterFunc(ctx, p.abandon)
	p.wg.Wait()
	if !stop() {
		return ctx.Err()
	}
	return nil
}
