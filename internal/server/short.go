package server

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/regen/regen/internal/httpcache"
)

// A shortPath answers hits without net/http's loop, which costs more than they do.
//
// Once net/http has answered a hit, the short path takes the connection. It offers
// each plain request to the same handler, with a writer that is [peek.Picky]. At the
// first that is not whole, not plain or not answered, it puts back the bytes that it has
// read, and net/http gets the connection as a new one. So only net/http waits for the
// rest of a request, reads a body or reports an error.
type shortPath struct {
	long    *http.Server
	handler http.Handler
	back    *returns

	held          sync.WaitGroup // the connections that long does not know of
	draining, cut context.Context
	drain, cutOff context.CancelFunc
}

// newShortPath returns a short path to h, in front of long.
func newShortPath(long *http.Server, h http.Handler) *shortPath {
	p := &shortPath{long: long, handler: h, back: newReturns()}
	p.cut, p.cutOff = context.WithCancel(context.Background())
	p.draining, p.drain = context.WithCancel(p.cut)
	next := long.Handler
	long.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if next.ServeHTTP(w, r); httpcache.IsHit(w.Header()) && isPlain(r) && p.draining.Err() == nil {
			p.take(w, r)
		}
	})
	return p
}

// Serve is [http.Server.Serve].
func (p *shortPath) Serve(l patientListener) error {
	go p.long.Serve(p.back) //nolint:errcheck // It fails only once it is closed.
	return p.long.Serve(l)
}

// Shutdown is [http.Server.Shutdown].
func (p *shortPath) Shutdown(ctx context.Context) error {
	p.drain()
	if err := p.long.Shutdown(ctx); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, p.cutOff)()
	p.held.Wait()
	return ctx.Err()
}

// Close is [http.Server.Close].
func (p *shortPath) Close() error {
	p.cutOff()
	return p.long.Close()
}

// take takes the connection on which r has just been answered, for as long as it brings hits.
func (p *shortPath) take(w http.ResponseWriter, r *http.Request) {
	conn, ok := r.Context().Value(connKey{}).(*rewindingConn)
	control := http.NewResponseController(w)
	if !ok || control.Flush() != nil {
		return
	}
	p.held.Add(1) // while Shutdown still waits for this request
	defer p.held.Done()
	_, buffers, err := control.Hijack()
	if err != nil {
		return
	}
	returned := false
	defer func() {
		if !returned { // even after a panic
			_ = conn.Close()
		}
	}()
	ahead, _ := buffers.Peek(buffers.Reader.Buffered())
	conn.unread(ahead)
	returned = p.serve(r, conn, buffers.Reader) && p.draining.Err() == nil && p.back.give(conn)
}

// serve answers hits, and reports whether there is then a request for net/http.
// First is the request that came before them, and parser a buffer that is free.
func (p *shortPath) serve(first *http.Request, conn *rewindingConn, parser *bufio.Reader) (more bool) {
	defer context.AfterFunc(p.draining, func() { _ = conn.SetReadDeadline(time.Unix(1, 0)) })()
	defer context.AfterFunc(p.cut, func() { _ = conn.Close() })()
	room, _ := rooms.Get().(*room)
	defer rooms.Put(room)

	ctx, pending := context.WithoutCancel(first.Context()), room.read[:0]
	for {
		// As in net/http, a connection is idle until four bytes of a request have come.
		if short := 4 - len(pending); short > 0 {
			if conn.SetReadDeadline(time.Now().Add(p.long.IdleTimeout)) != nil || p.draining.Err() != nil {
				return false
			}
			had := copy(room.read[:], pending)
			n, err := io.ReadAtLeast(conn, room.read[had:], short)
			if err != nil {
				return false
			}
			pending = room.read[:had+n]
		}
		if p.draining.Err() != nil {
			return false
		}

		room.source.Reset(pending)
		parser.Reset(&room.source)
		r, err := http.ReadRequest(parser)
		if err != nil || !isPlain(r) || !isValid(r) {
			break
		}
		r.RemoteAddr = first.RemoteAddr
		*r = *r.WithContext(ctx)
		room.reply.reset(&conn.gatheringConn)
		if p.handler.ServeHTTP(&room.reply, r); room.reply.status == 0 {
			break
		}
		if room.reply.finish() != nil {
			return false
		}
		pending = pending[len(pending)-parser.Buffered()-room.source.Len():]
	}
	conn.unread(pending)
	return true
}

// A room is the memory that a connection needs while it is on the short path.
type room struct {
	read   [8 << 10]byte // which is the longest request that it takes
	source bytes.Reader
	reply  shortReply
}

var rooms = sync.Pool{New: func() any { return &room{reply: shortReply{header: http.Header{}}} }}

// isPlain reports whether r is a GET or HEAD that asks for a whole page, and nothing of its connection.
func isPlain(r *http.Request) bool {
	h := r.Header
	return (r.Method == http.MethodGet || r.Method == http.MethodHead) && r.Proto == "HTTP/1.1" && r.Body == http.NoBody &&
		h["Expect"] == nil && h["Upgrade"] == nil && h["Range"] == nil &&
		!slices.ContainsFunc(h["Connection"], func(option string) bool { return !strings.EqualFold(option, "keep-alive") })
}

// isValid reports whether r would pass the checks that [http.Server] adds to those of [http.ReadRequest].
func isValid(r *http.Request) bool {
	for name, values := range r.Header {
		if !httpguts.ValidHeaderFieldName(name) || slices.ContainsFunc(values, func(v string) bool { return !httpguts.ValidHeaderFieldValue(v) }) {
			return false
		}
	}
	// A URL's host would hide the Host field.
	return r.URL.Host == "" && r.Host != "" && httpguts.ValidHostHeader(r.Host)
}
