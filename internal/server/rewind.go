package server

import (
	"net"
	"slices"
	"sync"
)

// A rewindingConn lets one reader put back what it has read, for the next.
type rewindingConn struct {
	gatheringConn
	ahead []byte
}

// unread has a copy of p read before anything else.
func (c *rewindingConn) unread(p []byte) { c.ahead = slices.Concat(p, c.ahead) }

func (c *rewindingConn) Read(p []byte) (int, error) {
	if len(c.ahead) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.ahead)
	c.ahead = c.ahead[n:]
	return n, nil
}

// returns is a listener for the connections that the short path gives back.
type returns struct {
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func newReturns() *returns { return &returns{conns: make(chan net.Conn), closed: make(chan struct{})} }

// give has conn accepted, unless l is closed.
func (l *returns) give(conn net.Conn) (taken bool) {
	select {
	case l.conns <- conn:
		return true
	case <-l.closed:
		return false
	}
}

func (l *returns) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *returns) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func (l *returns) Addr() net.Addr { return &net.TCPAddr{} }
