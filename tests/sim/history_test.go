package sim

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/tests/sim/fakeaws"
)

// guardedWork is the guard's keys, and the history of its store.
//
// A call that was answered is in the history with its answer. So is each write
// that reached the table, at that instant and with no answer: a call may take
// effect though it fails, and again when the SDK repeats it.
type guardedWork struct {
	keys    []*guardedKey
	history map[string][]porcupine.Operation // by record
}

// A storeCall is the input of one call to the store.
type storeCall struct {
	verb   string
	record idempotency.Record
}

// A storeAnswer is its output.
type storeAnswer struct {
	cell cell // from a claim
	lost bool
}

// A cell is one key in the model, which is written from the contract of
// [idempotency.Store]. Times are in milliseconds.
type cell struct {
	run, input        string // no run means no record
	state             idempotency.State
	deadline, expires int64
	result            string
}

func cellOf(r idempotency.Record) cell {
	c := cell{r.RunID, r.InputHash, r.State, r.Deadline.UnixMilli(), r.ExpiresAt.UnixMilli(), string(r.Result)}
	if r.ExpiresAt.IsZero() {
		c.expires = math.MaxInt64
	}
	return c
}

func (c cell) step(call *storeCall) (cell, storeAnswer) {
	given, now := cellOf(call.record), call.record.StartedAt.UnixMilli()
	mine, running := c.run == given.run, c.state == idempotency.Running
	switch call.verb {
	case "claim":
		if c.run == "" || c.expires <= now || running && c.input == given.input && c.deadline <= now {
			c = given
		}
		return c, storeAnswer{cell: c}
	case "extend":
		if mine && running {
			c.deadline = max(c.deadline, given.deadline)
		}
		return c, storeAnswer{lost: !mine || !running}
	case "finish":
		if mine && running {
			c = given
		}
		return c, storeAnswer{lost: !mine}
	case "commit":
		if mine && running {
			c = given
		}
		return c, storeAnswer{lost: c != given}
	case "delete":
		if mine {
			c = cell{}
		}
	}
	return c, storeAnswer{}
}

var storeModel = porcupine.Model{
	Init: func() any { return cell{} },
	Step: func(state, input, output any) (bool, any) {
		next, want := state.(cell).step(input.(*storeCall))
		return output == nil || output == want, next
	},
}

func (g *guardedWork) add(call *storeCall, began time.Time, answer any) {
	if g.history == nil {
		g.history = map[string][]porcupine.Operation{}
	}
	id := call.record.ID
	g.history[id] = append(g.history[id], porcupine.Operation{Input: call, Call: began.UnixNano(), Output: answer, Return: time.Now().UnixNano()})
}

// committed notes a write to the table, which is call's unless that is nil.
func (g *guardedWork) committed(call *storeCall) {
	if call != nil {
		g.add(call, time.Now(), nil)
	}
}

// collected notes that time to live has deleted an item.
func (g *guardedWork) collected(it fakeaws.Item) {
	if run := it.Text("run_id"); run != "" {
		g.committed(&storeCall{"delete", idempotency.Record{ID: it.Text("list_sk"), RunID: run}})
	}
}

func (g *guardedWork) checkHistories(w *world) {
	for _, id := range slices.Sorted(maps.Keys(g.history)) {
		w.demand(linearizable, porcupine.CheckOperations(storeModel, g.history[id]), guardSubject,
			"no serial order explains the history of %s", w.alias("RECORD", "IDEM#"+id))
	}
}

// recordedStore adds a process's calls to the history.
type recordedStore struct {
	idempotency.Committer
	process *process
}

type storeCallKey struct{}

func (s recordedStore) record(ctx context.Context, call *storeCall, do func(context.Context) (cell, error)) error {
	w, began := s.process.w, time.Now()
	found, err := do(context.WithValue(ctx, storeCallKey{}, call))
	if lost := errors.Is(err, idempotency.ErrClaimLost); (err == nil || lost) && !s.process.dead() {
		w.post(s.process.name, func() { w.guarded.add(call, began, storeAnswer{found, lost}) })
	}
	return err
}

func (s recordedStore) Claim(ctx context.Context, claim idempotency.Record) (found idempotency.Record, err error) {
	err = s.record(ctx, &storeCall{"claim", claim}, func(ctx context.Context) (cell, error) {
		found, err = s.Committer.Claim(ctx, claim)
		return cellOf(found), err
	})
	return found, err
}

func (s recordedStore) Extend(ctx context.Context, id, runID string, deadline time.Time) error {
	call := &storeCall{"extend", idempotency.Record{ID: id, RunID: runID, Deadline: deadline}}
	return s.record(ctx, call, func(ctx context.Context) (cell, error) { return cell{}, s.Committer.Extend(ctx, id, runID, deadline) })
}

func (s recordedStore) Finish(ctx context.Context, rec idempotency.Record) error {
	return s.record(ctx, &storeCall{"finish", rec}, func(ctx context.Context) (cell, error) { return cell{}, s.Committer.Finish(ctx, rec) })
}

func (s recordedStore) Commit(ctx context.Context, rec idempotency.Record, writes []any) error {
	return s.record(ctx, &storeCall{"commit", rec}, func(ctx context.Context) (cell, error) { return cell{}, s.Committer.Commit(ctx, rec, writes) })
}

func (s recordedStore) Delete(ctx context.Context, id, runID string) error {
	call := &storeCall{"delete", idempotency.Record{ID: id, RunID: runID}}
	return s.record(ctx, call, func(ctx context.Context) (cell, error) { return cell{}, s.Committer.Delete(ctx, id, runID) })
}
