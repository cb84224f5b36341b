package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/spf13/cobra"
)

// An output prints a command's result, for people or as JSON. Paths, tags and
// errors come from visitors and origins, so all that it prints for people goes
// through printable.
type output struct {
	cmd  *cobra.Command
	json bool

	table *tabwriter.Writer // during show
}

// newOutput gives cmd the flag --json.
func newOutput(cmd *cobra.Command) *output {
	out := &output{cmd: cmd}
	cmd.Flags().BoolVar(&out.json, "json", false, "print JSON")
	return out
}

// show prints v as JSON if that was asked for. Otherwise it calls describe,
// which may use linef and row.
func (o *output) show(v any, describe func()) error {
	var text strings.Builder
	if o.json {
		enc := json.NewEncoder(&text)
		enc.SetIndent("", "  ")
		enc.SetEscapeHTML(false)
		if err := enc.Encode(v); err != nil {
			return err
		}
		_, err := io.WriteString(o.cmd.OutOrStdout(), printableJSON(text.String()))
		return err
	}
	o.table = tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	describe()
	if err := o.table.Flush(); err != nil {
		return err
	}
	_, err := io.WriteString(o.cmd.OutOrStdout(), text.String())
	return err
}

// linef prints a line, which ends the table above it.
func (o *output) linef(format string, args ...any) { o.row(fmt.Sprintf(format, args...)) }

// row prints cells in line with those of the rows around it.
func (o *output) row(cells ...any) {
	text := make([]string, len(cells))
	for i, cell := range cells {
		text[i] = printable(fmt.Sprint(cell))
	}
	fmt.Fprintln(o.table, strings.Join(text, "\t"))
}

// field prints a named value, unless it is empty.
func (o *output) field(name, value string) {
	if value != "" {
		o.row(name, value)
	}
}

// printable escapes what a terminal would act on rather than show: control
// characters, overrides of direction, and bytes that are not UTF-8.
func printable(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(s[:size])
		} else {
			quoted := strconv.QuoteToASCII(s[:size])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[size:]
	}
	return b.String()
}

// printableJSON escapes what an encoder leaves for a terminal to act on, such as
// the controls above ASCII. Those stand only in strings, so the meaning is kept.
func printableJSON(s string) string {
	var b strings.Builder
	for _, r := range s {
		if r == '\n' || unicode.IsGraphic(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String()
}

// count returns n with its noun, as in "1 page" and "2 pages".
func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// span writes a number of seconds in the largest unit that there are two of.
func span(seconds float64) string {
	for _, unit := range []struct {
		name    string
		seconds float64
	}{{"d", 86400}, {"h", 3600}, {"m", 60}, {"s", 1}} {
		if n := seconds / unit.seconds; n >= 2 {
			return strings.TrimSuffix(fmt.Sprintf("%.1f", n), ".0") + unit.name
		}
	}
	return time.Duration(seconds * float64(time.Second)).Round(time.Millisecond).String()
}

// moment writes t in local time, and the zero time as nothing.
func moment(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.Local().Format("2006-01-02 15:04:05 MST")
}

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }
