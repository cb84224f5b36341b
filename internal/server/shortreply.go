package server

import (
	"bytes"
	"net/http"
	"strconv"
)

// A shortReply writes a stored page as net/http would, and in one system call. Such
// a page has its Date, type and length, and no field about the connection.
type shortReply struct {
	conn   *gatheringConn
	header http.Header
	status int
	head   bytes.Buffer // until it is sent
	err    error
}

// reset makes r ready for the next request.
func (r *shortReply) reset(conn *gatheringConn) {
	clear(r.header)
	r.head.Reset()
	r.conn, r.status, r.err = conn, 0, nil
}

// TakesOnlyHits makes r [peek.Picky].
func (*shortReply) TakesOnlyHits() {}

func (r *shortReply) Header() http.Header { return r.header }

func (r *shortReply) WriteHeader(status int) {
	if status == http.StatusNotModified {
		delete(r.header, "Content-Type")
	}
	r.begin(status)
	_ = r.header.Write(&r.head) // a buffer takes every write
	r.head.WriteString("\r\n")
}

// Send makes r an [entity.Wire].
func (r *shortReply) Send(status int, fields, body []byte) {
	r.begin(status)
	r.head.Write(fields)
	r.head.WriteString("\r\n")
	_, _ = r.Write(body) // finish reports it
}

func (r *shortReply) begin(status int) {
	r.status = status
	line := strconv.AppendInt(append(r.head.AvailableBuffer(), "HTTP/1.1 "...), int64(status), 10)
	if text := http.StatusText(status); text != "" {
		line = append(append(line, ' '), text...)
	} else {
		line = strconv.AppendInt(append(line, " status code "...), int64(status), 10)
	}
	r.head.Write(append(line, "\r\n"...))
}

func (r *shortReply) Write(body []byte) (int, error) {
	r.err = r.conn.writePair(r.head.Bytes(), body)
	if r.head.Reset(); r.err != nil {
		return 0, r.err
	}
	return len(body), nil
}

// finish sends the head of a reply that had no body, and reports whether all has gone.
func (r *shortReply) finish() error {
	if r.err != nil {
		return r.err
	}
	return r.conn.writePair(r.head.Bytes(), nil)
}
