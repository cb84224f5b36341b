package cases

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// A visit is a request command: one request, or several alike.
type visit struct {
	line
	method, url, body string
	header            http.Header
	expectations      []check

	on, across          int
	from                netip.Addr
	times, crowd        int
	every               time.Duration
	background, stalled bool
}

func parseVisit(c command) (step, error) {
	words := strings.Fields(c.text)
	if len(words) < 2 || !strings.HasPrefix(words[1], "/") && !strings.HasPrefix(words[1], "http://") {
		return nil, c.errorf("a request needs a path, or a URL that starts with http://")
	}
	v := &visit{
		line: c.line, method: words[0], url: words[1], header: http.Header{},
		on: 1, across: 1, from: netip.MustParseAddr("198.51.100.7"),
	}
	if err := v.parseOptions(words[2:]); err != nil {
		return nil, err
	}
	for _, l := range c.block {
		if err := v.parseLine(l); err != nil {
			return nil, err
		}
	}
	if !slices.ContainsFunc(v.expectations, func(c check) bool { return c.subject == "end" }) {
		v.expectations = append(v.expectations, check{v.line, "end", "=", "whole"})
	}
	return v.start, nil
}

func (v *visit) parseOptions(words []string) error {
	counts := map[string]*int{"on": &v.on, "across": &v.across, "times": &v.times, "crowd": &v.crowd}
	next := func() (word string) {
		if len(words) > 0 {
			word, words = words[0], words[1:]
		}
		return word
	}
	for len(words) > 0 {
		var err error
		switch option := next(); option {
		case "&":
			v.background = true
		case "stalled":
			v.background, v.stalled = true, true
		case "from":
			v.from, err = netip.ParseAddr(next())
		case "every":
			v.every, err = time.ParseDuration(next())
		case "on", "across", "times", "crowd":
			if *counts[option], _ = strconv.Atoi(next()); *counts[option] < 1 {
				err = fmt.Errorf("%s needs a number from 1", option)
			}
		default:
			err = fmt.Errorf("unknown option %q: see doc.go", option)
		}
		if err != nil {
			return v.errorf("%w", err)
		}
	}
	if v.times > 0 && v.crowd > 0 {
		return v.errorf("choose one of times and crowd")
	}
	return nil
}

func (v *visit) parseLine(l line) error {
	name, value, isField := l.field()
	switch word, rest := l.split(); {
	case isField:
		v.header.Add(name, value)
	case word == "body":
		v.body += rest
	case word == "expect":
		c, err := parseCheck(l, rest, replySubjects)
		v.expectations = append(v.expectations, c)
		return err
	default:
		return l.errorf("below a request, write a header, body or expect")
	}
	return nil
}

func (v *visit) start(r *run) {
	joined := r.joined
	if v.background {
		r.background.Go(func() { v.sendAll(r, joined) })
	} else {
		v.sendAll(r, joined)
	}
}

func (v *visit) sendAll(r *run, joined <-chan struct{}) {
	visitor := func(i int) {
		reply := v.send(r, i, joined)
		for _, c := range v.expectations {
			r.fail(c.verify(reply))
		}
	}
	if v.crowd > 0 {
		var crowd sync.WaitGroup
		for i := range v.crowd {
			crowd.Go(func() {
				time.Sleep(time.Duration(i) * v.every)
				visitor(i)
			})
		}
		crowd.Wait()
		return
	}
	visitor(0)
	for i := 1; i < v.times; i++ {
		time.Sleep(cmp.Or(v.every, tick))
		visitor(i)
	}
}
