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
	rollouts  = flag.Bool("rollouts", false, "run each seed's rollout, and nothing else")
	payments  = flag.Bool("payments", false, "run each seed's payments, and nothing else")
)

// A trial is one run of a seed: on an origin that has no builds, or else its
// rollout or its payments.
type trial struct {
	seed              uint64
	rollout, payments bool
}

// trialsOf returns the runs of a seed. A rollout is long, so few have one.
func trialsOf(seed uint64) []trial {
	const oneIn = 13 // shares no factor with the numbers by which a seed picks its kind of rollout
	if *rollouts || *payments {
		return []trial{{seed, *rollouts, *payments}}
	}
	trials := []trial{{seed: seed}, {seed: seed, payments: true}}
	if seed%oneIn == 0 {
		trials = append(trials, trial{seed: seed, rollout: true})
	}
	return trials
}

// String gives the flags that replay the trial.
func (tr trial) String() string {
	switch {
	case tr.rollout:
		return fmt.Sprint("-seed ", tr.seed, " -rollouts")
	case tr.payments:
		return fmt.Sprint("-seed ", tr.seed, " -payments")
	}
	return fmt.Sprint("-seed ", tr.seed)
}

func (tr trial) run(t *testing.T, tracing bool) (j *journal) {
	defer func() {
		if j == nil {
			t.Logf("%v did not end", tr)
		}
	}()
	var result *journal
	synctest.Test(t, func(*testing.T) {
		switch {
		case tr.rollout:
			result = simulateRollout(tr.seed, tracing)
		case tr.payments:
			result = simulatePayments(tr.seed, tracing)
		default:
			result = simulate(tr.seed, tracing)
		}
	})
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

// judge runs a trial, and ends the test if it breaks a promise.
func (tr trial) judge(t *testing.T) *journal {
	j := tr.run(t, false)
	if v, broken := firstViolation(j); broken {
		j = tr.run(t, true)
		traced, _ := firstViolation(j)
		t.Fatalf("seed %d breaks %s\n%sto replay it: go test ./tests/sim -run Seeds %v -v", tr.seed, v.promise, j.excerpt(traced), tr)
	}
	return j
}

func TestSeeds(t *testing.T) {
	if *only != "" && !slices.Contains(promises, promise(*only)) {
		t.Fatalf("-promise is %q, which is not one of %v", *only, promises)
	}
	first, count := *firstSeed, *seedCount
	if *oneSeed != 0 {
		first, count = *oneSeed, 1
		if testing.Verbose() {
			t.Log("\n" + trial{first, *rollouts, *payments}.run(t, true).trace())
		}
	}
	start, seen := time.Now(), map[string]int{}
	seed := first
	for ; seed-first < count && (*timeLimit == 0 || time.Since(start) < *timeLimit); seed++ {
		for _, tr := range trialsOf(seed) {
			for what, n := range tr.judge(t).seen {
				seen[what] += n
			}
		}
	}

	var totals []string
	for _, what := range slices.Sorted(maps.Keys(seen)) {
		totals = append(totals, fmt.Sprint(what, " ", seen[what]))
	}
	t.Logf("%d seeds from %d in %v, with no violation: %s", seed-first, first, time.Since(start).Round(time.Second/10), strings.Join(totals, ", "))
	if seed-first >= 200 && !*rollouts && !*payments {
		checkCoverage(t, seen)
	}
}

// checkCoverage fails if a fault never struck or a checker never applied.
func checkCoverage(t *testing.T, seen map[string]int) {
	want := []string{"expired item deleted", "shared call", "rollback", "comeback", "stale once more"}
	want = append(want, hardPayments...)
	for _, t := range tellings {
		want = append(want, "told by "+t.toldBy)
	}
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
	var trials []trial
	for i := range max(*seedCount/10, 2) {
		trials = append(trials, trialsOf(*firstSeed+i)...)
	}
	for _, tr := range trials {
		var want []string
		for _, procs := range []int{1, 2, 8} {
			runtime.GOMAXPROCS(procs)
			got := strings.Split(tr.run(t, true).trace(), "\n")
			if want == nil {
				want = got
			}
			if !slices.Equal(got, want) {
				at := 0
				for got[at] == want[at] {
					at++
				}
				t.Fatalf("%v with GOMAXPROCS=%d, after\n%s\nwent on\n%s\nand not\n%s", tr, procs, strings.Join(want[max(at-10, 0):at], "\n"), got[at], want[at])
			}
		}
		if trace := strings.Join(want, "\n"); traces[trace] {
			t.Fatalf("%v has the trace of another", tr)
		} else {
			traces[trace] = true
		}
	}
}
