package fetch

import (
	"cmp"
	"context"
	"io"
	"sync"
	"time"

	"github.com/regen/regen/internal/entity"
)

// window is how far the origin may run ahead of a visitor, when the store wants nothing.
const window = 32 << 10

// A spool is a body on its way from the origin to two readers. The store wants
// all of it at once, and a visitor takes it at their own pace. Neither waits for
// the other, but that the visitor's last byte waits for the publish.
type spool struct {
	life     context.Context // of the origin's call
	declared int64           // its length, or -1

	mu      sync.Mutex
	changed sync.Cond
	buf     []byte
	room    int64 // the origin waits while buf is this long
	next    int   // the visitor's place in buf
	sent    int64
	ended   bool
	err     error  // if it did not end well
	kept    bool   // the store may yet want it
	settled bool   // the publish is over
	release func() // gives back buf's room in the budget
}

func newSpool(life context.Context) *spool {
	s := &spool{life: life, declared: -1, room: window, kept: true}
	s.changed.L = &s.mu
	return s
}

// change makes a change, and tells all who wait.
func (s *spool) change(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
	s.changed.Broadcast()
}

// await waits, under the lock, until ready or the end of ctx.
func (s *spool) await(ctx context.Context, ready func() bool) error {
	if ready() {
		return nil
	}
	defer context.AfterFunc(ctx, func() { s.change(func() {}) })()
	for s.changed.Broadcast(); !ready(); s.changed.Wait() {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
	}
	return nil
}

// write is the origin's.
func (s *spool) write(p []byte) (written int, err error) {
	s.change(func() {
		for written < len(p) {
			err = s.await(s.life, func() bool { return s.ended || int64(len(s.buf)) < s.room })
			if s.ended || err != nil {
				err = cmp.Or(err, s.err, io.ErrClosedPipe)
				return
			}
			n := int(min(int64(len(p)-written), s.room-int64(len(s.buf))))
			if need := len(s.buf) + n; need > cap(s.buf) { // append would leave several times a large body in garbage
				s.buf = append(make([]byte, 0, min(cmp.Or(max(s.declared, 0), int64(2*need)), s.room)), s.buf...)
			}
			s.buf = append(s.buf, p[written:written+n]...)
			written += n
		}
	})
	return written, err
}

// end ends the body, well if err is nil. The first end stands.
func (s *spool) end(err error) {
	s.change(func() {
		if !s.ended {
			s.ended, s.err = true, err
		}
	})
}

// whole is the store's: it returns the body, unless that is longer than limit.
func (s *spool) whole(ctx context.Context, limit int64) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	tooLarge := func() bool { return max(s.declared, int64(len(s.buf))) > limit }
	if !tooLarge() {
		s.room = max(limit, limit+1) // which may overflow
	}
	if err := s.await(ctx, func() bool { return s.ended || tooLarge() }); err != nil {
		return nil, err
	}
	if tooLarge() {
		return nil, entity.ErrTooLarge
	}
	return s.buf, s.err
}

// replace gives the visitor an equal copy of a body that has ended.
func (s *spool) replace(body []byte) { s.change(func() { s.buf = body }) }

func (s *spool) unkeep()               { s.change(func() { s.kept, s.room = false, window }) }
func (s *spool) settle()               { s.change(func() { s.settled = true }) }
func (s *spool) onFree(release func()) { s.change(func() { s.release = sync.OnceFunc(release) }) }

func (s *spool) free() {
	s.change(func() {
		if s.buf, s.next = nil, 0; s.release != nil {
			s.release()
		}
	})
}

func (s *spool) ends(d time.Duration) bool {
	ctx, cancel := context.WithTimeout(context.Background(), d)
	defer cancel()
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.await(ctx, func() bool { return s.ended || !s.kept }) == nil
}

func (s *spool) all() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.ended || s.err != nil {
		return nil
	}
	return s.buf
}

// spoolReader is the visitor's.
type spoolReader struct {
	ctx context.Context
	*spool
}

func (s spoolReader) Read(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var due []byte
	err := s.await(s.ctx, func() bool {
		if s.next == len(s.buf) && s.next > 0 && !s.kept && !s.ended {
			s.reuse()
		}
		if due = s.buf[s.next:]; !s.settled && len(due) > 0 && s.sent+int64(len(due)) == s.declared {
			due = due[:len(due)-1]
		}
		return len(due) > 0 || s.ended && s.settled
	})
	if err != nil || len(due) == 0 {
		return 0, cmp.Or(err, s.err, io.EOF)
	}
	n := copy(p, due)
	s.next, s.sent = s.next+n, s.sent+int64(n)
	return n, nil
}

// reuse makes way for more of a body that only the visitor wants.
func (s *spool) reuse() {
	if s.buf, s.next = s.buf[:0], 0; cap(s.buf) > window {
		s.buf = nil
	}
	if s.release != nil {
		s.release()
	}
	s.changed.Broadcast()
}
