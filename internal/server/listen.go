package server

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
)

// listen opens an address, which the user can change with flag.
func listen(ctx context.Context, address, flag string) (net.Listener, error) {
	l, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("%s is in use: stop what is listening there, or choose another address with %s", address, flag)
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("this user may not listen on %s: choose a port above 1023 with %s", address, flag)
	case err != nil:
		return nil, fmt.Errorf("%w: choose another address with %s", err, flag)
	}
	return l, nil
}

// LocalURL returns the URL at which this machine reaches a listening address.
func LocalURL(address string) string {
	if host, port, err := net.SplitHostPort(address); err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		address = net.JoinHostPort("127.0.0.1", port)
	}
	return "http://" + address
}

// hasOneAddress reports whether a listener is not on every interface.
func hasOneAddress(l net.Listener) bool {
	addr, ok := l.Addr().(*net.TCPAddr)
	return ok && !addr.IP.IsUnspecified()
}

// isSameListener reports whether a URL's host plainly names the listener at addr.
func isSameListener(host string, addr net.Addr) bool {
	_, port, _ := net.SplitHostPort(addr.String())
	own := LocalURL(addr.String())
	return LocalURL(host) == own || host == "localhost:"+port && own == "http://127.0.0.1:"+port
}
