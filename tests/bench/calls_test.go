//go:build bench

package bench

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/regen/regen/isr"
)

// TestCalls lists what each kind of request asks of AWS.
func TestCalls(t *testing.T) {
	var s section
	synctest.Test(t, func(t *testing.T) {
		aws, site, path := newAccount(), &origin{lifetime: time.Minute}, pagePath(1)
		start := func() *instance { return newInstance(t, &client{account: aws, latency: roundTrip}, site, 0) }
		first, second, worker := start(), start(), start()

		// On virtual time only calls take any, so a wait is a count of round trips.
		step := func(name string, in *instance, theirs *bill, do func() (answered time.Time)) {
			began, before := time.Now(), aws.bill()
			var answered time.Time
			calls := in.trace(func() { answered = do() })
			used, baseline := aws.bill().plus(-1, before), ""
			if theirs != nil {
				baseline = number(theirs.dollars())
			}
			s.row(name, describe(calls), strconv.Itoa(int(answered.Sub(began)/roundTrip)),
				number(used.reads), number(used.writes), number(used.dollars()), baseline)
		}
		visit := func(in *instance, cache string) func() time.Time {
			return func() time.Time { return in.expect(t, path, cache).at }
		}
		work := func() time.Time {
			renders := site.renders.Load()
			if worker.consume(t, site); site.renders.Load() != renders+1 {
				t.Error("the hint caused no render")
			}
			return time.Now()
		}
		// The receive and the delete are on the bill of the send.
		hinted, regenerated := baselineStaleHit.plus(1, bill{fifo: 2}), baselineMiss

		s.table("request", "calls", "round trips to the first byte", "read units", "write units", "dollars a million", "baseline")
		step("a miss", first, &baselineMiss, visit(first, "MISS"))
		step("a hit from memory", first, &baselineHit, visit(first, "HIT"))
		time.Sleep(time.Second)
		step("the first in each second", first, &baselineHit, visit(first, "HIT"))
		step("a hit on a new instance", second, &baselineHit, visit(second, "HIT"))
		time.Sleep(time.Minute)
		step("an instance's first stale hit", first, &hinted, visit(first, "STALE"))
		step("its next", first, &baselineStaleHit, visit(first, "STALE"))
		step("a regeneration, same body", worker, &regenerated, work)
		step("the next hit", second, &baselineHit, visit(second, "HIT"))
		time.Sleep(time.Minute)
		second.expect(t, path, "STALE")
		site.changes = 1
		step("a regeneration, new body", worker, &regenerated, work)
		step("the next hit", first, &baselineHit, visit(first, "HIT"))
		step("a purge of any number of pages by one tag", worker, nil, func() time.Time {
			_, err := worker.Purge(t.Context(), isr.Purge{Tags: []string{"news"}})
			check(t, err)
			return time.Now()
		})
		s.note("The largest item, the page's `META`, has %d bytes of the 1,024 in a write unit.", aws.table.Usage().LargestItem)
	})
	s.report(t)
}

// describe lists calls in order, with a plus between those that began together.
func describe(calls []call) string {
	var trips [][]string
	for i, c := range calls {
		if i == 0 || !c.began.Equal(calls[i-1].began) {
			trips = append(trips, nil)
		}
		trips[len(trips)-1] = append(trips[len(trips)-1], c.op)
	}
	if len(trips) == 0 {
		return "none"
	}
	var names []string
	for _, ops := range trips {
		slices.Sort(ops)
		names = append(names, strings.Join(ops, " + "))
	}
	return strings.Join(names, ", ")
}

// TestStaleHits counts what one instance does about a page that stays stale.
func TestStaleHits(t *testing.T) {
	const seconds, perSecond = 9, 100 // within a lease, after which a hint is sent again
	var s section
	s.table(fmt.Sprintf("%d requests in %d s", seconds*perSecond, seconds), "calls that read", "read units", "SQS sends", "target")
	for _, cache := range []string{"HIT", "STALE"} {
		synctest.Test(t, func(t *testing.T) {
			aws := newAccount()
			in := newInstance(t, &client{account: aws, latency: roundTrip}, &origin{lifetime: time.Minute}, 0)
			in.expect(t, "/", "MISS")
			time.Sleep(time.Second)
			if cache == "STALE" {
				time.Sleep(time.Minute)
			}
			before := aws.bill()
			calls := in.trace(func() {
				var visitors sync.WaitGroup
				for range seconds * perSecond {
					visitors.Go(func() { in.expect(t, "/", cache) })
					time.Sleep(time.Second / perSecond)
				}
				visitors.Wait()
			})
			sends, units := aws.queue.Sends(), aws.bill().reads-before.reads
			name, target := "a fresh page", ""
			if cache == "STALE" {
				// One unit a second is the ledger's head, which a fresh page needs too.
				name, target = "a stale page", "reads of `META` "+atMost(units-seconds, seconds)+"; sends "+atMost(float64(sends), 1)
			}
			s.row(name, strconv.Itoa(len(calls)-sends), number(units), strconv.Itoa(sends), target)
		})
	}
	s.report(t)
}

// TestWaiters has visitors arrive at a second instance while the first renders.
func TestWaiters(t *testing.T) {
	const render, visitors = 500 * time.Millisecond, 10
	var delays, reads samples
	for late := time.Millisecond; late < render; late += sized(3*time.Millisecond, 200*time.Millisecond) {
		synctest.Test(t, func(t *testing.T) {
			aws, site := newAccount(), &origin{lifetime: time.Minute, delay: render}
			holder := newInstance(t, &client{account: aws, latency: roundTrip}, site, 0)
			other := newInstance(t, &client{account: aws, latency: roundTrip}, site, 0)

			var crowd sync.WaitGroup
			var first, waiter *reply
			crowd.Go(func() { first = holder.visit(t, "/") })
			time.Sleep(late)
			calls := other.trace(func() {
				for range visitors - 1 {
					crowd.Go(func() { other.visit(t, "/") })
				}
				waiter = other.visit(t, "/")
				crowd.Wait()
			})
			if n := site.renders.Load(); n != 1 {
				t.Errorf("%d renders", n)
			}
			calls = slices.DeleteFunc(calls, func(c call) bool { return !strings.HasSuffix(c.op, "GetItem") })
			delays, reads = append(delays, milliseconds(waiter.at.Sub(first.at))), append(reads, float64(len(calls)))
		})
	}
	var s section
	s.table(fmt.Sprintf("over %d times of arrival", len(delays)), "median (range)", "target for the worst")
	s.row("ms after the visitor whose request was rendered", delays.String(), atMost(slices.Max(delays), 100))
	s.row(fmt.Sprintf("reads by an instance with %d waiters", visitors), reads.String(), atMost(slices.Max(reads), 15))
	s.report(t)
}
