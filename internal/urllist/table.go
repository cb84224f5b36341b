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

	pages   int  // how many rows of the sample plainly have one there
	headed  bool // it has a header
	named   bool // which says that these are pages
	aligned bool // and has as many cells as the first row
}

// findTable returns the likeliest column of pages, or nil if the lines are a plain list.
// Headings come in every language, so they only settle a tie, or vouch for names with no slash.
func findTable(lines []line) (*table, error) {
	const sampled = 200
	lines = lines[:min(len(lines), sampled)]
	var best *table
	var doubt error
	for _, separator := range "\t,;|" {
		rows, width := make([][]string, len(lines)), 0
		for i, l := range lines {
			rows[i] = splitRow(l.text, separator)
			width = max(width, len(rows[i]))
		}
		for column := range min(width, sampled) {
			switch t := measure(rows, separator, column); {
			case t == nil:
			case t.headed || separator == '\t' || column > 0 && !plainlyPage(rows[t.start][0]):
				if best == nil || slices.Compare(t.rank(), best.rank()) > 0 {
					best = t
				}
			case column == 0 && len(rows) > 1 && !slices.ContainsFunc(rows, isNotFigures):
				doubt = fmt.Errorf("line %d: %.80q may be a page, or a page and its figures: put a header row above a table, or quotes around each page", lines[0].number, lines[0].text)
			}
		}
	}
	if best != nil {
		return best, nil
	}
	return nil, doubt
}

// measure returns what one column would be like as that of the pages, or nil if it can't be.
func measure(rows [][]string, separator rune, column int) *table {
	t := &table{separator: separator, column: column}
	hasPage := func(row []string) bool { return column < len(row) && plainlyPage(row[column]) }
	for i, row := range rows {
		switch {
		case hasPage(row):
			if t.pages++; t.pages == 1 && !t.headed {
				t.start = i
			}
		case t.named || len(row) < 2 || column >= len(row) || slices.ContainsFunc(row, plainlyPage):
		// A title above the header may have the site's URL.
		case t.pages == 0 && !t.headed || t.pages <= 1 && heading.MatchString(row[column]):
			t.start, t.pages, t.headed, t.named = i+1, 0, true, heading.MatchString(row[column])
			t.aligned = i+1 < len(rows) && len(rows[i+1]) == len(row)
		}
	}
	if first := slices.IndexFunc(rows[t.start:], hasPage); !t.named && (first < 0 || len(rows[t.start+first]) < 2) {
		return nil
	}
	return t
}

func (t *table) rank() []int {
	one := map[bool]int{true: 1}
	return []int{min(t.pages, 1), one[t.named], one[t.aligned], one[t.headed], t.pages}
}

// isNotFigures reports whether a row is anything but one cell and then numbers.
func isNotFigures(row []string) bool {
	return len(row) < 2 || slices.ContainsFunc(row[1:], func(cell string) bool { return !figure.MatchString(cell) })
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
	case t.pages > 0 && !plainlyPage(row[t.column]):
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
