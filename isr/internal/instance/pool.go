package instance

import (
	"context"
	"sync"
)

// Pool runs background work on a bounded number of goroutines.
type Pool struct {
	size    int
	ctx     context.Context // ends when Drain runs out of time
	abandon context.CancelFunc
	wg      sync.WaitGroup

	mu       sync.Mutex
	running  int
	draining bool
}

// NewPool returns a Pool that runs up to size goroutines.
func NewPool(size int) *Pool {
	ctx, cancel := context.WithCancel(context.Background())
	return &Pool{size: size, ctx: ctx, abandon: cancel}
}

// Start runs work, unless the pool is full or draining.
func (p *Pool) Start(work func(context.Context)) bool {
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

// Drain waits for all work to end, and cancels it if ctx ends first.
func (p *Pool) Drain(ctx context.Context) error {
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

// Spawn runs work on a goroutine of its own. Wait returns once it has ended, and
// passes on its panic, which would otherwise end the process.
func Spawn(work func()) (wait func()) {
	panicked := make(chan any, 1)
	go func() {
		defer func() { panicked <- recover() }()
		work()
	}()
	return sync.OnceFunc(func() {
		if p := <-panicked; p != nil {
			panic(p)
		}
	})
}
