package cases

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"
)

// A listener takes connections that exist only in memory. They have no buffer, so
// a reader who stalls holds up the writer at once, and virtual time passes meanwhile.
type listener struct {
	incoming chan net.Conn
	closed   chan struct{}
	close    func()

	mu       sync.Mutex
	conns    []net.Conn
	refusing bool
}

func newListener() *listener {
	l := &listener{incoming: make(chan net.Conn), closed: make(chan struct{})}
	l.close = sync.OnceFunc(func() { close(l.closed) })
	return l
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.incoming:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.close()
	return nil
}

func (*listener) Addr() net.Addr { return &net.TCPAddr{} }

// refuse says whether to refuse connections. Doing so also breaks those that are open.
func (l *listener) refuse(refusing bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.refusing = refusing; refusing {
		for _, conn := range l.conns {
			_ = conn.Close()
		}
		l.conns = nil
	}
}

// dialer returns a dial function that reaches l, whatever address it is given.
func (l *listener) dialer(from netip.Addr) func(context.Context, string, string) (net.Conn, error) {
	refused := &net.OpError{Op: "dial", Net: "tcp", Err: syscall.ECONNREFUSED}
	return func(context.Context, string, string) (net.Conn, error) {
		client, server := net.Pipe()
		if !l.admit(server) {
			return nil, refused
		}
		select {
		case l.incoming <- peerConn{server, net.TCPAddrFromAddrPort(netip.AddrPortFrom(from, 50000))}:
			return client, nil
		case <-l.closed:
			return nil, refused
		}
	}
}

func (l *listener) admit(conn net.Conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.conns = append(l.conns, conn)
	return !l.refusing
}

type peerConn struct {
	net.Conn
	peer net.Addr
}

func (c peerConn) RemoteAddr() net.Addr { return c.peer }

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
