package cases

import (
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// facts are what a script can say about a request or a reply.
type facts struct {
	named  map[string]string
	header http.Header
}

func isHeader(subject string) bool { return subject != "" && unicode.IsUpper(rune(subject[0])) }

func (f facts) get(subject string) (value string, present bool) {
	if isHeader(subject) {
		values := f.header.Values(subject)
		return strings.Join(values, ", "), len(values) > 0
	}
	value = f.named[subject]
	return value, value != ""
}

var placeholder = regexp.MustCompile(`\{([A-Za-z][A-Za-z0-9-]*|date [^}]+)\}`)

// expand fills in {SUBJECT} and {date OFFSET}, and leaves other braces alone.
func (f facts) expand(text string) string {
	return placeholder.ReplaceAllStringFunc(text, func(match string) string {
		subject, offset := cutWord(strings.Trim(match, "{}"))
		if d, err := time.ParseDuration(offset); err == nil {
			return time.Now().Add(d).UTC().Format(http.TimeFormat)
		}
		if _, named := f.named[subject]; !named && !isHeader(subject) {
			return match
		}
		value, _ := f.get(subject)
		return value
	})
}

// A check compares one fact with a value.
type check struct {
	line
	subject, op, value string
}

var (
	presences = map[string]bool{"present": true, "absent": false}
	textOps   = map[string]func(got, want string) bool{
		"=":     func(got, want string) bool { return got == want },
		"!=":    func(got, want string) bool { return got != want },
		"has":   strings.Contains,
		"lacks": func(got, want string) bool { return !strings.Contains(got, want) },
		"in":    func(got, want string) bool { return slices.Contains(strings.Fields(want), got) },
	}
	orderOps = map[string]func(got, want int64) bool{
		"<":  func(got, want int64) bool { return got < want },
		"<=": func(got, want int64) bool { return got <= want },
		">":  func(got, want int64) bool { return got > want },
		">=": func(got, want int64) bool { return got >= want },
	}
)

func parseCheck(l line, text string, subjects []string) (check, error) {
	c := check{line: l}
	c.subject, text = cutWord(text)
	c.op, c.value = cutWord(text)
	_, isPresence := presences[c.op]
	_, isQuantity := quantity(c.value)
	switch {
	case !isHeader(c.subject) && !slices.Contains(subjects, c.subject):
		return c, l.errorf("%q is neither a header's name nor one of %q", c.subject, subjects)
	case !isPresence && textOps[c.op] == nil && orderOps[c.op] == nil:
		return c, l.errorf("unknown comparison %q: see doc.go", c.op)
	case isPresence != (c.value == ""):
		return c, l.errorf("absent and present take no value, and other comparisons need one")
	case orderOps[c.op] != nil && !isQuantity:
		return c, l.errorf("%q is neither a number nor a time", c.value)
	}
	return c, nil
}

func quantity(text string) (int64, bool) {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return n, true
	}
	d, err := time.ParseDuration(text)
	return int64(d), err == nil
}

func (c check) holds(f facts) bool {
	got, present := f.get(c.subject)
	if want, ok := presences[c.op]; ok {
		return present == want
	}
	if compare, ok := orderOps[c.op]; ok {
		n, isQuantity := quantity(got)
		limit, _ := quantity(c.value)
		return isQuantity && compare(n, limit)
	}
	want := f.expand(c.value)
	return want != "" && textOps[c.op](got, want) // an echo of nothing proves nothing
}

func (c check) verify(f facts) error {
	if c.holds(f) {
		return nil
	}
	got, present := f.get(c.subject)
	if !present {
		return c.errorf("%s: but %s is absent", c.text, c.subject)
	}
	return c.errorf("%s: but %s is %.200q", c.text, c.subject, got)
}
