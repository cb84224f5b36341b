package sim

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"testing/synctest"
	"time"
)

// A scheduler runs events in order of virtual time, on the test's goroutine, and
// waits after each until every other goroutine is blocked. All of the
// simulation's state belongs to that goroutine. The code under test reaches it
// only through post and park.
type scheduler struct {
	events []event // the next one last
	last   time.Time

	mu      sync.Mutex
	posts   []post
	arrived chan struct{}
}

type event struct {
	at time.Time
	do func()
}

type post struct {
	name string
	do   func()
}

// tick keeps events apart, so that timers set in two of them do not fire
// together, in an order that the runtime would choose.
const tick = 1009 * time.Nanosecond

func newScheduler() *scheduler { return &scheduler{arrived: make(chan struct{}, 1)} }

// after schedules an event. An event may wake at most one goroutine.
func (s *scheduler) after(d time.Duration, do func()) {
	at := time.Now().Add(d)
	i, _ := slices.BinarySearchFunc(s.events, at, func(e event, at time.Time) int { return at.Compare(e.at) })
	s.events = slices.Insert(s.events, i, event{at, do})
}

// post has do run on the scheduler's goroutine, where it must wake no other.
// Posts that arrive together run in the order of their names.
func (s *scheduler) post(name string, do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.posts = append(s.posts, post{name, do})
	select {
	case s.arrived <- struct{}{}:
	default:
	}
}

// park posts begin, and blocks until an event calls wake. If ctx ends first it
// posts interrupt, and goes on waiting. It returns false at once when dead is closed.
func (s *scheduler) park(ctx context.Context, dead <-chan struct{}, name string, begin, interrupt func(wake func())) bool {
	woken := make(chan struct{})
	wake := sync.OnceFunc(func() { close(woken) })
	ended := ctx.Done()
	for next := begin; !closed(dead); next = interrupt {
		s.post(name, func() { next(wake) })
		select {
		case <-woken:
			return !closed(dead)
		case <-dead:
		case <-ended:
			ended = nil
		}
	}
	return false
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// runFor runs events for a span of virtual time.
func (s *scheduler) runFor(d time.Duration) { s.runUntil(d, func() bool { return false }) }

// runUntil runs events until done, and reports whether that came within limit.
func (s *scheduler) runUntil(limit time.Duration, done func() bool) bool {
	deadline := time.Now().Add(limit)
	for {
		synctest.Wait()
		s.admit()
		if done() {
			return true
		}
		if !time.Now().Before(deadline) {
			return false
		}
		wait := time.Until(deadline)
		if n := len(s.events); n > 0 {
			next := s.events[n-1]
			due := max(time.Until(next.at), time.Until(s.last.Add(tick)))
			if due <= 0 {
				s.events, s.last = s.events[:n-1], time.Now()
				next.do()
				continue
			}
			wait = min(wait, due)
		}
		select {
		case <-time.After(wait):
		case <-s.arrived: // a timer of the code under test came first
		}
	}
}

func (s *scheduler) admit() {
	s.mu.Lock()
	posts := s.posts
	s.posts = nil
	select {
	case <-s.arrived:
	default:
	}
	s.mu.Unlock()
	slices.SortStableFunc(posts, func(a, b post) int { return cmp.Compare(a.name, b.name) })
	for _, p := range posts {
		p.do()
	}
}
