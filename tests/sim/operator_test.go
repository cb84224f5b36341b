package sim

import (
	"context"
	"errors"
	"slices"

	"github.com/regen/regen/idempotency"
)

func (w *world) anyInquiry(p *process, _ *page) {
	if len(w.bank.payments) == 0 {
		return
	}
	// A payment has one operator at a time.
	if pm := w.recentPayment(); pm.once && (pm.operator == nil || !pm.operator.working()) {
		w.inquire(p, pm)
	}
}

func (a *actor) working() bool { return a.ended.IsZero() && !a.process.dead() }

// inquire has an operator look at a payment, and settle it if its outcome is unknown.
func (w *world) inquire(p *process, pm *payment) {
	var (
		rec idempotency.Record
		err error
	)
	pm.operator = p.start("look", guardSubject, func(ctx context.Context, _ *actor) {
		rec, err = p.guard.Check(ctx, idempotency.Call{Key: pm.name})
	}, func(a *actor) {
		w.logf(guardSubject, "%s finds %s %s, error %v", a.name, pm.name, rec.State, err)
		if err == nil && rec.State == idempotency.Unknown {
			w.settleRun(rec, w.bank.claims[rec.RunID])
		}
	})
}

// settleRun has an operator find out what c did, and tell the guard the truth.
func (w *world) settleRun(rec idempotency.Record, c *paymentCall) {
	pm := c.of
	verdict, outcome := settledAsPaid, error(nil)
	if pm.paidBy != c {
		// The worker must be stopped first, unless all that is left to it is a commit.
		if fenced := pm.transfer != nil && slices.Contains(pm.runs, c); c.working() && !fenced {
			w.seen[workerStopped]++
			w.after(0, func() {
				if !c.process.dead() {
					c.process.crash()
				}
				w.settleRun(rec, c)
			})
			return
		}
		if verdict, outcome = settledAsFailed, errDeclined; w.dice.chance(0.7) {
			verdict, outcome, c.cleared = settledAsNothing, errBusy, true
		}
	}

	var err error
	p := pick(w.dice, w.fleet...)
	pm.operator = p.start("settle", guardSubject, func(ctx context.Context, _ *actor) {
		err = p.guard.Settle(ctx, rec, c.name, outcome)
	}, func(a *actor) {
		w.logf(guardSubject, "%s ends: error %v", a.name, err)
		if err == nil {
			w.seen[verdict]++
		} else if errors.Is(err, idempotency.ErrNotUnknown) {
			w.seen[settledTooLate]++
		}
	})
	w.logf(guardSubject, "%s is to have the run of %s %s", pm.operator.name, c.name, verdict)
}
