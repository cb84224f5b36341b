package server

import (
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"sync"
	"time"
)

// A patientListener's connections wait for a slow reader as long as it reads,
// and give up on one that has taken nothing for a whole stall.
type patientListener struct {
	net.Listener
	stall time.Duration
}

func (l patientListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &rewindingConn{gatheringConn: gatheringConn{patientConn: patientConn{conn, l.stall}}}, nil
}

type patientConn struct {
	net.Conn
	stall time.Duration
}

func (c *patientConn) Write(p []byte) (written int, err error) {
	err = c.persist(func() (int64, error) {
		n, err := c.Conn.Write(p[written:])
		written += n
		return int64(n), err
	})
	return written, err
}

// persist repeats a write that timed out for as long as it makes progress.
func (c *patientConn) persist(write func() (int64, error)) error {
	for {
		if err := c.SetWriteDeadline(time.Now().Add(c.stall)); err != nil {
			return err
		}
		if n, err := write(); n == 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
}

// CloseWrite lets net/http end a connection without losing its last reply.
func (c *patientConn) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return errors.ErrUnsupported
}

// limitStalls fails the reading of a request's body once the client has sent
// nothing for a whole stall.
func limitStalls(stall time.Duration, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Body != http.NoBody {
			body := &patientBody{ReadCloser: r.Body, stall: stall, conn: http.NewResponseController(w)}
			body.extend() // for net/http, which reads what the handler does not
			defer body.release()
			r = r.WithContext(r.Context()) // net/http looks at the original's Body
			r.Body = body
		}
		next.ServeHTTP(w, r)
	})
}

type patientBody struct {
	io.ReadCloser
	stall time.Duration

	mu   sync.Mutex
	conn *http.ResponseController // nil once the connection is no longer the body's
}

func (b *patientBody) Read(p []byte) (int, error) {
	b.extend()
	n, err := b.ReadCloser.Read(p)
	if err != nil {
		// net/http now lifts the deadline to watch for a hang-up. Another would
		// cut the reply.
		b.release()
	}
	return n, err
}

func (b *patientBody) extend() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.conn != nil {
		_ = b.conn.SetReadDeadline(time.Now().Add(b.stall)) // if it is closed, Read says so
	}
}

func (b *patientBody) release() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.conn = nil
}
