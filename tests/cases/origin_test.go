package cases

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"
)

var requestSubjects = []string{"method", "url", "host", "body", "n"}

// A scriptedOrigin answers as it has been told to, and remembers its requests.
type scriptedOrigin struct {
	listener *listener
	report   *report

	mu       sync.Mutex
	answers  []answer
	requests []facts
	counts   map[string]int // by path
}

func (o *scriptedOrigin) learn(a answer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.answers = append(o.answers, a)
}

func (o *scriptedOrigin) asked(f filter) []facts {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(o.requests), func(request facts) bool { return !f.picks(request) })
}

func (o *scriptedOrigin) forgetRequests() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.requests = nil
}

func (o *scriptedOrigin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.report.notef("  the origin gets %s %s %v", r.Method, r.RequestURI, r.Header)
	request := o.record(r)
	a, ok := o.answerTo(request)
	if !ok {
		o.report.fail(fmt.Errorf("the script gives the origin no answer to %s %s", r.Method, r.RequestURI))
		w.WriteHeader(http.StatusNotImplemented)
		return
	}
	x := &exchange{ctx: r.Context(), w: w, request: request, status: http.StatusOK}
	for _, act := range a.actions {
		act(x)
	}
	x.body()
}

func (o *scriptedOrigin) record(r *http.Request) facts {
	body, _ := io.ReadAll(r.Body) // a check of the body shows any that is missing
	o.mu.Lock()
	defer o.mu.Unlock()
	o.counts[r.URL.Path]++
	request := facts{header: r.Header.Clone(), named: map[string]string{
		"method": r.Method, "url": r.RequestURI, "host": r.Host, "body": string(body), "n": strconv.Itoa(o.counts[r.URL.Path]),
	}}
	o.requests = append(o.requests, request)
	return request
}

func (o *scriptedOrigin) answerTo(request facts) (answer, bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for i, a := range slices.Backward(o.answers) {
		if a.picks(request) {
			if a.once {
				o.answers = slices.Delete(o.answers, i, i+1)
			}
			return a, true
		}
	}
	return answer{}, false
}

// An exchange is one answer being played.
type exchange struct {
	ctx     context.Context
	w       http.ResponseWriter
	request facts
	status  int
	begun   bool // the final header has been written
}

func (x *exchange) setStatus(status int) {
	if status >= http.StatusOK {
		x.status = status
		return
	}
	x.w.WriteHeader(status)
	clear(x.w.Header())
}

// body ends the header.
func (x *exchange) body() io.Writer {
	if !x.begun {
		x.begun = true
		x.w.WriteHeader(x.status)
	}
	return x.w
}

func (x *exchange) flush() {
	if x.begun {
		_ = http.NewResponseController(x.w).Flush() // regen may have hung up
	}
}

func (x *exchange) wait(d time.Duration) {
	x.flush()
	if sleep(x.ctx, d) != nil {
		panic(http.ErrAbortHandler)
	}
}
