//go:build bench

package bench

import (
	"fmt"
	"log/slog"
	"runtime/debug"
	"testing"
	"testing/synctest"
	"time"
)

// A comparison is a workload that is priced beside the baseline.
type comparison struct {
	name   string
	target float64 // for regen's price over the baseline's, if there is one
	lambda bool    // the fleet is the stack's functions, and their bill counts too
	workload
}

func TestCost(t *testing.T) {
	const mib, minute = 1 << 20, time.Minute
	brief := workload{lifetime: minute, changes: 0.1, cacheSize: 64 * mib, warmUp: 6 * minute, measure: 2 * minute}
	long := workload{lifetime: time.Hour, changes: 1, cacheSize: 64 * mib, warmUp: 8 * minute, measure: 4 * minute}
	stackBrief, stackLong := brief, long
	stackBrief.cacheSize, stackLong.cacheSize = 256*mib, 256*mib
	stackLong.warmUp, stackLong.measure = 0, sandboxLife // from the start of each instance to its end
	urls, requests := long, long
	urls.once, urls.private = 5_000/float64(long.measure/time.Millisecond), 0.75 // beside the 10,000 pages
	requests.once, requests.private = 1.0/3, 0.75
	comparisons := []comparison{
		{"one hour", 1.0 / 2, true, stackLong},
		{"60 s", 2.0 / 3, true, stackBrief},
		{"one hour", 0.2, false, long},
		{"60 s", 0.67, false, brief},
		{"a third of the URLs seen once", 1, false, urls},
		{"a third of the requests for such URLs", 1, false, requests},
		{"every page seen once, and storable", 0, false, workload{once: 1, lifetime: time.Hour, warmUp: time.Second, measure: 2 * time.Second}},
	}

	ours, theirs := make([]usage, len(comparisons)), make([]usage, len(comparisons))
	t.Run("workloads", func(t *testing.T) {
		for i, c := range comparisons {
			c.instances, c.gap = 20, time.Millisecond
			if c.once < 1 {
				c.pages = sized(10_000, 100)
			}
			if *quick {
				c.warmUp, c.measure, c.lifetime = 0, 200*time.Millisecond, c.lifetime/60
			}
			t.Run(fmt.Sprintf("%s, %d MiB", c.name, c.cacheSize/mib), func(t *testing.T) {
				t.Parallel() // nothing here is timed
				synctest.Test(t, func(t *testing.T) { ours[i], theirs[i] = c.run(t) })
				t.Logf("for each request, regen used %+v and the baseline %+v", ours[i], theirs[i])
			})
		}
	})
	debug.FreeOSMemory() // now, and not during a test that is timed

	var calls, whole section
	calls.table("calls: dollars a million requests", "regen", "baseline", "ratio", "target")
	whole.table("on Lambda: dollars a million requests", "calls + invocations + duration + logs", "baseline", "ratio", "target")
	gigabytes := readStack(t).gigabytes
	for i, c := range comparisons {
		if theirs[i] == (usage{}) {
			continue // -run left it out
		}
		price, baseline, title := ours[i].dollars(), theirs[i].dollars(), "AWS calls: "
		s, cells := &calls, []string{number(price), number(baseline)}
		if c.lambda {
			s, title = &whole, "Bill on Lambda: "
			price, cells[0] = ours[i].itemized(gigabytes)
			baseline, cells[1] = theirs[i].itemized(gigabytes)
		}
		var target string
		if c.target > 0 {
			target = atMost(price/baseline, c.target)
		}
		s.row(c.name, cells[0], cells[1], number(price/baseline), target)
		if c.once == 0 {
			calls.panels = append(calls.panels, panel{
				title + c.name, "dollars a million requests; less is better", []bar{{"regen", price}, {"OpenNext model", baseline}},
			})
		}
	}
	calls.WriteString(whole.String())
	calls.report(t)
}

// usage is a bill for calls, the renders that it paid for, and what Lambda counted.
type usage struct {
	bill
	renders, invocations, billedMs, logBytes float64
}

// plus returns u with n times other added.
func (u usage) plus(n float64, other usage) usage {
	return usage{
		u.bill.plus(n, other.bill), u.renders + n*other.renders,
		u.invocations + n*other.invocations, u.billedMs + n*other.billedMs, u.logBytes + n*other.logBytes,
	}
}

// itemized is the price of a million such usages by functions of a size, and that price as a sum.
func (u usage) itemized(gigabytes float64) (dollars float64, sum string) {
	invoked, ran := charges{invocations: u.invocations}.dollars(), charges{duration: million * u.billedMs / 1000 * gigabytes}.dollars()
	logged := logs(million * u.logBytes).dollars()
	dollars = u.dollars() + invoked + ran + logged
	return dollars, fmt.Sprintf("%.3f+%.3f+%.3f+%.3f = %.3f", u.dollars(), invoked, ran, logged, dollars)
}

// run plays one stream of requests to a fleet and to the baseline, and returns
// what each used for one request.
func (c comparison) run(t *testing.T) (ours, theirs usage) {
	var m meter
	on := servers(slog.New(slog.DiscardHandler))
	if c.lambda {
		on = functions(&m)
	}
	model := baseline{lifetime: c.lifetime, pages: map[string]baselinePage{}}
	f := c.open(t, on, model.visit)
	used := func() usage { return usage{bill: f.aws.bill(), renders: float64(f.site.renders.Load())} }

	var requests float64
	before := used()
	model.used = usage{}
	read := m.during(c.measure, func() { requests = float64(f.play(t, c.measure)) })
	ours = used().plus(-1, before)
	ours.invocations, ours.billedMs, ours.logBytes = read.invocations, read.billedMs, read.logBytes
	return usage{}.plus(1/requests, ours), usage{}.plus(1/requests, model.used)
}
