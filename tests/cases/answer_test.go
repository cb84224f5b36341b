package cases

import (
	"bytes"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
	"github.com/dustin/go-humanize"
)

// A filter picks some of the origin's requests.
type filter struct {
	method, glob string
	conditions   []check
}

// parseFilter reads "[METHOD] GLOB", and returns what follows.
func parseFilter(l line, args string) (f filter, rest string, err error) {
	if f.glob, rest = cutWord(args); method.MatchString(f.glob) {
		f.method = f.glob
		f.glob, rest = cutWord(rest)
	}
	if !strings.HasPrefix(f.glob, "/") || strings.Contains(f.glob, "?") || !doublestar.ValidatePattern(f.glob) {
		return f, "", l.errorf(`%q is not a path pattern such as /blog/**; for a query, add "if url has ..."`, f.glob)
	}
	return f, rest, nil
}

func (f filter) picks(request facts) bool {
	for _, c := range f.conditions {
		if !c.holds(request) {
			return false
		}
	}
	path, _, _ := strings.Cut(request.named["url"], "?")
	return (f.method == "" || f.method == request.named["method"]) && doublestar.MatchUnvalidated(f.glob, path)
}

// An answer is what the origin does about the requests that its filter picks.
type answer struct {
	filter
	once    bool
	actions []func(*exchange)
}

func parseAnswer(c command) (step, error) {
	_, args := c.split()
	which, rest, err := parseFilter(c.line, args)
	if err != nil {
		return nil, err
	}
	if rest != "" {
		return nil, c.errorf("unexpected %q", rest)
	}
	a := answer{filter: which}
	for _, l := range c.block {
		switch word, rest := l.split(); {
		case l.text == "once":
			a.once = true
		case word == "if":
			condition, err := parseCheck(l, rest, requestSubjects)
			if err != nil {
				return nil, err
			}
			a.conditions = append(a.conditions, condition)
		default:
			action, err := parseAction(l)
			if err != nil {
				return nil, err
			}
			a.actions = append(a.actions, action)
		}
	}
	return func(r *run) { r.origin.learn(a) }, nil
}

func parseAction(l line) (func(*exchange), error) {
	if name, value, ok := l.field(); ok {
		return func(x *exchange) { x.w.Header().Add(name, x.request.expand(value)) }, nil
	}
	switch word, rest := l.split(); {
	case word == "status":
		status, err := strconv.Atoi(rest)
		if err != nil || status < 100 || status > 999 {
			return nil, l.errorf("%q is not a status", rest)
		}
		return func(x *exchange) { x.setStatus(status) }, nil
	case word == "body":
		return func(x *exchange) { _, _ = io.WriteString(x.body(), x.request.expand(rest)) }, nil
	case word == "fill":
		size, err := humanize.ParseBytes(rest)
		if err != nil {
			return nil, l.errorf("%q is not a size such as 700KB", rest)
		}
		return func(x *exchange) { _, _ = x.body().Write(bytes.Repeat([]byte("."), int(size))) }, nil
	case word == "wait":
		d, err := parseTime(l, rest)
		return func(x *exchange) { x.wait(d) }, err
	case l.text == "cut":
		return func(x *exchange) { x.flush(); panic(http.ErrAbortHandler) }, nil
	}
	return nil, l.errorf("the origin cannot %q: see doc.go", l.text)
}
