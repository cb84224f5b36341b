package idempotency_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/regen/regen/idempotency"
)

var retryIfDown = idempotency.WithRetryIf(func(err error) bool { return errors.Is(err, errDown) })

func TestRetryIf(t *testing.T) {
	bubble(t, func(p *process) {
		p.is(errOf(p.do(order, fails(fmt.Errorf("charging: %w", errDown)), retryIfDown)), errDown)
		p.is(errOf(p.do(order, fails(errCard), retryIfDown)), errCard)
		p.replaysFailure(order, "card declined")
	})
}

func TestStepsInheritRetryIf(t *testing.T) {
	bubble(t, func(p *process) {
		job := func(w work) error {
			return errOf(p.do(order, p.step(idempotency.Call{Name: "pay"}, p.step(charge, w)), retryIfDown))
		}
		p.is(job(fails(errDown)), errDown)
		p.is(job(takes(0)), nil)
		p.gets(order, 4)
	})
}

func TestStepsOwnRetryIfComesFirstAndFreesItsJob(t *testing.T) {
	bubble(t, func(p *process) {
		own := idempotency.WithRetryIf(func(err error) bool { return errors.Is(err, errCard) })
		p.is(errOf(p.do(order, p.step(charge, fails(errCard), own), retryIfDown)), errCard)
		p.is(errOf(p.do(order, p.step(charge, takes(0), own), retryIfDown)), nil)
	})
}
