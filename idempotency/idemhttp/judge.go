package idemhttp

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/internal/llm"
)

// A Judge decides what becomes of a reply that has ended, as work does by its
// error. It is given the verdict that would stand without it:
//
//   - nil keeps the reply. That is usual below the status 400.
//   - [idempotency.Retryable] frees the key. That is usual for 401, 408, 425 and 429.
//   - [idempotency.ErrOutcomeUnknown] frees the key too, but closes it under
//     [idempotency.WithAtMostOnce]. That is usual for 5xx, for a stream or JSON
//     that was cut, and for an LLM's reply that reports an error under a status of
//     success or lacks its end. With [Options.ByContent] it is also usual for an
//     event stream that reports an error, and for a success that holds only an
//     "error" with a "message".
//   - Any other error keeps the reply as a failure. That is usual for any other 4xx.
//
// A reply that lacks some of its bytes is never kept, and the Judge is not asked.
// One that is larger than MaxBody comes with no body.
type Judge func(resp *http.Response, usual error) error

var (
	errCut      = unknown(errors.New("the reply was cut short"))
	errTooLarge = unknown(errors.New("the reply is too large to keep"))
	errUnsound  = unknown(errors.New("the reply reports an error, or lacks its end"))
)

func unknown(cause error) error { return fmt.Errorf("%w: %w", idempotency.ErrOutcomeUnknown, cause) }

// outcome returns the reply to r as the guard should see it. It is unsound if its
// body says that it is no whole answer.
func (judge Judge) outcome(r *http.Request, got reply, unsound bool) (reply, error) {
	if got.short() {
		return reply{}, errCut
	}
	var err error
	switch status := got.Status; {
	case status >= 500:
		err = unknown(fmt.Errorf("HTTP status %d", status))
	case status == http.StatusTooManyRequests, status == http.StatusRequestTimeout,
		status == http.StatusTooEarly, status == http.StatusUnauthorized:
		err = idempotency.Retryable(fmt.Errorf("HTTP status %d", status))
	case unsound:
		err = errUnsound
	case status >= 400:
		err = fmt.Errorf("HTTP status %d", status)
	}
	if judge != nil {
		resp := got.response(r, got.Header.Clone())
		defer resp.Body.Close()
		err = judge(resp, err)
	}
	return got.storable(), err
}

// response returns the reply, with header, as the answer to request.
func (r reply) response(request *http.Request, header http.Header) *http.Response {
	return &http.Response{
		Status: fmt.Sprint(r.Status, " ", http.StatusText(r.Status)), StatusCode: r.Status,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Header: header, Request: request,
		Body: io.NopCloser(bytes.NewReader(r.Body)), ContentLength: int64(len(r.Body)),
	}
}

// short reports whether the body has fewer bytes than its header promised.
func (r reply) short() bool {
	want, err := strconv.Atoi(r.Header.Get("Content-Length"))
	return err == nil && len(r.Body) < want && !r.TooLarge && bodyAllowed(r.Status)
}

// failed reports whether said, which r's body says, belies its status.
func (r reply) failed(said llm.Reply) bool {
	return said.Failed && (said.Stream || r.Status < http.StatusBadRequest) || said.Unended
}

// read returns what the body says of itself, if it can be read in limit bytes.
func (r reply) read(limit int64) llm.Reply {
	body := r.Body
	if coding := r.Header.Get("Content-Encoding"); coding != "" && coding != "identity" {
		if body = gunzip(body, limit); bytes.Equal(body, r.Body) {
			return llm.Reply{}
		}
	}
	if r.TooLarge || !bodyAllowed(r.Status) {
		return llm.Reply{}
	}
	return llm.Read(r.Header, body)
}
