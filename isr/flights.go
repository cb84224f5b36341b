package isr

import (
	"context"
	"errors"
	"runtime/trace"
	"sync"
)

// flights collapses concurrent calls for one key. It differs from singleflight
// in what serving needs: keys of any type, waiters that can leave, and a way to
// ask whether a call is under way. The zero value is ready to use.
type flights[K comparable, V any] struct {
	mu    sync.Mutex
	calls map[K]*flight[V]
}

type flight[V any] struct {
	done  chan struct{}
	value V
	err   error
	late  bool // it failed at its caller's deadline, which is no answer for others
}

var errFlightPanicked = errors.New("the call that this one waited for panicked")

// do runs fn, or if a call for key is running, waits for that one's result
// until ctx ends. As others may depend on fn, its context is not cancelled with
// ctx. It has the same deadline, at which one of them takes over.
func (f *flights[K, V]) do(ctx context.Context, key K, fn func(context.Context) (V, error)) (V, error) {
	f.mu.Lock()
	call, running := f.calls[key]
	if !running {
		call = &flight[V]{done: make(chan struct{}), err: errFlightPanicked}
		if f.calls == nil {
			f.calls = map[K]*flight[V]{}
		}
		f.calls[key] = call
	}
	f.mu.Unlock()

	if running {
		select {
		case <-call.done:
			// Waiters wake all at once. The simulation puts them in order at this line.
			trace.Log(ctx, "isr", "a shared call ended")
			if call.late && ctx.Err() == nil {
				return f.do(ctx, key, fn)
			}
			return call.value, call.err
		case <-ctx.Done():
			var none V
			return none, context.Cause(ctx)
		}
	}

	defer func() {
		f.mu.Lock()
		delete(f.calls, key)
		f.mu.Unlock()
		close(call.done)
	}()
	shared := context.WithoutCancel(ctx)
	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		shared, cancel = context.WithDeadline(shared, deadline)
		defer cancel()
	}
	call.value, call.err = fn(shared)
	if call.late = call.err != nil && shared.Err() != nil; call.late {
		<-ctx.Done() // its own timer may be an instant behind, and the caller will ask it
	}
	return call.value, call.err
}

func (f *flights[K, V]) running(key K) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.calls[key] != nil
}
