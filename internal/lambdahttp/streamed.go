package lambdahttp

import (
	"bufio"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/aws/aws-lambda-go/events"
)

// streamed returns a function URL's response stream. If the body is cut short,
// reading it fails, and Lambda is told so in a trailer.
func (x *exchange) streamed() result {
	res := <-x.head
	body := io.Reader(x.body)

	// A function URL has been seen to hold the connection open after a stream
	// with no body, so one byte is sent wherever that does no harm. The wait for
	// a first byte is safe: an event stream, which may be silent, is a 200.
	if res.status != http.StatusOK && res.status != http.StatusPartialContent || x.ev.isHead() {
		peeked := bufio.NewReader(x.body)
		body = peeked
		if _, err := peeked.Peek(1); errors.Is(err, io.EOF) {
			body = strings.NewReader("\n")
			if !x.ev.isHead() {
				res.header.Del("Content-Length")
			}
		}
	}

	headers, cookies := flatten(res.header)
	stream := &events.LambdaFunctionURLStreamingResponse{StatusCode: res.status, Headers: headers, Cookies: cookies, Body: body}
	return result{stream, stream.ContentType(), x}
}

// flatten returns headers as version 2.0 carries them: one value each, and
// cookies, which can't be joined, apart.
func flatten(h http.Header) (headers map[string]string, cookies []string) {
	headers = make(map[string]string, len(h))
	for name, values := range h {
		if name != "Set-Cookie" && len(values) > 0 {
			headers[name] = strings.Join(values, ", ")
		}
	}
	return headers, h["Set-Cookie"]
}
