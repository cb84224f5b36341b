package webhook

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/regen/regen/internal/urllist"
)

// A field is a dotted path into a JSON value, as "entry.tags.name".
type field string

// values returns the non-empty scalars at f. A number selects one element of
// an array; any other step applies to every element.
func (f field) values(v any) []string {
	step, rest, _ := strings.Cut(string(f), ".")
	switch v := v.(type) {
	case []any:
		if i, err := strconv.Atoi(step); err == nil && i >= 0 && i < len(v) {
			return field(rest).values(v[i])
		}
		var all []string
		for _, element := range v {
			all = append(all, f.values(element)...)
		}
		return all
	case map[string]any:
		if f != "" {
			return field(rest).values(v[step])
		}
	case string, json.Number, bool:
		if text := strings.TrimSpace(fmt.Sprint(v)); f == "" && text != "" {
			return []string{text}
		}
	}
	return nil
}

// A condition holds when its field has one of its values.
type condition struct {
	field  field
	values []string
}

func conditions(when map[string][]string) []condition {
	var all []condition
	for _, name := range slices.Sorted(maps.Keys(when)) {
		all = append(all, condition{field(name), when[name]})
	}
	return all
}

func (c condition) holds(payload any) bool {
	return slices.ContainsFunc(c.field.values(payload), func(v string) bool { return slices.Contains(c.values, v) })
}

// A template is text with fields in braces.
type template struct {
	source string
	text   []string // around the fields, so one more than them
	fields []field
	escape escapeFunc
}

// An escapeFunc makes a payload's value fit its place, or returns "" if it cannot.
type escapeFunc func(value string) string

var placeholder = regexp.MustCompile(`\{\s*([^{}.\s]+(?:\.[^{}.\s]+)*)\s*\}`)

func parseTemplate(source string, escape escapeFunc) (template, error) {
	t := template{source: source, text: placeholder.Split(source, -1), escape: escape}
	for _, match := range placeholder.FindAllStringSubmatch(source, -1) {
		t.fields = append(t.fields, field(match[1]))
	}
	around := strings.Join(t.text, "")
	if strings.ContainsAny(around, "{}") || strings.Contains(source, "${") {
		return t, fmt.Errorf("template %q: write a field of the payload in single braces, as {entry.slug}", source)
	}
	if around == "" && len(t.fields) == 1 {
		t.escape = plainValue // the payload holds the whole path or URL
	}
	return t, nil
}

func parseTemplates(sources []string, escape escapeFunc) ([]template, error) {
	templates := make([]template, len(sources))
	for i, source := range sources {
		if strings.TrimSpace(source) == "" {
			return nil, fmt.Errorf("template %q is empty: remove it", source)
		}
		var err error
		if templates[i], err = parseTemplate(source, escape); err != nil {
			return nil, err
		}
	}
	return templates, nil
}

// checkLiteral refuses a path or a prefix that is written as a pattern, which no delivery could purge.
func checkLiteral(paths, prefixes []template) error {
	for i, t := range slices.Concat(paths, prefixes) {
		text := strings.TrimSpace(strings.Join(t.text, "x"))
		pattern := strings.HasSuffix(text, "*") || strings.Contains(text, "/*/") || strings.Contains(text, "/**/")
		if bare := strings.TrimRight(text, "*"); i >= len(paths) { // a prefix may end in /*
			pattern = strings.Contains(bare, "*") || bare != text && !strings.HasSuffix(bare, "/")
		}
		if pattern {
			before, _, _ := strings.Cut(t.source, "*")
			folder := cmp.Or(before[:max(strings.LastIndex(before, "/"), 0)], "/")
			return fmt.Errorf("%q is not a pattern: to purge all that is below a path, write prefixes: [%q]; a real * is %%2A", t.source, folder)
		}
	}
	return nil
}

func plainValue(value string) string { return value }

// asBrowsersSend undoes escapes that would name another page than visitors ask for.
var asBrowsersSend = strings.NewReplacer("%21", "!", "%27", "'", "%28", "(", "%29", ")", "%2C", ",", "%3B", ";")

// pathValue keeps a value within its place in a path. It may span segments, as
// the slug "docs/intro" does, but cannot start a query or climb out. A slug
// that is percent-encoded already, as WordPress's are, is not encoded twice.
func pathValue(value string) string {
	var segments []string
	for segment := range strings.FieldsFuncSeq(value, func(r rune) bool { return r == '/' }) {
		if plain, err := url.PathUnescape(segment); err == nil {
			segment = plain
		}
		if segment == "." || segment == ".." {
			return ""
		}
		segments = append(segments, asBrowsersSend.Replace(url.PathEscape(segment)))
	}
	return strings.Join(segments, "/")
}

// An expansion fills templates from one payload.
type expansion struct {
	payload any
	count   int // targets so far; work stops once it passes maxTargets
	skipped []string
}

// expand returns the distinct results of the templates, in order.
func (e *expansion) expand(templates ...template) []string {
	var targets []string
	for _, t := range templates {
		targets = append(targets, e.fill(t)...)
	}
	targets = urllist.Distinct(targets)
	e.count += len(targets)
	return targets
}

// fill returns t with every combination of its fields' values. A field with no
// value gives nothing: "/blog/{slug}" must never become the prefix "/blog/".
func (e *expansion) fill(t template) []string {
	results := []string{t.text[0]}
	for i, f := range t.fields {
		var values []string
		for _, v := range f.values(e.payload) {
			if v = t.escape(v); v != "" {
				values = append(values, v)
			}
		}
		if values = urllist.Distinct(values); len(values) == 0 {
			e.skipped = append(e.skipped, fmt.Sprintf("%s: the payload has no usable %s", t.source, f))
			return nil
		}
		if len(results)*len(values) > maxTargets {
			e.count += maxTargets + 1
			return nil
		}
		var longer []string
		for _, start := range results {
			for _, v := range values {
				longer = append(longer, start+v+t.text[i+1])
			}
		}
		results = longer
	}
	return results
}
