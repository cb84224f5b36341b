package server

import (
	"context"
	"net"
	"net/http"
)

const (
	// httpBuffer is the size of net/http's buffer for a connection. A longer write
	// leaves in two system calls: one for the full buffer, with the reply's header,
	// and one for the rest.
	httpBuffer = 4 << 10
	// maxGathered is the longest write that is sent in one. Measured with wrk, that
	// is quicker for 6 and 30 KB, and slower for 100 KB.
	maxGathered = 32 << 10
)

// A gatheringConn can hold one write back, and send it with the next.
type gatheringConn struct {
	patientConn

	gathering bool
	held      []byte
	// Here rather than on the stack, from which they would escape.
	pair    [2][]byte
	pending net.Buffers
}

func (c *gatheringConn) Write(p []byte) (int, error) {
	switch {
	case !c.gathering:
	case len(c.held) > 0:
		if err := c.release(p); err != nil {
			return 0, err
		}
		return len(p), nil
	case len(p) <= httpBuffer:
		c.held = append(c.held, p...)
		return len(p), nil
	}
	return c.patientConn.Write(p)
}

// release ends the gathering, and sends what is held and then p.
func (c *gatheringConn) release(p []byte) error {
	held := c.held
	c.held, c.gathering = held[:0], false
	return c.writePair(held, p)
}

// writePair sends a and b in one system call, if the connection has room.
func (c *gatheringConn) writePair(a, b []byte) error {
	if len(a)+len(b) == 0 {
		return nil
	}
	c.pair = [2][]byte{a, b}
	c.pending = c.pair[:]
	return c.persist(func() (int64, error) { return c.pending.WriteTo(c.Conn) })
}

type connKey struct{}

// withConn is an [http.Server.ConnContext] for [gatherWrites].
func withConn(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, conn)
}

// gatherWrites sends a page and its header in one system call.
func gatherWrites(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The reading of a body can write "100 Continue" from another goroutine.
		if conn, ok := r.Context().Value(connKey{}).(*rewindingConn); ok && r.Body == http.NoBody {
			w = &gatheredReply{w, &conn.gatheringConn}
		}
		next.ServeHTTP(w, r)
	})
}

type gatheredReply struct {
	http.ResponseWriter
	conn *gatheringConn
}

// Write holds nothing back once it has returned, so streams are not delayed.
func (r *gatheredReply) Write(p []byte) (int, error) {
	if len(p) <= httpBuffer || len(p) > maxGathered {
		return r.ResponseWriter.Write(p)
	}
	r.conn.gathering = true
	n, err := r.ResponseWriter.Write(p)
	if err == nil {
		err = http.NewResponseController(r.ResponseWriter).Flush()
	}
	if releaseErr := r.conn.release(nil); releaseErr != nil {
		_ = r.conn.Close() // net/http was told that those bytes had gone
		return 0, releaseErr
	}
	return n, err
}

// Unwrap lets an [http.ResponseController] flush and hijack.
func (r *gatheredReply) Unwrap() http.ResponseWriter { return r.ResponseWriter }
