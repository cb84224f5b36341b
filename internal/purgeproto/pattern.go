package purgeproto

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/regen/regen/internal/urllist"
	"github.com/regen/regen/isr"
)

// The shapes that a pattern's spellings may have.
var (
	everything = shape(`<?~>?`)
	// A tag may have on either side what parts it from its neighbours.
	oneTag = shape(`<?(?:~?[, ]|!)?([^<>~!, ](?:[^<>~!,]*[^<>~!, ])?)(?:[, ]~?|!)?>?`)
	// A path ends where the URL does, or where its query starts.
	onePath   = shape(`<?(/[^<>~!?]*)(?:>|\?[^<>~!]*~?>?)`)
	onePrefix = shape(`<?((?:/[^<>~!?]*)?/)(?:~>?)?`)
	oneHost   = shape(`<?([^<>~!/ ]+)>?`)
)

// shape compiles an expression in which < > ~ and ! stand for the four signs.
func shape(expr string) *regexp.Regexp {
	signs := strings.NewReplacer("<", start, ">", end, "~", anything, "!", boundary)
	return regexp.MustCompile("^" + signs.Replace(expr) + "$")
}

// tagPattern reads a list of tags, such as (^|,)(a|b)(,|$). Each is taken whole,
// even where the pattern would match it inside another.
func tagPattern(pattern string) (isr.Purge, error) {
	names, all, err := read(pattern, "a list of tags, such as a|b", oneTag)
	return isr.Purge{Tags: names[oneTag], All: all}, err
}

// urlPattern reads paths and prefixes. It takes the pattern to start where the path does.
// ^/about$ and ^/about(\?.*)?$ are a path; ^/blog/, /blog/.* and ^/blog(/.*)?$ are a prefix.
// ^/blog and \.css$ are neither.
func urlPattern(pattern string) (isr.Purge, error) {
	names, all, err := read(pattern, "a path such as ^/about$, or a prefix of whole segments such as ^/blog/.*", onePath, onePrefix)
	if all || slices.Contains(names[onePrefix], "/") {
		return isr.Purge{All: true}, nil
	}
	return isr.Purge{Paths: names[onePath], Prefixes: names[onePrefix]}, err
}

// hostPattern reads a list of hosts. It returns nil for any host.
func hostPattern(pattern string) ([]string, error) {
	names, _, err := read(pattern, "a list of hosts, such as ^(a.example|b.example)$", oneHost)
	return names[oneHost], err
}

// read returns the distinct names in a pattern by their shape, or that it matches all.
// It is an error if any part of the pattern has none of the shapes.
func read(pattern, wanted string, shapes ...*regexp.Regexp) (names map[*regexp.Regexp][]string, all bool, err error) {
	refusal := fmt.Errorf("the pattern %.80q is not %s", pattern, wanted)
	spellings, err := spell(pattern)
	if err != nil {
		return nil, false, fmt.Errorf("%w: %w", refusal, err)
	}
	if slices.ContainsFunc(spellings, everything.MatchString) {
		return nil, true, nil
	}
	names = map[*regexp.Regexp][]string{}
	for _, s := range spellings {
		i := slices.IndexFunc(shapes, func(shape *regexp.Regexp) bool { return shape.MatchString(s) })
		switch {
		case i < 0 && len(spellings) > 1:
			return nil, false, fmt.Errorf("%w: it matches %.80q", refusal, asWritten.Replace(s))
		case i < 0:
			return nil, false, refusal
		}
		names[shapes[i]] = append(names[shapes[i]], shapes[i].FindStringSubmatch(s)[1])
	}
	for shape := range names {
		names[shape] = urllist.Distinct(names[shape])
	}
	return names, false, nil
}
