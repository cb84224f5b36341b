package idemhttp

import (
	"maps"
	"net/http"

	"github.com/regen/regen/internal/httpcache"
)

// A recorder keeps a handler's reply. It holds the reply back until it is stored,
// so that a client that has it can count on a replay, unless the handler flushes
// or writes more than the limit.
//
// It hides the client's write errors: the handler must get to its end for the
// client's retry to have something to replay.
type recorder struct {
	client http.ResponseWriter
	header http.Header
	limit  int64

	reply reply
	sent  bool // the client has everything written so far
}

func (r *recorder) Header() http.Header { return r.header }

func (r *recorder) WriteHeader(status int) {
	if r.reply.Status == 0 && status >= http.StatusOK {
		r.reply.Status, r.reply.Header = status, r.header.Clone()
	}
}

func (r *recorder) Write(p []byte) (int, error) {
	r.WriteHeader(http.StatusOK)
	if int64(len(r.reply.Body)+len(p)) > r.limit {
		r.stream()
	}
	r.reply.add(p, r.limit)
	if r.sent {
		_, _ = r.client.Write(p)
	}
	return len(p), nil
}

func (r *recorder) Flush() {
	r.WriteHeader(http.StatusOK)
	if bodyAllowed(r.reply.Status) { // otherwise the header alone would end the reply
		r.stream()
		_ = http.NewResponseController(r.client).Flush()
	}
}

// Unwrap lets an [http.ResponseController] set the connection's deadlines.
func (r *recorder) Unwrap() http.ResponseWriter { return r.client }

// stream starts to pass the reply on. It goes without a length, so the client
// sees its end only once it is stored.
func (r *recorder) stream() {
	header := r.reply.Header.Clone()
	header.Del("Content-Length")
	r.send(header)
}

func (r *recorder) send(header http.Header) {
	if r.sent {
		return
	}
	r.sent = true
	httpcache.Overlay(r.client.Header(), header)
	r.client.WriteHeader(r.reply.Status)
	if len(r.reply.Body) > 0 {
		_, _ = r.client.Write(r.reply.Body)
	}
}

// end sends whatever was held back, and the trailers.
func (r *recorder) end() {
	r.send(r.reply.Header)
	maps.DeleteFunc(r.header, func(name string, _ []string) bool { return r.reply.Header[name] != nil })
	maps.Copy(r.client.Header(), r.header)
}
