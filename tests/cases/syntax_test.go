package cases

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// A line is one line of a script.
type line struct {
	at     string // file:number
	indent string
	text   string
}

func (l line) errorf(format string, args ...any) error {
	return fmt.Errorf("%s: %w", l.at, fmt.Errorf(format, args...))
}

// split returns the first word and the rest.
func (l line) split() (word, rest string) { return cutWord(l.text) }

// field reads the line as a header field, if it is one.
func (l line) field() (name, value string, ok bool) {
	word, value := l.split()
	name, ok = strings.CutSuffix(word, ":")
	return name, value, ok
}

func cutWord(s string) (word, rest string) {
	word, rest, _ = strings.Cut(s, " ")
	return word, strings.TrimSpace(rest)
}

// A command is a line at the margin, and those indented below it.
type command struct {
	line
	block []line
}

func readCommands(file, text string) ([]command, error) {
	var commands []command
	for i, raw := range strings.Split(text, "\n") {
		l := line{at: fmt.Sprintf("%s:%d", file, i+1), text: strings.TrimSpace(raw)}
		l.indent = strings.TrimSuffix(raw, strings.TrimLeft(raw, " \t"))
		switch {
		case l.blank():
		case l.indent == "":
			commands = append(commands, command{line: l})
		case len(commands) == 0:
			return nil, l.errorf("this line is indented below no command")
		default:
			last := &commands[len(commands)-1]
			last.block = append(last.block, l)
		}
	}
	return commands, nil
}

func (l line) blank() bool { return l.text == "" || strings.HasPrefix(l.text, "#") }

// A variant is one choice of values for a script's variables.
type variant struct {
	names  []string // of the rows chosen
	values map[string]string
}

// multiply returns each of the variants with each row of an "each" command.
func multiply(variants []variant, each command) ([]variant, error) {
	_, head := each.split()
	head, inline, isInline := strings.Cut(head, "=")
	columns := cells(head)
	var rows [][]string
	if isInline {
		rows = slices.Collect(slices.Chunk(cells(inline), 1))
	}
	for _, l := range each.block {
		rows = append(rows, cells(l.text))
	}
	if len(rows) < 2 {
		return nil, each.errorf("each needs two rows or more; one that starts with # is a comment")
	}

	var product []variant
	for _, v := range variants {
		for _, row := range rows {
			if len(row) != len(columns) {
				return nil, each.errorf("the row %q does not have %d values", row, len(columns))
			}
			values := map[string]string{}
			maps.Copy(values, v.values)
			for i, column := range columns {
				values["$"+column] = row[i]
			}
			product = append(product, variant{append(slices.Clip(v.names), row[0]), values})
		}
	}
	return product, nil
}

func cells(row string) []string {
	cells := strings.Split(row, "|")
	for i := range cells {
		cells[i] = strings.TrimSpace(cells[i])
	}
	return cells
}

var variable = regexp.MustCompile(`\$[a-z]+`)

// apply fills in the variables. A line that becomes a comment is left out.
func (v variant) apply(c command) (_ command, err error) {
	fill := func(l line) line {
		l.text = variable.ReplaceAllStringFunc(l.text, func(name string) string {
			value, ok := v.values[name]
			if !ok {
				err = l.errorf("no each gives %s a value", name)
			}
			return value
		})
		return l
	}
	filled := command{line: fill(c.line)}
	for _, l := range c.block {
		if l = fill(l); !l.blank() {
			filled.block = append(filled.block, l)
		}
	}
	return filled, err
}
