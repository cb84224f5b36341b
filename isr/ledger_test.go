package isr_test

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/isr"
)

func (in *instance) ledger(q isr.LedgerQuery) isr.Ledger {
	in.w.t.Helper()
	l, err := in.Ledger(in.w.t.Context(), q)
	if err != nil {
		in.w.t.Fatalf("Ledger(%+v): %v", q, err)
	}
	return l
}

func TestTheLedgerGivesTheMarksOfNames(t *testing.T) {
	w := newWorld(t)
	in := w.start()
	in.purge(isr.Purge{All: true, Soft: true})
	in.purge(isr.Purge{Prefixes: []string{"/blog"}})
	in.purge(isr.Purge{Paths: []string{"/blog/é"}, Tags: []string{"posts"}, Soft: true})

	l := w.start().ledger(isr.LedgerQuery{Paths: []string{"/blog/%C3%A9/", "/blog/b", "/about"}, Tags: []string{"posts", "other"}})
	var got [][2]int64
	for _, m := range slices.Concat(l.Paths, l.Tags) {
		got = append(got, [2]int64{m.Soft, m.Hard})
	}
	equal(t, "soft and hard marks", fmt.Sprint(got), "[[3 2] [1 2] [1 0] [3 0] [0 0]]")
	equal(t, "the rest", fmt.Sprint(l.Number, l.Floor, l.All, l.Reset, l.LagSeconds), "3 0 true false 1")
}

func TestTheLedgerSaysWhatHasChanged(t *testing.T) {
	w := newWorld(t)
	in := w.start()
	for range 40 { // so that the ring has wrapped
		in.purge(isr.Purge{Tags: []string{"old"}})
	}
	first := in.ledger(isr.LedgerQuery{Tags: []string{"posts"}})
	since := func(l isr.Ledger) string {
		l = in.ledger(isr.LedgerQuery{Cursor: l.Cursor})
		return fmt.Sprint(l.Changed, l.All, l.Reset)
	}
	equal(t, "nothing", since(first), "[] false false")
	w.start().purge(isr.Purge{Tags: []string{"posts"}})
	equal(t, "one tag", since(first), fmt.Sprint(first.Tags[0].Targets, false, false))
	for range 32 {
		in.purge(isr.Purge{Tags: []string{"old"}})
	}
	equal(t, "more than the ring holds", since(first), "[] true false")

	equal(t, "a cursor that is none", since(isr.Ledger{Cursor: "x"}), "[] true true")
	in = (&world{AWS: awstest.New(t), t: t}).start()
	equal(t, "another table's", since(first), "[] true true")
}

// A render that begins now is dated after this purge, so it must not be given what the purge is about to take.
func TestAPurgeThatHasNotEndedIsAFloor(t *testing.T) {
	w := newWorld(t)
	in := w.start(func(c *isr.Config) { c.Now = time.Now })
	calls := 0
	w.Intercept(func(awstest.Call) awstest.Fault {
		if calls++; calls > 1 {
			return awstest.Fail(http.StatusBadRequest, "AccessDeniedException")
		}
		return awstest.Pass
	})
	if _, err := w.start().Purge(t.Context(), isr.Purge{Tags: []string{"posts"}}); err == nil {
		t.Fatal("the purge should have stopped after taking its number")
	}
	w.Intercept(nil)
	l := in.ledger(isr.LedgerQuery{})
	equal(t, "number and floor", fmt.Sprint(l.Number, l.Floor), "1 1")

	w.Reset()
	equal(t, "the floor after that", in.ledger(isr.LedgerQuery{Cursor: l.Cursor}).Floor, 1)
	w.wantCalls("GetItem") // it is waited for only once
}

func TestTheLedgerRefusesBadNames(t *testing.T) {
	w := newWorld(t)
	for _, q := range []isr.LedgerQuery{{Tags: []string{" "}}, {Paths: []string{"/a/../b"}}, {Tags: slices.Repeat([]string{"a"}, 1001)}} {
		if _, err := w.start().Ledger(t.Context(), q); !errors.Is(err, isr.ErrInvalid) {
			t.Errorf("Ledger(%.60v) returned %v", q, err)
		}
	}
}

// A floor is seen only among the last 32 numbers.
func TestAPurgeThatTheRingHasPassedIsMadeAgain(t *testing.T) {
	w := newWorld(t)
	slow, other := w.start(), w.start()
	var calls atomic.Int32
	w.Intercept(func(awstest.Call) awstest.Fault {
		if calls.Add(1) == 2 { // it has its number, and has raised no mark
			for range 32 {
				other.purge(isr.Purge{Tags: []string{"other"}})
			}
		}
		return awstest.Pass
	})
	equal(t, "its number", slow.purge(isr.Purge{Tags: []string{"posts"}}).Number, 34)
}
