package sim

import (
	"flag"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

var (
	firstSeed = flag.Uint64("first", 1, "the first seed")
	seedCount = flag.Uint64("seeds", 200, "how many seeds to run")
	timeLimit = flag.Duration("for", 0, "stop after this long, if seeds are left")
	oneSeed   = flag.Uint64("seed", 0, "run this seed alone; with -v, print its whole trace")
	only      = flag.String("promise", "", "report violations of this promise alone")
)

func run(t *testing.T, seed uint64, tracing bool) (j *journal) {
	defer func() {
		if j == nil {
			t.Logf("seed %d did not end", seed)
		}
	}()
	var result *journal
	synctest.Test(t, func(*testing.T) { result = simulate(seed, tracing) })
	return result
}

// firstViolation returns the first violation that is to be reported.
func firstViolation(j *journal) (violation, bool) {
	for _, v := range j.violations {
		if *only == "" || *only == string(v.promise) {
			return v, true
		}
	}
	return violation{}, false
}

func TestSeeds(t *testing.T) {
	if *only != "" && !slices.Contains(promises, promise(*only)) {
		t.Fatalf("-promise is %q, which is not one of %v", *only, promises)
	}
	first, count := *firstSeed, *seedCount
	if *oneSeed != 0 {
		first, count = *oneSeed, 1
		if testing.Verbose() {
			t.Log("\n" + run(t, first, true).trace())
		}
	}
	start, seen := time.Now(), map[string]int{}
	seed := first
	for ; seed-first < count && (*timeLimit == 0 || time.Since(start) < *timeLimit); seed++ {
		j := run(t, seed, false)
		if v, broken := firstViolation(j); broken {
			j = run(t, seed, true)
			traced, _ := firstViolation(j)
			t.Fatalf("seed %d breaks %s\n%sto replay it: go test ./tests/sim -run Seeds -seed %d -v", seed, v.promise, j.excerpt(traced), seed)
		}
		for what, n := range j.seen {
			seen[what] += n
		}
	}

	var totals []string
	for _, what := range slices.Sorted(maps.Keys(seen)) {
		totals = append(totals, fmt.Sprint(what, " ", seen[what]))
	}
	t.Logf("%d seeds from %d in %v, with no violation: %s", seed-first, first, time.Since(start).Round(time.Second/10), strings.Join(totals, ", "))
	if seed-first >= 200 {
		checkCoverage(t, seen)
	}
}

// checkCoverage fails if a fault never struck or a checker never applied.
func checkCoverage(t *testing.T, seen map[string]int) {
	want := []string{"expired item deleted", "shared call"}
	for _, f := range faults {
		if f.fault != oldRead { // regen makes no read that it could strike
			want = append(want, string(f.fault))
		}
	}
	for _, t := range traits {
		want = append(want, string(t))
	}
	for _, p := range promises {
		want = append(want, string(p))
	}
	for _, what := range want {
		if seen[what] == 0 {
			t.Errorf("no seed reached %q", what)
		}
	}
}

// The race detector also shuffles the runtime's queue of goroutines, so this is
// a harder test with -race.
func TestASeedReplaysExactly(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	traces := map[string]bool{}
	for i := range max(*seedCount/10, 2) {
		seed := *firstSeed + i
		var want []string
		for _, procs := range []int{1, 2, 8} {
			runtime.GOMAXPROCS(procs)
			got := strings.Split(run(t, seed, true).trace(), "\n")
			if want == nil {
				want = got
			}
			if !slices.Equal(got, want) {
				at := 0
				for got[at] == want[at] {
					at++
				}
				t.Fatalf("seed %d with GOMAXPROCS=%d, after\n%s\nwent on\n%s\nand not\n%s", seed, procs, strings.Join(want[max(at-10, 0):at], "\n"), got[at], want[at])
			}
		}
		if trace := strings.Join(want, "\n"); traces[trace] {
			t.Fatalf("seed %d has the trace of another", seed)
		} else {
			traces[trace] = true
		}
	}
}
