package sim

import (
	"compress/gzip"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"time"
)

// A connection is where a visitor's response is written. It belongs to regen's
// goroutines until the visit ends.
type connection struct {
	*httptest.ResponseRecorder
	stall   func()    // if set, it holds up the first write of the body
	flushed time.Time // when it first was
	aborted bool
}

func (c *connection) Write(p []byte) (int, error) {
	if stall := c.stall; stall != nil {
		c.stall = nil
		stall()
	}
	return c.ResponseRecorder.Write(p)
}

func (c *connection) WriteString(s string) (int, error) { return c.Write([]byte(s)) }

func (c *connection) Flush() {
	if c.flushed.IsZero() {
		c.flushed = time.Now()
	}
	c.ResponseRecorder.Flush()
}

// serve has the actor's process answer a request, as a server would.
func (c *connection) serve(ctx context.Context, a *actor, req *http.Request, origin http.Handler) {
	defer func() {
		if panicked := recover(); panicked == http.ErrAbortHandler { //nolint:errorlint // as net/http compares it
			c.aborted = true
		} else if panicked != nil {
			panic(panicked)
		}
	}()
	if !a.process.w.lambda {
		ctx = context.WithValue(ctx, http.ServerContextKey, &http.Server{})
	}
	a.process.isr.Middleware(origin).ServeHTTP(c, req.WithContext(ctx))
}

// sleep blocks one of the actor's goroutines, for d or until ctx ends.
func (a *actor) sleep(ctx context.Context, d time.Duration) {
	p := a.process
	after := func(d time.Duration) func(wake func()) {
		return func(wake func()) { p.after(d, func() { owner{p, a}.wake(wake) }) }
	}
	p.w.park(ctx, p.ctx.Done(), a.name+" sleep", after(d), after(0))
}

// A response is what a client makes of a connection.
type response struct {
	code    int
	fields  http.Header
	body    string // decoded
	flushed time.Time
	aborted bool
}

func (c *connection) response(to visitor) response {
	r := response{code: c.Code, fields: c.Result().Header, flushed: c.flushed, aborted: c.aborted}
	if to.head {
		return r
	}
	r.body = c.Body.String()
	if length := r.fields.Get("Content-Length"); length != "" && length != strconv.Itoa(len(r.body)) {
		r.aborted = true
	}
	if to.gzip && r.fields.Get("Content-Encoding") == "gzip" {
		var plain strings.Builder
		unzipped, err := gzip.NewReader(c.Body)
		if err == nil {
			_, err = io.Copy(&plain, unzipped)
		}
		r.body, r.aborted = plain.String(), r.aborted || err != nil
	}
	return r
}

func (r response) label() string { return r.fields.Get("X-Regen-Cache") }
