package instance

import (
	"context"
	"errors"
	"runtime/trace"
	"sync"
)

// Flights collapses concurrent calls for one key. It differs from singleflight
// in what serving needs: keys of any type, waiters that can leave, and a leader
// that can let them go before it is done. The zero value is ready to use.
type Flights[K comparable, V any] struct {
	mu    sync.Mutex
	calls map[K]*Flight[V]
}

// A Flight is one call, which its leader must end.
type Flight[V any] struct {
	done  chan struct{}
	once  sync.Once
	leave func()
	value V
	err   error
}

// errNoAnswer ends a call that panicked or met its own caller's deadline.
var errNoAnswer = errors.New("the call that this one waited for has no answer")

// Join returns the call that is running for key, or begins one that the caller leads.
func (f *Flights[K, V]) Join(key K) (call *Flight[V], leads bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if call := f.calls[key]; call != nil {
		return call, false
	}
	if f.calls == nil {
		f.calls = map[K]*Flight[V]{}
	}
	f.calls[key] = &Flight[V]{done: make(chan struct{}), leave: func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.calls, key)
	}}
	return f.calls[key], true
}

// Running reports whether a call for key is under way.
func (f *Flights[K, V]) Running(key K) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.calls[key] != nil
}

// End gives the waiters their answer. Only the first counts.
func (c *Flight[V]) End(value V, err error) {
	c.once.Do(func() {
		c.value, c.err = value, err
		c.leave()
		close(c.done)
	})
}

// Wait returns the call's answer, unless ctx ends first.
func (c *Flight[V]) Wait(ctx context.Context) (value V, err error) {
	select {
	case <-c.done:
		// Waiters wake all at once. The simulation puts them in order at this line.
		trace.Log(ctx, "isr", "a shared call ended")
		return c.value, c.err
	case <-ctx.Done():
		return value, context.Cause(ctx)
	}
}

// Do runs fn under [Detach], or waits for the call that is running for key. If
// that one meets its deadline, one of its waiters takes over.
func (f *Flights[K, V]) Do(ctx context.Context, key K, fn func(context.Context) (V, error)) (value V, err error) {
	call, leads := f.Join(key)
	for ; !leads; call, leads = f.Join(key) {
		if value, err = call.Wait(ctx); !errors.Is(err, errNoAnswer) || ctx.Err() != nil {
			return value, err
		}
	}
	defer call.End(value, errNoAnswer)
	shared, cancel := Detach(ctx)
	defer cancel()
	if value, err = fn(shared); err != nil && shared.Err() != nil {
		<-ctx.Done() // its own timer may be an instant behind, and the caller will ask it
	} else {
		call.End(value, err)
	}
	return value, err
}

// Detach returns a context for work that others may depend on. It has the
// deadline of ctx, but is not cancelled with it.
func Detach(ctx context.Context) (context.Context, context.CancelFunc) {
	if deadline, ok := ctx.Deadline(); ok {
		return context.WithDeadline(context.WithoutCancel(ctx), deadline)
	}
	return context.WithCancel(context.WithoutCancel(ctx))
}
