package cases

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

// A report is what happened in a run, and what should not have.
type report struct {
	start time.Time

	mu       sync.Mutex
	events   []string
	failures []string
}

// fail notes an error, unless it is nil or a repeat.
func (r *report) fail(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil && !slices.Contains(r.failures, err.Error()) {
		r.failures = append(r.failures, err.Error())
	}
}

func (r *report) notef(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, fmt.Sprintf("%8.3fs ", time.Since(r.start).Seconds())+fmt.Sprintf(format, args...))
}

// Write takes a line of regen's log. A panic is a failure even if the visitor's
// client hid it by trying again.
func (r *report) Write(p []byte) (int, error) {
	r.notef("  %s", bytes.TrimSpace(p))
	if bytes.Contains(p, []byte("http: panic serving")) {
		r.fail(fmt.Errorf("a handler panicked: %s", p))
	}
	return len(p), nil
}

// transcript returns the events, less the middle of a long run.
func (r *report) transcript() string {
	const ends = 30
	events := r.events
	if skipped := len(events) - 2*ends; skipped > 0 {
		events = slices.Concat(events[:ends], []string{fmt.Sprintf("... %d more ...", skipped)}, events[ends+skipped:])
	}
	return strings.Join(events, "\n")
}
