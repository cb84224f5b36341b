// Package storecheck holds what the tests of the four stores share, beyond the
// public suite.
package storecheck

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/regen/regen/idempotency"
)

// cell is the state of one key in the model, which is written from the contract
// and does not use Record.Meet. Times are seconds from the start of the test.
type cell struct {
	run, input string // no run means no record
	done       bool
	deadline   int
	hits       int64
}

type operation struct {
	verb, run, input string
	now              int
}

type answer struct {
	cell cell
	lost bool
}

const lease = 6

func step(c cell, op operation) (cell, answer) {
	mine := c.run == op.run
	switch op.verb {
	case "claim":
		if c.run == "" || !c.done && c.input == op.input && c.deadline <= op.now {
			c = cell{run: op.run, input: op.input, deadline: op.now + lease}
		} else if c.done && c.input == op.input {
			c.hits++
		}
	case "extend":
		if !mine || c.done {
			return c, answer{lost: true}
		}
		c.deadline = max(c.deadline, op.now+lease)
		return c, answer{}
	case "finish":
		if mine {
			c.done, c.deadline = true, 0
		}
		return c, answer{lost: !mine}
	case "delete":
		if mine {
			c = cell{}
		}
		return c, answer{}
	}
	return c, answer{cell: c}
}

var model = porcupine.Model{
	Init: func() any { return cell{} },
	Step: func(state, input, output any) (bool, any) {
		c, _ := state.(cell)
		op, _ := input.(operation)
		next, want := step(c, op)
		return output == want, next
	},
}

// Linearizable has several clients work on one key at once, with clocks that
// disagree, and checks that some serial order explains all that they saw.
func Linearizable(t *testing.T, store idempotency.Store) {
	const clients, operations = 4, 120
	var (
		start   = time.Now().UTC().Truncate(time.Second)
		tick    atomic.Int64
		history [clients * operations]porcupine.Operation
		wg      sync.WaitGroup
	)
	for client := range clients {
		wg.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(client)))
			// A client acts for the last run that it saw, so that most writes apply.
			seen := cell{run: "none"}
			for i := range operations {
				op := operation{run: seen.run, input: seen.input, now: int(tick.Load())/4 + random.IntN(lease)}
				op.verb = []string{"claim", "claim", "claim", "extend", "finish", "delete", "get"}[random.IntN(7)]
				if op.verb == "claim" {
					op.run, op.input = fmt.Sprint(client, "-", i), []string{"x", "x", "x", "y"}[random.IntN(4)]
				}
				call := tick.Add(1)
				got, err := apply(t.Context(), store, start, op)
				if err != nil {
					t.Errorf("%+v: %v", op, err)
					return
				}
				history[client*operations+i] = porcupine.Operation{ClientId: client, Input: op, Call: call, Output: got, Return: tick.Add(1)}
				if got.cell.run != "" {
					seen = got.cell
				}
			}
		})
	}
	if wg.Wait(); !t.Failed() && !porcupine.CheckOperations(model, history[:]) {
		t.Errorf("no serial order explains this history: %+v", history)
	}
}

func apply(ctx context.Context, store idempotency.Store, start time.Time, op operation) (answer, error) {
	now := start.Add(time.Duration(op.now) * time.Second)
	rec := idempotency.Record{
		ID: "contested", InputHash: op.input, RunID: op.run, State: idempotency.Running,
		StartedAt: now, Deadline: now.Add(lease * time.Second), ExpiresAt: start.Add(24 * time.Hour),
	}
	var got idempotency.Record
	var err error
	switch op.verb {
	case "claim":
		got, err = store.Claim(ctx, rec)
	case "extend":
		err = store.Extend(ctx, rec.ID, rec.RunID, rec.Deadline)
	case "finish":
		rec.State, rec.EndedAt, rec.Deadline, rec.Result = idempotency.Completed, now, time.Time{}, []byte(op.run)
		err = store.Finish(ctx, rec)
	case "delete":
		err = store.Delete(ctx, rec.ID, rec.RunID)
	case "get":
		got, err = store.Get(ctx, rec.ID)
	}
	if errors.Is(err, idempotency.ErrClaimLost) || errors.Is(err, idempotency.ErrNotFound) {
		return answer{lost: op.verb != "get"}, nil
	}

	c := cell{run: got.RunID, input: got.InputHash, done: got.State == idempotency.Completed, hits: got.Hits}
	if !got.Deadline.IsZero() {
		c.deadline = int(got.Deadline.Sub(start) / time.Second)
	}
	if c.done && string(got.Result) != got.RunID {
		err = fmt.Errorf("run %s has the result of run %s", got.RunID, got.Result)
	}
	return answer{cell: c}, err
}
