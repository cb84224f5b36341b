//go:build mutants

package mutants

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
)

var seeds = flag.String("seeds", "2000", "how many seeds a mutant must pass to survive")

func TestMutantsAreCaught(t *testing.T) {
	for _, m := range mutants {
		t.Run(m.name, func(t *testing.T) {
			t.Parallel()
			sim := exec.CommandContext(t.Context(), "go", "test", "-overlay", m.overlay(t), "-vet=off", "-count=1",
				"./tests/sim", "-failfast", "-run", "^Test(Schedules|Seeds)$", "-seeds", *seeds, "-promise", m.breaks,
				fmt.Sprint("-rollouts=", m.rollouts), fmt.Sprint("-payments=", m.payments))
			sim.Dir = root
			out, err := sim.CombinedOutput()

			// Only a checker's verdict counts: a mutant that does not compile fails too.
			verdict := regexp.MustCompile(`(seed \d+|the schedule) breaks ` + m.breaks).Find(out)
			switch {
			case err == nil:
				t.Errorf("the mutant survived %s seeds", *seeds)
			case verdict == nil:
				t.Errorf("the simulation failed with no violation of %s: %v\n%s", m.breaks, err, out)
			default:
				t.Logf("%s", verdict)
			}
		})
	}
}

// overlay returns a file for the go command's -overlay flag.
func (m mutant) overlay(t *testing.T) string {
	dir := t.TempDir()
	write := func(name string, data []byte) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	original, text := m.apply(t)
	overlay, err := json.Marshal(map[string]any{"Replace": map[string]string{original: write("mutant.go", []byte(text))}})
	if err != nil {
		t.Fatal(err)
	}
	return write("overlay.json", overlay)
}
