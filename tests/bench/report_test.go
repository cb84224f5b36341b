//go:build bench

package bench

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/dustin/go-humanize"

	"github.com/regen/regen/tests/internal/proc"
)

var (
	quick  = flag.Bool("quick", false, "run just long enough to show that the harness works")
	update = flag.Bool("update", false, "write the figures and the chart into docs/")
)

const (
	page      = "../../docs/performance.md"
	chartFile = "../../docs/performance.svg"
	barsFile  = "testdata/chart.json" // lets one test redraw the whole chart
)

func TestMain(m *testing.M) {
	flag.Parse()
	if *quick && *update {
		fmt.Fprintln(os.Stderr, "the figures of a -quick run mean nothing: leave out -update")
		os.Exit(2)
	}
	os.Exit(proc.Main(m))
}

// sized picks a size for this run.
func sized[T any](full, small T) T {
	if *quick {
		return small
	}
	return full
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A section is the Markdown and the chart's panels that one test makes.
type section struct {
	strings.Builder
	panels []panel
}

func (s *section) table(headings ...string) {
	s.WriteString("\n")
	s.row(headings...)
	s.WriteString(strings.Repeat("|---", len(headings)) + "|\n")
}

func (s *section) row(cells ...string) { s.WriteString("| " + strings.Join(cells, " | ") + " |\n") }

func (s *section) note(format string, args ...any) { fmt.Fprintf(s, "\n"+format+"\n", args...) }

// noteLoad says how busy the machine was, which every timed figure depends on.
func (s *section) noteLoad(before string) {
	s.note("Load average: %s before, %s after.", before, loadAverage())
}

func loadAverage() string {
	text, _ := os.ReadFile("/proc/loadavg")
	minute, _, _ := strings.Cut(string(text), " ")
	return minute
}

// report prints the section. With -update, it also replaces what is between
// the test's two markers in the docs, and redraws the chart.
func (s *section) report(t *testing.T) {
	t.Helper()
	fmt.Println(s.String())
	if !*update || t.Failed() {
		return
	}
	text, err := os.ReadFile(page)
	check(t, err)
	begin, end := "<!-- "+t.Name()+" -->", "<!-- end -->"
	before, rest, _ := strings.Cut(string(text), begin)
	_, after, found := strings.Cut(rest, end)
	if !found {
		t.Fatalf("%s has no %s ... %s", page, begin, end)
	}
	check(t, os.WriteFile(page, []byte(before+begin+"\n"+s.String()+"\n"+end+after), 0o600))

	if len(s.panels) == 0 {
		return
	}
	panels := map[string][]panel{}
	if text, err = os.ReadFile(barsFile); !errors.Is(err, fs.ErrNotExist) {
		check(t, errors.Join(err, json.Unmarshal(text, &panels)))
	}
	panels[t.Name()] = s.panels
	text, err = json.MarshalIndent(panels, "", "  ")
	check(t, err)
	check(t, os.WriteFile(barsFile, append(text, '\n'), 0o600))
	check(t, os.WriteFile(chartFile, drawChart(slices.Concat(panels["TestHits"], panels["TestCost"], panels["TestColdStart"])), 0o600))
}

// samples are repeated measurements of one thing.
type samples []float64

func (s samples) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// String gives the median and the range.
func (s samples) String() string {
	return fmt.Sprintf("%s (%s to %s)", number(s.median()), number(slices.Min(s)), number(slices.Max(s)))
}

// over returns the ratios of samples that were taken side by side.
func (s samples) over(other samples) (ratios samples) {
	for i := range s {
		ratios = append(ratios, s[i]/other[i])
	}
	return ratios
}

// number rounds to three significant digits.
func number(x float64) string {
	rounded, _ := strconv.ParseFloat(fmt.Sprintf("%.3g", x), 64)
	return humanize.Commaf(rounded)
}

func atMost(got, target float64) string  { return verdict("at most", target, got <= target) }
func atLeast(got, target float64) string { return verdict("at least", target, got >= target) }

func verdict(bound string, target float64, met bool) string {
	text := bound + " " + number(math.Round(target*100)/100)
	if met {
		return text + ": met"
	}
	return text + ": **missed**"
}
