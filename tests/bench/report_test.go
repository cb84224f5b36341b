//go:build bench

package bench

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/regen/regen/tests/internal/proc"
)

var (
	quick = flag.Bool("quick", false, "run just long enough to show that the harness works")
	out   = flag.String("out", "", "write performance.md, with this run's figures, and its chart into this `directory`")
)

// sections holds what each test has reported, by its name.
var sections = map[string]*section{}

func TestMain(m *testing.M) {
	code := proc.Main(m)
	if *out != "" && !*quick {
		if err := writePage(*out); err != nil {
			fmt.Fprintln(os.Stderr, err)
			code = 1
		}
	}
	os.Exit(code)
}

// writePage puts each section between its test's two markers in the docs' page.
func writePage(dir string) error {
	text, err := os.ReadFile("../../docs/performance.md")
	if err != nil {
		return err
	}
	page := string(text)
	for name, s := range sections {
		begin, end := "<!-- "+name+" -->", "<!-- end -->"
		before, rest, _ := strings.Cut(page, begin)
		_, after, found := strings.Cut(rest, end)
		if !found {
			return fmt.Errorf("docs/performance.md has no %s ... %s", begin, end)
		}
		page = before + begin + "\n" + s.String() + "\n" + end + after
	}
	err = errors.Join(os.MkdirAll(dir, 0o750), os.WriteFile(filepath.Join(dir, "performance.md"), []byte(page), 0o600))

	hits, start, cost := sections["TestHits"], sections["TestColdStart"], sections["TestCost"]
	if err != nil || hits == nil || start == nil || cost == nil {
		return err // a chart is of one whole run
	}
	return os.WriteFile(filepath.Join(dir, "performance.svg"), drawChart(slices.Concat(hits.panels, start.panels, cost.panels)), 0o600)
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

// report prints the section, and keeps it for the page unless its test has failed.
func (s *section) report(t *testing.T) {
	fmt.Println(s.String())
	if !t.Failed() {
		sections[t.Name()] = s
	}
}

// TestMachine says what the figures were taken on.
func TestMachine(t *testing.T) {
	read := func(file, pattern string) string {
		text, err := os.ReadFile(file)
		check(t, err)
		return find(t, pattern, string(text))
	}
	version := func(command ...string) string {
		text, _ := exec.Command(command[0], command[1:]...).CombinedOutput() // wrk fails, having printed it
		return find(t, `(\d+\.\d+\.\d+)`, string(text))
	}
	npm := func(dir, name string) string {
		return read(dir+"/node_modules/"+name+"/package.json", `"version": "(.*?)"`)
	}
	var s section
	s.note("The machine has %d cores of an %s, and runs %s.", runtime.NumCPU(),
		read("/proc/cpuinfo", `(?:model name|CPU part)\s*: (.*)`), read("/etc/os-release", `PRETTY_NAME="(.*)"`))
	s.note("The programs are Go %s, wrk %s, Varnish %s, nginx %s, Node.js %s, Next.js %s and Powertools %s.",
		strings.TrimPrefix(runtime.Version(), "go"), version("wrk", "-v"), version("varnishd", "-V"), version("nginx", "-v"), version("node", "-v"),
		npm(nextExample, "next"), npm("peers", "@aws-lambda-powertools/idempotency"))
	s.report(t)
}
