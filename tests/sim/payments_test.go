package sim

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/ddbstore"
)

// paymentLife is how long a payment's success is replayed. No run lasts as long.
const paymentLife = 365 * day

// The hard cases of payments, which some seed must reach.
const (
	overtaken        = "overtaken worker's commit refused"
	commitReplyLost  = "commit's reply lost"
	commitUnheard    = "commit landed with no caller left"
	commitUnsure     = "commit not confirmed"
	overdraft        = "overdraft refused"
	unknownOutcome   = "unknown outcome"
	workerStopped    = "worker stopped by the operator"
	settledAsPaid    = "settled as paid"
	settledAsFailed  = "settled as failed"
	settledAsNothing = "settled as having had no effect"
	settledTooLate   = "settled too late"
	ranAfterSettling = "ran again after settling"
)

var hardPayments = []string{
	overtaken, commitReplyLost, commitUnheard, commitUnsure, overdraft,
	unknownOutcome, workerStopped, settledAsPaid, settledAsFailed, settledAsNothing, settledTooLate, ranAfterSettling,
}

// A payment is a key whose work moves money: in the table, by [ddbstore.Write], or
// else at a provider, where no transaction reaches.
type payment struct {
	name     string
	transfer *transfer // nil at a provider
	once     bool      // it is guarded by [idempotency.WithAtMostOnce]

	runs     []*paymentCall // that began the work
	paidBy   *paymentCall   // whose work had the effect
	operator *actor         // the last to look into it
}

// A paymentCall is one call of [idempotency.Do] for a payment. Its receipt is its name.
type paymentCall struct {
	*actor
	of      *payment
	ending  error // of its work, unless that is interrupted
	result  idempotency.Result[string]
	err     error
	busy    bool // its work said that it had no effect
	cleared bool // an operator found that it had none
}

// errTimeout is a provider's silence, behind which it may or may not have charged.
var errTimeout = os.ErrDeadlineExceeded

// simulatePayments runs a seed on a fleet that does nothing but pay. It must be
// called in a synctest bubble.
func simulatePayments(seed uint64, tracing bool) *journal {
	r := dice{rand.New(rand.NewPCG(seed, 2))}
	p := newPlan(r)
	pay, look := activity{start: (*world).anyPayment}, activity{start: (*world).anyInquiry}
	p.activities = []activity{pay, pay, pay, look}
	w := newWorld(p, r, tracing)
	defer w.close()
	w.openBank()
	w.play()

	w.stopFaults()
	w.settle()
	w.runFor(w.lease + 2*w.maxSkew())
	for _, pm := range w.bank.payments {
		w.checkConcludes(pm)
	}
	w.checkBalances()
	w.guarded.checkHistories(w)
	return &w.journal
}

func (w *world) anyPayment(p *process, _ *page) {
	b := w.bank
	if len(b.payments) == 0 || w.dice.chance(0.2) {
		pm := &payment{name: fmt.Sprint("payment", len(b.payments)+1), once: true}
		if w.dice.chance(0.6) {
			pm.transfer, pm.once = w.anyTransfer(), w.dice.chance(0.25)
		}
		b.payments = append(b.payments, pm)
	}
	c := w.pay(p, w.recentPayment(), pick(w.dice, nil, nil, nil, nil, errDeclined, errBusy, errTimeout), pick(w.dice, 0, w.lease/2, 3*w.lease))
	if w.strikes(hangUp) {
		p.after(w.dice.between(0, pick(w.dice, 20*time.Millisecond, w.lease)), c.hangUp)
	}
}

// recentPayment is seldom an old one.
func (w *world) recentPayment() *payment {
	all := w.bank.payments
	return pick(w.dice, all[max(len(all)-pick(w.dice, 2, 2, 2, len(all)), 0):]...)
}

// pay asks for a payment. If the work falls to this call, it ends with ending.
func (w *world) pay(p *process, pm *payment, ending error, patience time.Duration) *paymentCall {
	c := &paymentCall{of: pm, ending: ending}
	opts := []idempotency.Option{idempotency.WithWait(patience), idempotency.WithSuccessTTL(paymentLife)}
	if pm.once {
		opts = append(opts, idempotency.WithAtMostOnce())
	}
	work := w.paymentWork(c)
	c.actor = p.start("pay", guardSubject, func(ctx context.Context, _ *actor) {
		c.result, c.err = idempotency.Do(ctx, p.guard, idempotency.Call{Key: pm.name}, work, opts...)
	}, func(*actor) {
		w.logf(guardSubject, "%s ends: receipt %q, recorded %t, error %v", c.name, c.result.Value, c.result.Recorded, c.err)
		w.checkReceipt(c)
	})
	c.keyed = true
	w.bank.calls[c.actor] = c
	w.logf(guardSubject, "%s asks for %s, a transfer %t, at most once %t", c.name, pm.name, pm.transfer != nil, pm.once)
	return c
}

func (w *world) paymentWork(c *paymentCall) func(context.Context) (string, error) {
	takes := w.dice.between(time.Millisecond, pick(w.dice, 100*time.Millisecond, 2*w.lease))
	heedless := w.dice.chance(0.5) // the work ignores its context
	charges := c.of.transfer == nil && (c.ending == nil || errors.Is(c.ending, errTimeout) && w.dice.chance(0.5))
	chargesAfter := w.dice.between(0, takes)

	return func(ctx context.Context) (string, error) {
		if heedless {
			ctx = context.WithoutCancel(ctx)
		}
		p, interrupted := c.process, false
		if c.of.transfer != nil {
			if err := ddbstore.Write(ctx, c.of.transfer.writes()...); err != nil {
				panic(err)
			}
		}
		alive := w.park(ctx, p.ctx.Done(), c.name+" work", func(wake func()) {
			w.logf(guardSubject, "%s runs the work, to end with error %v", c.name, c.ending)
			w.checkRun(c)
			p.after(chargesAfter, func() {
				if charges && !interrupted {
					w.checkEffect(c, atMostOnce)
				}
				p.after(takes-chargesAfter, wake)
			})
		}, func(wake func()) {
			interrupted = true
			p.after(0, wake)
		})
		if !alive {
			return "", errCrashed
		}
		if errors.Is(c.ending, errBusy) {
			w.post(c.name, func() { c.busy = true })
		}
		return c.name, errors.Join(c.ending, ctx.Err())
	}
}

// checkRun is called when c's work begins.
func (w *world) checkRun(c *paymentCall) {
	pm := c.of
	w.checkClosed(c.actor)
	if pm.once {
		w.demand(atMostOnce, !c.cleared, guardSubject, "%s ran %s after it was settled", c.name, pm.name)
		for _, earlier := range pm.runs {
			w.demand(atMostOnce, earlier.busy || earlier.cleared, guardSubject, "%s ran %s, which %s had run", c.name, pm.name, earlier.name)
		}
		if n := len(pm.runs); n > 0 && pm.runs[n-1].cleared {
			w.seen[ranAfterSettling]++
		}
	}
	pm.runs = append(pm.runs, c)
}

// checkEffect is called when c's work moves the money.
func (w *world) checkEffect(c *paymentCall, promised promise) {
	pm := c.of
	w.logf(guardSubject, "%s moves the money of %s", c.name, pm.name)
	w.demand(promised, pm.paidBy == nil, guardSubject, "%s paid %s a second time", c.name, pm.name)
	w.demand(promised, c.ended.IsZero() || !c.toldUnpaid(), guardSubject, "%s paid %s, after it was told: %v", c.name, pm.name, c.err)
	pm.paidBy = c
}

// toldUnpaid reports whether c, which has ended, was told that it wrote nothing.
func (c *paymentCall) toldUnpaid() bool {
	return c.of.transfer != nil && c.err != nil && !errors.Is(c.err, idempotency.ErrNotCommitted)
}

// checkReceipt checks what c was told against what became of the money.
func (w *world) checkReceipt(c *paymentCall) {
	pm, promised := c.of, atMostOnce
	if pm.transfer != nil {
		promised = exactlyOnce
	}
	switch {
	case c.err == nil:
		w.demand(promised, pm.paidBy != nil && pm.paidBy.name == c.result.Value, guardSubject,
			"%s has a receipt for %s from %s, which did not pay it", c.name, pm.name, c.result.Value)
	case c.toldUnpaid():
		w.demand(promised, pm.paidBy != c, guardSubject, "%s paid %s, and was told: %v", c.name, pm.name, c.err)
	}
	switch {
	case errors.Is(c.err, idempotency.ErrConditionFailed):
		w.seen[overdraft]++
	case errors.Is(c.err, idempotency.ErrNotCommitted):
		w.seen[commitUnsure]++
	case errors.Is(c.err, idempotency.ErrOutcomeUnknown):
		w.seen[unknownOutcome]++
	}
}

// checkConcludes checks that a payment comes to an outcome once faults have
// stopped, and that one which was made is known for a success.
func (w *world) checkConcludes(pm *payment) {
	if pm.once {
		w.inquire(w.fleet[0], pm)
		w.settle()
	}
	c := w.pay(w.fleet[0], pm, nil, 0)
	w.settle()
	w.demand(progress, c.result.Recorded, guardSubject, "%s has no outcome for %s: %v", c.name, pm.name, c.err)
	w.demand(replay, pm.paidBy == nil || c.err == nil, guardSubject, "%s is paid, and %s was told: %v", pm.name, c.name, c.err)
}
