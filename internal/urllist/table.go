package urllist

import (
	"encoding/csv"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/regen/regen/internal/barehost"
)

var (
	// heading matches the English titles that exports give to a column of pages.
	heading = regexp.MustCompile(`(?i)^((top|landing) pages?|(page[ _])?(urls?|paths?)|pages?|address|loc|links?|permalink)( (and|\+) .*)?$`)
	// pageStart tells a URL or a path from a label, a date or a number.
	pageStart = regexp.MustCompile(`(?i)^["'<“]?(https?://|/($|\S))`)
	figure    = regexp.MustCompile(`^[-+$€£]?[\d.,:\p{Zs}]+%?$`)
	slug      = regexp.MustCompile(`^\p{Ll}\S*$`)
	// total matches the label of a spreadsheet's last row.
	total = regexp.MustCompile(`(?i)^((grand )?totals?|sum):?$`)
)

// plainlyPage is false of a bare host, and of a source and its medium: "www.example.org / referral".
func plainlyPage(cell string) bool {
	return strings.Contains(cell, "/") && !strings.Contains(cell, " / ") && pageStart.MatchString(barehost.WithScheme(cell))
}

// A table says where the pages are in an export.
type table struct {
	separator rune
	column    int
	start     int // the index of the first line below its header
	width     int // of that header, or 0 if it has none

	named   bool // the header says that these are pages
	aligned bool // and has as many cells as the row below it
	pages   int  // how many rows of the sample have one there
}

// findTable returns the likeliest column of pages, or nil if the lines are a plain list.
// Headings come in every language, so they only settle a tie, or vouch for names with no slash.
func findTable(lines []line) (*table, error) {
	const sampled = 200
	lines = lines[:min(len(lines), sampled)]
	var tables []*table
	var figures bool
	for _, separator := range "\t,;|" {
		rows, width := make([][]string, len(lines)), 0
		for i, l := range lines {
			// An indent or a comment makes no table.
			if rows[i] = []string{trim(comment.ReplaceAllString(l.text, ""))}; strings.ContainsRune(rows[i][0], separator) {
				rows[i] = splitRow(l.text, separator)
			}
			width = max(width, len(rows[i]))
		}
		for column := range min(width, sampled) {
			if t := measure(rows, separator, column); t != nil {
				tables = append(tables, t)
			}
		}
		figures = figures || len(rows) > 1 && !slices.ContainsFunc(rows, isNotFigures)
	}
	slices.SortStableFunc(tables, func(a, b *table) int { return slices.Compare(b.rank(), a.rank()) })

	switch {
	case len(tables) == 0 && figures:
		return nil, fmt.Errorf("line %d: %.80q may be a page, or a page and its figures: put a header row above a table, or quotes around each page", lines[0].number, lines[0].text)
	case len(tables) == 0:
		return nil, nil
	}
	best := tables[0]
	for _, t := range tables[1:] {
		if !best.named && t.separator == best.separator && 2*t.pages > best.pages {
			return nil, fmt.Errorf(`columns %d and %d both hold pages: give the right one the heading "URL"`, best.column+1, t.column+1)
		}
	}
	return best, nil
}

// measure returns what one column would be like as that of the pages, or nil if it can't be.
func measure(rows [][]string, separator rune, column int) *table {
	t := &table{separator: separator, column: column}
	var first []string // that has a page
	for i, row := range rows {
		switch {
		case t.hasPage(row):
			if t.pages++; first == nil {
				first = row
			}
		case t.named || len(row) < 2 || column >= len(row) || slices.ContainsFunc(row, plainlyPage):
		case t.pages == 0 && t.width == 0,
			// What came before was a title, which may have had the site's URL.
			t.pages <= 1 && heading.MatchString(row[column]) && !slices.ContainsFunc(row, figure.MatchString):
			*t = table{
				separator: separator, column: column, start: i + 1, width: len(row),
				named: heading.MatchString(row[column]), aligned: i+1 < len(rows) && len(rows[i+1]) == len(row),
			}
			first = nil
		}
	}
	// With no header, a line that starts with a page may all be that page.
	if t.named || len(first) > 1 && (t.width > 0 || separator == '\t' || !plainlyPage(first[0])) {
		return t
	}
	return nil
}

func (t *table) hasPage(row []string) bool {
	return t.column < len(row) && (plainlyPage(row[t.column]) || t.named && len(row) == t.width && slug.MatchString(row[t.column]))
}

func (t *table) rank() []int {
	one := map[bool]int{true: 1}
	return []int{min(t.pages, 1), one[t.named], one[t.aligned], t.width, t.pages}
}

// isNotFigures reports whether a row is anything but a path and then several numbers.
func isNotFigures(row []string) bool {
	return len(row) < 3 || strings.Contains(row[0], "?") || slices.ContainsFunc(row[1:], func(cell string) bool { return !figure.MatchString(cell) })
}

var errNoPage = errors.New("no page")

// pick returns the entry in a row, or "" if it has none. One such as "(not set)" is errNoPage.
func (t *table) pick(text string) (string, error) {
	row := splitRow(text, t.separator)
	switch {
	case t.column >= len(row) && slices.ContainsFunc(row, plainlyPage):
		return "", fmt.Errorf("the row has no column %d, where the others have their URLs", t.column+1)
	case t.column >= len(row):
		return "", errNoPage
	case row[t.column] == "", total.MatchString(row[t.column]):
		return "", nil
	case t.pages > 0 && !t.hasPage(row):
		return "", errNoPage
	}
	return row[t.column], nil
}

// splitRow returns a row's trimmed cells.
func splitRow(text string, separator rune) []string {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.LazyQuotes, r.TrimLeadingSpace = separator, true, separator != '\t'
	cells, _ := r.Read() // with lazy quotes, only an empty line fails
	for i, cell := range cells {
		cells[i] = trim(cell)
	}
	return cells
}
