package origin

import (
	"io"
	"net/http"
	"sync/atomic"
)

// An exchange is the visitor's side of one proxied request.
type exchange struct {
	http.ResponseWriter
	upload     *upload // nil if the request has no body
	takesHints bool    // HTTP/1.0 has no 1xx replies (RFC 9110 §15.2)
}

func (x *exchange) WriteHeader(status int) {
	if status < http.StatusOK {
		if x.takesHints {
			x.ResponseWriter.WriteHeader(status)
		}
		return
	}
	h := x.Header()
	// A nil entry keeps net/http from guessing a type where the origin gives none.
	if h["Content-Type"] == nil {
		h["Content-Type"] = nil
	}
	// To reuse the connection, net/http would throw away the rest of the upload.
	if x.upload != nil && x.upload.end.Load() == nil {
		h.Set("Connection", "close")
	}
	x.ResponseWriter.WriteHeader(status)
}

// Unwrap lets an [http.ResponseController] flush and hijack.
func (x *exchange) Unwrap() http.ResponseWriter { return x.ResponseWriter }

// An upload is a request's body that knows when it has ended.
type upload struct {
	io.ReadCloser
	end atomic.Pointer[error]
}

// Read does not read again once the body has ended. The transport would, to look
// for bytes past the declared length. By then a quick origin's reply may have
// begun, at which the server closes the body, and the error would cut the reply.
func (u *upload) Read(p []byte) (int, error) {
	if err := u.end.Load(); err != nil {
		return 0, *err
	}
	n, err := u.ReadCloser.Read(p)
	if err != nil {
		u.end.Store(new(err))
	}
	return n, err
}
