package purgeproto

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"
)

// The signs that stand in a spelling for what is not text. No text has one.
const (
	start    = "\x01"
	end      = "\x02"
	anything = "\x03"
	boundary = "\x04"
)

var asWritten = strings.NewReplacer(start, "^", end, "$", anything, ".*", boundary, `\b`)

const (
	// maxPattern is eight times what senders keep to, for the sake of Varnish's 8 KiB.
	maxPattern = 64 << 10
	// maxDepth bounds how often the parser goes over the same alternatives.
	maxDepth = 16
	// maxWork bounds the bytes of all the spellings that are made on the way, each counted as 16 more.
	maxWork = 4 << 20
)

var (
	// flags can make a short pattern slow to parse, and none has a meaning here.
	flags = regexp.MustCompile(`\(\?[^:]`)
	// Most senders don't escape the dot in a name, such as config:system.site or index.php.
	escapeOrDot = regexp.MustCompile(`\\.|\.[\pL\pN_]`)

	errEndless = errors.New("it matches too much to be listed")
)

// spell lists all that a pattern matches: (a|b)/.*$ is "a/.*$" and "b/.*$", with signs for ".*" and "$".
func spell(pattern string) ([]string, error) {
	switch {
	case len(pattern) > maxPattern:
		return nil, fmt.Errorf("it is %d bytes long, and the limit is %d", len(pattern), maxPattern)
	case pattern == "":
		return nil, errors.New("it is empty")
	case flags.MatchString(pattern):
		return nil, errors.New("it has flags, a named group or a look-around")
	case depth(pattern) > maxDepth:
		return nil, fmt.Errorf("its groups are nested more than %d deep", maxDepth)
	}
	pattern = escapeOrDot.ReplaceAllStringFunc(pattern, func(s string) string { return `\` + strings.TrimPrefix(s, `\`) })
	re, err := syntax.Parse(pattern, syntax.Perl&^syntax.UnicodeGroups)
	if bad, ok := errors.AsType[*syntax.Error](err); ok {
		return nil, errors.New(bad.Code.String()) // without the whole pattern
	}
	s := speller{work: maxWork}
	if spellings := s.spell(re); s.err == nil && len(spellings) > 0 {
		return spellings, nil
	}
	s.fail(errors.New("it matches nothing"))
	return nil, s.err
}

func depth(pattern string) (deepest int) {
	open := 0
	for _, c := range escapeOrDot.ReplaceAllString(pattern, "") {
		switch c {
		case '(':
			open++
		case ')':
			open = max(open-1, 0)
		}
		deepest = max(deepest, open)
	}
	return deepest
}

type speller struct {
	work int // that is left
	err  error
}

func (s *speller) spell(re *syntax.Regexp) []string {
	if s.err != nil {
		return nil
	}
	switch re.Op {
	case syntax.OpEmptyMatch:
		return []string{""}
	case syntax.OpBeginText:
		return []string{start}
	case syntax.OpEndText:
		return []string{end}
	case syntax.OpWordBoundary:
		return []string{boundary}
	case syntax.OpLiteral:
		return s.literal(re)
	case syntax.OpCharClass:
		return s.class(re.Rune)
	case syntax.OpCapture:
		return s.spell(re.Sub[0])
	case syntax.OpQuest:
		return append(s.spell(re.Sub[0]), "")
	case syntax.OpStar, syntax.OpPlus:
		if re.Sub[0].Op == syntax.OpAnyCharNotNL {
			return []string{anything}
		}
	case syntax.OpAlternate:
		var all []string
		for _, sub := range re.Sub {
			all = append(all, s.spell(sub)...)
		}
		s.spend(16 * len(all))
		return all
	case syntax.OpConcat:
		all := []string{""}
		for _, sub := range re.Sub {
			all = s.join(all, s.spell(sub))
		}
		return all
	}
	return s.fail(errEndless)
}

func (s *speller) literal(re *syntax.Regexp) []string {
	if re.Flags&syntax.FoldCase == 0 {
		return []string{s.text(re.Rune...)}
	}
	all := []string{""} // the parser has made this of a|A
	for _, r := range re.Rune {
		all = s.join(all, []string{s.text(r), s.text(unicode.SimpleFold(r))})
	}
	return all
}

// class lists a set of characters, as the parser makes of p-1|p-2.
func (s *speller) class(ranges []rune) (all []string) {
	for pair := range slices.Chunk(ranges, 2) {
		for r := pair[0]; r <= pair[1] && s.spend(0); r++ {
			all = append(all, s.text(r))
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// text makes all of \s one space, and refuses other control characters.
func (s *speller) text(runes ...rune) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune("\t\n\f\r", r) {
			return ' '
		}
		if unicode.IsControl(r) {
			s.fail(errEndless)
		}
		return r
	}, string(runes))
}

func (s *speller) join(heads, tails []string) (all []string) {
	for _, head := range heads {
		for _, tail := range tails {
			if !s.spend(len(head) + len(tail)) {
				return nil
			}
			all = append(all, head+tail)
		}
	}
	return all
}

func (s *speller) spend(size int) (ok bool) {
	if s.work -= 16 + size; s.work < 0 {
		s.fail(errEndless)
	}
	return s.err == nil
}

func (s *speller) fail(err error) []string {
	if s.err == nil {
		s.err = err
	}
	return nil
}
