package idempotency_test

import (
	"context"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
)

// A payment has a field that JSON leaves out.
type payment struct {
	Account string
	cents   int
}

// returning guards work that returns value.
func returning[T any](p *process, value T, opts ...idempotency.Option) (idempotency.Result[T], error) {
	return idempotency.Do(p.Context(), p.guard, order, func(context.Context) (T, error) {
		p.runs.Add(1)
		return value, nil
	}, opts...)
}

func errOf[T any](_ T, err error) error { return err }

func TestResultTypeThatCannotComeBackIsRefusedBeforeTheWork(t *testing.T) {
	bubble(t, func(p *process) {
		for field, err := range map[string]error{
			"cents":  errOf(returning(p, payment{})),
			"[]":     errOf(returning(p, []*payment{})),
			"Amount": errOf(returning(p, struct{ Amount fmt.Stringer }{})),
			"Done":   errOf(returning(p, struct{ Done chan int }{})),
		} {
			if err == nil || !strings.Contains(err.Error(), field) || !strings.Contains(err.Error(), "WithPartialJSON") {
				p.Errorf("got %v, want an error that names %s and the option", err, field)
			}
		}
		p.gets(order, 1)
	})
}

func TestResultThatCannotComeBackSpendsItsKey(t *testing.T) {
	type reply struct{ Data any }
	for name, test := range map[string]struct {
		data  any
		first error
	}{
		"NaN":               {math.NaN(), idempotency.ErrNotStorable},
		"unexported fields": {payment{cents: 500}, nil},
		"a long integer":    {int64(1<<53 + 1), nil},
		"bytes in a string": {"%PDF\xe2\xe3", nil},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(p *process) {
				res, err := returning(p, reply{test.data})
				p.is(err, test.first)
				if res.Value.Data == nil || err == nil && res.Recorded || !strings.Contains(p.log.String(), res.ID) {
					p.Errorf("the first caller got %+v, and the log is %q", res, p.log)
				}
				time.Sleep(7*day - time.Millisecond)
				p.is(errOf(returning(p, reply{})), idempotency.ErrNotStorable)
				time.Sleep(time.Millisecond)
				p.gets(order, 2)
			})
		})
	}
}

func TestPartialJSONAcceptsTheLossOfAResult(t *testing.T) {
	bubble(t, func(p *process) {
		for _, want := range []payment{{"alice", 500}, {"alice", 0}} {
			if res, err := returning(p, payment{"alice", 500}, idempotency.WithPartialJSON()); err != nil || res.Value != want {
				p.Errorf("got %+v, %v; want %+v", res.Value, err, want)
			}
		}
	})
}
