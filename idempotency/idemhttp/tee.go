package idemhttp

import (
	"errors"
	"io"
	"sync"
	"time"
)

// closeGrace is how long Close waits for the end of a reply. Clients stop reading
// at a stream's last event or a JSON value's last brace, a moment before that end.
const closeGrace = 250 * time.Millisecond

// A teeBody keeps a copy of the body that its caller reads.
type teeBody struct {
	source  io.ReadCloser
	abort   func() // makes reads of source fail
	limit   int64
	ended   chan reply      // gets the reply, or the zero reply if it was cut
	settled <-chan struct{} // closed when the guard has dealt with that

	mu    sync.Mutex // Close may be called during a Read
	reply reply
	left  int64 // bytes to come; negative if unknown
	err   error // that ended the body
}

func (b *teeBody) Read(p []byte) (n int, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.err != nil {
		return 0, b.err
	}
	n, b.err = b.source.Read(p)
	b.reply.add(p[:n], b.limit)
	if b.left -= int64(n); b.left == 0 && n > 0 && b.err == nil {
		b.err = io.EOF
	}
	if b.err != nil {
		if !errors.Is(b.err, io.EOF) {
			b.reply = reply{}
		}
		b.ended <- b.reply
		<-b.settled
	}
	return n, b.err
}

func (b *teeBody) Close() error {
	defer time.AfterFunc(closeGrace, b.abort).Stop()
	_, _ = io.Copy(io.Discard, b) // Read passes on how that ended
	return b.source.Close()
}
