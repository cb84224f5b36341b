package cases

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/regen/regen/isr"
)

// oneLiners are the commands that have no indented lines.
var oneLiners = map[string]func(l line, args string) (step, error){
	"unreachable": bare(func(r *run) { r.origin.listener.refuse(true) }),
	"reachable":   bare(func(r *run) { r.origin.listener.refuse(false) }),
	"join":        bare((*run).join),
	"reset":       bare((*run).reset),
	"wait":        parseWait,
	"purge":       parsePurge,
	"regenerate":  parseRegenerate,
	"release":     parseRelease,
	"slow":        parseSlow,
	"writes":      parseWrites,
}

func bare(s step) func(line, string) (step, error) {
	return func(l line, args string) (step, error) {
		if args != "" {
			return nil, l.errorf("unexpected %q", args)
		}
		return s, nil
	}
}

func parseTime(l line, text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		return 0, l.errorf("%q is not a time such as 1.5s", text)
	}
	return d, nil
}

func parseWait(l line, args string) (step, error) {
	d, err := parseTime(l, args)
	return func(*run) { time.Sleep(d) }, err
}

func parsePurge(l line, args string) (step, error) {
	var p isr.Purge
	args, p.Soft = strings.CutPrefix(args, "soft ")
	switch kind, name := cutWord(args); {
	case kind == "tag":
		p.Tags = []string{name}
	case kind == "prefix":
		p.Prefixes = []string{name}
	case name == "":
		p.Paths = []string{args}
	default:
		return nil, l.errorf("write purge [soft] [tag|prefix] NAME")
	}
	return func(r *run) {
		if _, err := r.fleet.instance(1).Purge(r.ctx, p); err != nil {
			r.fail(l.errorf("%w", err))
		}
	}, nil
}

func parseRegenerate(l line, args string) (step, error) {
	var req isr.Request
	if req.Path, req.Force = strings.CutPrefix(args, "force "); strings.Contains(req.Path, " ") {
		return nil, l.errorf("write regenerate [force] URL")
	}
	return func(r *run) {
		in := r.fleet.instance(1)
		if _, err := in.Regenerate(r.ctx, req, in.proxy); err != nil {
			r.fail(l.errorf("%w", err))
		}
	}, nil
}

func parseRelease(l line, args string) (step, error) {
	var release isr.Release
	args, release.IfNew = strings.CutPrefix(args, "if-new ")
	words := strings.Fields(args)
	if len(words) == 0 {
		return nil, l.errorf("write release [if-new] ID [ASSET...]")
	}
	release.ID, release.Assets = words[0], words[1:]
	return func(r *run) {
		in := r.fleet.instance(1)
		if _, err := in.Announce(r.ctx, release, in.proxy); err != nil {
			r.fail(l.errorf("%w", err))
		}
	}, nil
}

func parseSlow(l line, args string) (step, error) {
	name, delay := cutWord(args)
	if !slices.Contains(services, service(name)) {
		return nil, l.errorf("%q is not one of %q", name, services)
	}
	d, err := parseTime(l, delay)
	return func(r *run) { r.fleet.cloud.slow(service(name), d) }, err
}

func parseWrites(l line, _ string) (step, error) {
	c, err := parseCheck(l, l.text, []string{"writes"})
	return func(r *run) {
		writes := strconv.Itoa(int(r.fleet.cloud.writes.Load()))
		r.fail(c.verify(facts{named: map[string]string{"writes": writes}}))
	}, err
}

func parseAsked(c command) (step, error) {
	_, args := c.split()
	which, comparison, err := parseFilter(c.line, args)
	if err != nil {
		return nil, err
	}
	if comparison == "" {
		comparison = "> 0"
	}
	count, err := parseCheck(c.line, "asked "+comparison, []string{"asked"})
	if err != nil {
		return nil, err
	}
	var expectations []check
	for _, l := range c.block {
		word, rest := l.split()
		if word != "if" && word != "expect" {
			return nil, l.errorf("below asked, write if or expect")
		}
		k, err := parseCheck(l, rest, requestSubjects)
		if err != nil {
			return nil, err
		}
		if word == "if" {
			which.conditions = append(which.conditions, k)
		} else {
			expectations = append(expectations, k)
		}
	}
	return func(r *run) {
		requests := r.origin.asked(which)
		r.fail(count.verify(facts{named: map[string]string{"asked": strconv.Itoa(len(requests))}}))
		for _, request := range requests {
			for _, k := range expectations {
				r.fail(k.verify(request))
			}
		}
	}, nil
}
