package httpcache

import (
	"errors"
	"iter"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dunglas/httpsfv"
)

const (
	cacheControl    = "Cache-Control"
	cdnCacheControl = "Cdn-Cache-Control"

	maxAge               = "max-age"
	sharedMaxAge         = "s-maxage"
	staleWhileRevalidate = "stale-while-revalidate"
	staleIfError         = "stale-if-error"

	// forever stands for any greater number of seconds (RFC 9111 §1.2.2).
	forever = (1 << 31) * time.Second
)

// A directive is one member of Cache-Control or of a field like it.
type directive struct {
	name string // in lower case
	arg  string // as it was written, with any quotes; empty if there is none
}

// directives keeps its members in order, repeats included.
type directives []directive

// parseDirectives reads the lines of a field in the syntax of RFC 9111 §5.2. It rejects nothing,
// and takes a semicolon for a comma: whoever writes "private; max-age=0" means private.
func parseDirectives(lines []string) directives {
	var ds directives
	for member := range split(lines, ",;") {
		name, arg, _ := strings.Cut(member, "=")
		ds = append(ds, directive{strings.ToLower(trim(name)), trim(arg)})
	}
	return ds
}

// parseTargeted reads a targeted field, which is a structured dictionary (RFC 9213 §2.1), and skips
// values of the wrong type. A field that is empty or invalid counts as absent.
func parseTargeted(lines []string) (ds directives, present bool) {
	if len(lines) == 0 {
		return nil, false
	}
	dict, err := httpsfv.UnmarshalDictionary(lines)
	if err != nil {
		return nil, false
	}
	for _, name := range dict.Names() {
		member, _ := dict.Get(name)
		item, _ := member.(httpsfv.Item)
		switch v := item.Value.(type) {
		case int64:
			ds = append(ds, directive{name, strconv.FormatInt(v, 10)})
		case bool:
			if v {
				ds = append(ds, directive{name: name})
			}
		default:
			if name == "private" || name == "no-cache" {
				fields, _ := v.(string)
				ds = append(ds, directive{name, strconv.Quote(fields)})
			}
		}
	}
	return ds, len(dict.Names()) > 0
}

// governing returns the directives that bind regen. If they come from CDN-Cache-Control
// they are targeted, and Cache-Control and Expires do not count (RFC 9213 §2.2).
func governing(h http.Header) (ds directives, targeted bool) {
	if ds, ok := parseTargeted(h[cdnCacheControl]); ok {
		return ds, true
	}
	return parseDirectives(h[cacheControl]), false
}

// allDirectives returns those of both fields, for restrictions that hold whichever of them governs.
func allDirectives(h http.Header) directives {
	targeted, _ := parseTargeted(h[cdnCacheControl])
	return append(targeted, parseDirectives(h[cacheControl])...)
}

// arg returns the argument of a directive's first occurrence (RFC 9111 §4.2.1), without quotes.
func (ds directives) arg(name string) (string, bool) {
	for _, d := range ds {
		if d.name == name {
			return unquote(d.arg), true
		}
	}
	return "", false
}

func (ds directives) has(name string) bool {
	_, ok := ds.arg(name)
	return ok
}

// seconds returns a directive's argument as a duration. One that is not a number counts as zero.
func (ds directives) seconds(name string) (time.Duration, bool) {
	arg, ok := ds.arg(name)
	return deltaSeconds(arg), ok
}

// whole reports whether private or no-cache applies to the whole reply, not only to fields that it names.
func (ds directives) whole(name string) bool {
	return slices.ContainsFunc(ds, func(d directive) bool {
		return d.name == name && trim(unquote(d.arg)) == ""
	})
}

// window returns a stale window of RFC 5861, at most limit.
// A bare stale-while-revalidate, as Next.js before version 15 sends, asks for all of it.
func (ds directives) window(name string, limit time.Duration) time.Duration {
	arg, ok := ds.arg(name)
	if ok && arg == "" && name == staleWhileRevalidate {
		return limit
	}
	return min(deltaSeconds(arg), limit)
}

func (ds directives) without(names ...string) directives {
	return slices.DeleteFunc(slices.Clone(ds), func(d directive) bool { return slices.Contains(names, d.name) })
}

// with returns a copy in which the directive occurs once, with d in whole seconds.
func (ds directives) with(name string, d time.Duration) directives {
	at := slices.IndexFunc(ds, func(d directive) bool { return d.name == name })
	if at < 0 {
		at = len(ds)
	}
	return slices.Insert(ds.without(name), at, directive{name, strconv.FormatInt(int64(d/time.Second), 10)})
}

// String returns the directives as one field line. It leaves out stray quotes, which would swallow what follows.
func (ds directives) String() string {
	var parts []string
	for _, d := range ds {
		quoted := len(d.arg) > 1 && d.arg[0] == '"' && closingQuote(d.arg) == len(d.arg)-1
		switch {
		case strings.Contains(d.name, `"`):
		case d.arg == "" || !quoted && strings.Contains(d.arg, `"`):
			parts = append(parts, d.name)
		default:
			parts = append(parts, d.name+"="+d.arg)
		}
	}
	return strings.Join(parts, ", ")
}

// deltaSeconds reads a count of seconds (RFC 9111 §1.2.2), and anything else as zero.
func deltaSeconds(s string) time.Duration {
	n, err := strconv.ParseUint(s, 10, 31)
	if errors.Is(err, strconv.ErrRange) && strings.Trim(s, "0123456789") == "" {
		return forever
	}
	if err != nil {
		return 0
	}
	return time.Duration(n) * time.Second
}

// members yields the non-empty members of a list field (RFC 9110 §5.6.1).
func members(lines []string) iter.Seq[string] { return split(lines, ",") }

// split yields what lies between separators that are outside quoted strings. A quote that is
// never closed is an ordinary character, so that it cannot hide a "private" that follows it.
func split(lines []string, separators string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, line := range lines {
			start := 0
			for i := 0; i <= len(line); i++ {
				switch {
				case i == len(line) || strings.IndexByte(separators, line[i]) >= 0:
					if m := trim(line[start:i]); m != "" && !yield(m) {
						return
					}
					start = i + 1
				case line[i] == '\\':
					if i+1 < len(line) && line[i+1] == '"' {
						i++ // opens nothing, which keeps the scan linear
					}
				case line[i] == '"':
					i += closingQuote(line[i:])
				}
			}
		}
	}
}

// closingQuote returns the index of the quote that closes the one at s[0], or 0 if none does.
func closingQuote(s string) int {
	for i := 1; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case '"':
			return i
		}
	}
	return 0
}

func unquote(s string) string {
	if len(s) >= 2 && s[0] == '"' && s[len(s)-1] == '"' {
		return s[1 : len(s)-1]
	}
	return s
}

func trim(s string) string { return strings.Trim(s, " \t") }
