package sim

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/regen/regen/isr"
	"github.com/regen/regen/tests/sim/fakeaws"
)

// maxDeliveries is how often a message is delivered before it is a dead letter.
const maxDeliveries = 5

// A message is on the queue until it is deleted or a dead letter.
type message struct {
	fakeaws.Message
	subject    string
	order      *order // nil for a hint
	deliveries int
	deleted    bool
}

// anyMessage queues a request through regen, or a purge as any producer may.
func (w *world) anyMessage(p *process, pg *page) {
	switch {
	case w.queue == "":
	case w.dice.chance(0.3):
		o := w.newPurgeOrder(pg, false)
		body, _ := json.Marshal(struct { // of strings and booleans
			Kind string `json:"kind"`
			*isr.Purge
		}{"purge", o.purge})
		w.logf(pg.path, "a producer queues %s", body)
		w.offer(&message{Message: fakeaws.Message{ID: fmt.Sprint("purge", len(w.purges)), Body: string(body)}, subject: pg.path, order: o})
	default:
		w.enqueue(p, w.newRequest(pg, true))
	}
}

func (w *world) enqueue(p *process, o *order) {
	var err error
	a := p.start("enqueue", o.page.path, func(ctx context.Context, _ *actor) {
		_, err = p.isr.Enqueue(ctx, *o.request)
	}, func(a *actor) {
		w.logf(a.subject, "%s ends: error %v", a.name, err)
		w.checkKey(a, o, err)
		if err == nil && !slices.ContainsFunc(w.messages, func(m *message) bool { return m.order == o }) {
			w.violate(progress, a.subject, "%s was acknowledged, and nothing is on the queue", a.name)
		}
	})
	a.enqueues = o
	w.logf(a.subject, "%s queues %v", a.name, o)
}

// queued takes a message that regen has sent.
func (w *world) queued(m fakeaws.Message, x *exchange) {
	sent := &message{Message: m, subject: w.subject(x)}
	if x.actor != nil {
		sent.order = x.actor.enqueues
	}
	w.checkKept(x.owner, sent.subject, m.Body)
	w.offer(sent)
}

func (w *world) offer(m *message) {
	w.messages = append(w.messages, m)
	delay := w.latency()
	if w.strikes(reorder) {
		delay = w.longWait()
	}
	w.after(delay, func() { w.deliver(m) })
}

// deliver hands m to a worker, and again later unless that has deleted it.
func (w *world) deliver(m *message) {
	p := pick(w.dice, w.fleet...)
	switch {
	case m.deleted:
	case w.queueHeld || p.frozen():
		w.after(w.lease, func() { w.deliver(m) })
	case m.deliveries == maxDeliveries:
		w.seen["dead letter"]++
		w.logf(m.subject, "message %s is a dead letter", m.ID)
	default:
		m.deliveries++
		w.consume(p, m)
		w.after(2*w.lease, func() { w.deliver(m) })
		if w.strikes(duplicate) {
			w.after(pick(w.dice, w.latency(), w.longWait()), func() {
				if !w.queueHeld {
					w.consume(pick(w.dice, w.fleet...), m)
				}
			})
		}
	}
}

func (w *world) consume(p *process, m *message) {
	o := m.order
	if o != nil && o.effect != nil {
		o.effect.running++
	}
	var err error
	a := p.start("worker", m.subject, func(ctx context.Context, a *actor) {
		err = p.isr.Consume(ctx, isr.Message(m.Message), w.origin(a))
	}, func(a *actor) {
		w.logf(m.subject, "%s ends: error %v", a.name, err)
		if o != nil && o.effect != nil {
			if o.effect.end(); err == nil {
				o.effect.acknowledge(nil)
			}
		}
		if err == nil {
			m.deleted = true
			w.checkDone(a, m)
		}
	})
	a.message, a.ordered, a.keyed = m, o != nil, o != nil
	w.logf(m.subject, "%s takes message %s", a.name, m.ID)
}
