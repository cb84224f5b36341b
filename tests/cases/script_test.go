package cases

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
)

// A script is one variant of a file, ready to play.
type script struct {
	variant  string
	settings string // regen.yaml
	steps    []step
}

// A step is what one command does.
type step func(*run)

// parse returns a script for each variant of a file.
func parse(file, text string) ([]script, error) {
	all, err := readCommands(file, text)
	if err != nil {
		return nil, err
	}
	variants := []variant{{}}
	var commands []command
	for _, c := range all {
		if word, _ := c.split(); word != "each" {
			commands = append(commands, c)
		} else if variants, err = multiply(variants, c); err != nil {
			return nil, err
		}
	}

	scripts := make([]script, len(variants))
	for i, v := range variants {
		if scripts[i], err = compile(file, commands, v); err != nil {
			return nil, err
		}
	}
	return scripts, nil
}

func compile(file string, commands []command, v variant) (script, error) {
	name := strings.NewReplacer("/", "_", "# ", "").Replace(strings.Join(v.names, ","))
	s := script{variant: cmp.Or(name, "only")}
	asserts := false
	for _, c := range commands {
		c, err := v.apply(c)
		switch {
		case err != nil:
			return s, err
		case c.blank() && len(c.block) == 0:
		case c.text == "settings" && (len(s.steps) > 0 || s.settings != ""):
			return s, c.errorf("settings come once, before other commands")
		case c.text == "settings":
			s.settings = outdent(c.block)
		default:
			next, err := parseStep(c)
			if err != nil {
				return s, err
			}
			s.steps = append(s.steps, next)
			asserts = asserts || c.asserts()
		}
	}
	if !asserts {
		return s, fmt.Errorf("%s asserts nothing: add expect, asked or writes", file)
	}
	return s, nil
}

func outdent(block []line) string {
	var text strings.Builder
	for _, l := range block {
		fmt.Fprintln(&text, strings.TrimPrefix(l.indent, block[0].indent)+l.text)
	}
	return text.String()
}

func (c command) asserts() bool {
	for _, l := range c.block {
		if word, _ := l.split(); word == "expect" {
			return true
		}
	}
	word, _ := c.split()
	return word == "asked" || word == "writes"
}

var method = regexp.MustCompile(`^(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|PURGE|PURGEKEYS|BAN)$`)

func parseStep(c command) (step, error) {
	word, rest := c.split()
	switch {
	case method.MatchString(word):
		return parseVisit(c)
	case word == "origin":
		return parseAnswer(c)
	case word == "asked":
		return parseAsked(c)
	}

	parseLine, ok := oneLiners[word]
	switch {
	case !ok:
		return nil, c.errorf("unknown command %q: see doc.go", word)
	case len(c.block) > 0:
		return nil, c.block[0].errorf("%s takes no indented lines", word)
	}
	return parseLine(c.line, rest)
}
