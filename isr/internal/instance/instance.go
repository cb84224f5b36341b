// Package instance has what one running instance lends to all its parts: its
// clock, tokens, log and counts, and the ways in which its goroutines wait.
package instance

import (
	"context"
	"encoding/base64"
	"io"
	"log/slog"
	"sync/atomic"
	"time"
)

// An Event is something to count. The values are those of isr.EventKind.
type Event string

// The events.
const (
	Hit           Event = "hit"
	Stale         Event = "stale"
	Miss          Event = "miss"
	Bypass        Event = "bypass"
	Render        Event = "render"
	RenderFailure Event = "render_failure"
	StoreError    Event = "store_error"
	Purge         Event = "purge"
)

// Env is an instance's surroundings.
type Env struct {
	Lease, RenderTimeout, StoreTimeout time.Duration

	Log     *slog.Logger
	Observe func(e Event, originTime time.Duration)
	Clock   func() time.Time
	Rand    io.Reader
}

// Now is the wall clock's time. The monotonic clock may stand still while a
// machine sleeps, and pages and purges do not.
func (e *Env) Now() time.Time { return e.Clock().Round(0) }

// Token returns 120 random bits as text that is safe in any key or id.
func (e *Env) Token() string {
	var b [15]byte
	if _, err := io.ReadFull(e.Rand, b[:]); err != nil {
		panic("isr: Config.Rand failed: " + err.Error())
	}
	return base64.RawURLEncoding.EncodeToString(b[:])
}

// Sleep waits for d, or returns why it could not.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// PollPause is how long to pause when a wait has lasted this long: little at
// first, as most renders are short, and more for one that drags on.
func PollPause(waited time.Duration) time.Duration {
	const least, usual, most = 20 * time.Millisecond, 70 * time.Millisecond, 500 * time.Millisecond
	return min(max(min(least+waited/2, usual), waited/10), most)
}

// Within reports whether now is in the span that began at start. A clock that
// was set back is outside it, so it cannot make the span longer.
func Within(now, start time.Time, span time.Duration) bool { return now.Sub(start).Abs() < span }

// A Gate lets something happen at most once in a while. The zero value is open.
type Gate struct{ last atomic.Pointer[time.Time] }

// Pass reports whether it has been at least interval since the gate was last
// passed, or that was before reopened. If so, it shuts the gate.
func (g *Gate) Pass(now time.Time, interval time.Duration, reopened time.Time) bool {
	last := g.last.Load()
	if last != nil && Within(now, *last, interval) && !last.Before(reopened) {
		return false
	}
	return g.last.CompareAndSwap(last, new(now))
}

// Passed reports whether the gate was passed within the last interval.
func (g *Gate) Passed(now time.Time, interval time.Duration) bool {
	last := g.last.Load()
	return last != nil && Within(now, *last, interval)
}

// Open undoes a pass.
func (g *Gate) Open() { g.last.Store(nil) }
