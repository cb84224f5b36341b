package instance

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestOneWaiterTakesOverAtTheFirstCallersDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var f Flights[string, int32]
		var calls atomic.Int32
		slow := func(ctx context.Context) (int32, error) { return calls.Add(1), Sleep(ctx, time.Minute) }

		var callers sync.WaitGroup
		callers.Go(func() {
			hasty, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			if _, err := f.Do(hasty, "page", slow); !errors.Is(err, context.DeadlineExceeded) || hasty.Err() == nil {
				t.Errorf("the first caller got %v, and its context says %v", err, hasty.Err())
			}
		})
		synctest.Wait()
		for range 10 {
			callers.Go(func() {
				if call, err := f.Do(t.Context(), "page", slow); call != 2 || err != nil {
					t.Errorf("a waiter got call %d and %v, want the second call's result", call, err)
				}
			})
		}
		callers.Wait()
	})
}
