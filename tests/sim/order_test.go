package sim

import (
	"context"
	"errors"
	"fmt"
	"path"
	"time"

	"github.com/regen/regen/isr"
)

// A purge is the wish that some pages' earlier renders stop being fresh. It may
// take several attempts. A forced request is a soft one.
type purge struct {
	pages        []*page
	soft, byForm bool
	began, acked time.Time
	by           *process // where it was carried out and acknowledged

	running int // attempts
	ended   time.Time
}

func (w *world) newPurge(soft bool, pages ...*page) *purge {
	pu := &purge{pages: pages, soft: soft, began: time.Now()}
	w.purges = append(w.purges, pu)
	return pu
}

func (pu *purge) end() {
	pu.running--
	pu.ended = time.Now()
}

func (pu *purge) acknowledge(by *process) {
	if pu.acked.IsZero() {
		pu.acked, pu.by = time.Now(), by
	}
}

// An order is a request or a purge, which a caller may send more than once.
type order struct {
	page    *page
	request *isr.Request
	purge   *isr.Purge
	effect  *purge     // nil for a request that is not forced
	key     *callerKey // nil for none
}

func (o *order) String() string {
	if o.request != nil {
		return fmt.Sprintf("regenerate %+v", *o.request)
	}
	return fmt.Sprintf("purge %+v", *o.purge)
}

// A callerKey is an idempotency key, and all that it has been used for.
type callerKey struct {
	name     string
	orders   []*order // each has other inputs
	accepted *order
	result   string
	done     time.Time // when a caller first had the result
}

// newRequest makes a request, which may be new, a repeat, or a misuse of a key.
func (w *world) newRequest(pg *page, keyed bool) *order {
	force := w.dice.chance(0.4)
	var key *callerKey
	if keyed {
		key = w.anyKey()
		repeat := w.dice.chance(0.7)
		for _, o := range key.orders {
			if o.request != nil && (repeat || o.page == pg && o.request.Force == force) {
				return o
			}
		}
	}
	return w.request(pg, force, key)
}

func (w *world) request(pg *page, force bool, key *callerKey) *order {
	o := &order{page: pg, request: &isr.Request{Path: pg.path, Force: force}, key: key}
	if force {
		w.edit(pg)
		o.effect = w.newPurge(true, pg)
	}
	if key != nil {
		o.request.Key, key.orders = key.name, append(key.orders, o)
	}
	return o
}

// anyKey returns a recent key, or a new one.
func (w *world) anyKey() *callerKey {
	if n := len(w.keys); n > 0 && w.dice.chance(0.6) {
		return pick(w.dice, w.keys[max(n-2, 0):]...)
	}
	w.actors++
	w.keys = append(w.keys, &callerKey{name: fmt.Sprint("key", w.actors)})
	return w.keys[len(w.keys)-1]
}

// newPurgeOrder changes a page, and makes a purge that takes it in.
func (w *world) newPurgeOrder(pg *page, keyed bool) *order {
	var key *callerKey
	if keyed {
		key = w.anyKey()
		for _, o := range key.orders {
			if o.purge != nil {
				return o
			}
		}
	}
	p, pages := &isr.Purge{Soft: w.dice.chance(0.4)}, []*page{pg}
	switch w.dice.IntN(12) {
	case 0:
		p.All, pages = true, w.everything()
	case 1:
		p.Prefixes, pages = []string{path.Dir(pg.path)}, nil
		for _, other := range w.everything() {
			if dir := path.Dir(pg.path); dir == "/" || dir == path.Dir(other.path) {
				pages = append(pages, other)
			}
		}
	case 2: // more targets than the ledger's head can name
		for i := range 12 {
			p.Tags = append(p.Tags, fmt.Sprint("other", i))
		}
		fallthrough
	case 3, 4:
		p.Tags = append(p.Tags, pg.tag())
	case 5, 6, 7: // another page's, after which this one's marks have to be read
		p.Paths, pages = []string{"/other"}, nil
	default:
		p.Paths = []string{pg.path}
	}
	if pages != nil {
		w.edit(pg)
	}
	o := &order{page: pg, purge: p, effect: w.newPurge(p.Soft, pages...), key: key}
	if key != nil {
		p.Key, key.orders = key.name, append(key.orders, o)
	}
	return o
}

// purgeOf makes a hard purge of a path, which takes in some pages or none.
func (w *world) purgeOf(path string, pages ...*page) *order {
	return &order{page: w.site[0], purge: &isr.Purge{Paths: []string{path}}, effect: w.newPurge(false, pages...)}
}

func (w *world) anyTrigger(p *process, pg *page) { w.submit(p, w.newRequest(pg, w.dice.chance(0.7))) }
func (w *world) anyPurge(p *process, pg *page)   { w.submit(p, w.newPurgeOrder(pg, w.dice.chance(0.3))) }

// purgeFlood hides a page's purge behind more others than the ledger's head has
// room for. It is costly, so a run has at most one.
func (w *world) purgeFlood(p *process, pg *page) {
	const flood = 36
	if len(w.purges) >= flood || len(w.visits) < 4 {
		return
	}
	w.submit(p, w.newPurgeOrder(pg, false))
	for range flood {
		o := w.purgeOf("/other")
		p.after(w.dice.between(100*time.Millisecond, 200*time.Millisecond), func() { w.submit(p, o) })
	}
}

// An attempt is one sending of an order.
type attempt struct {
	*actor
	*order
	result   string
	replayed bool
	err      error
}

// submit sends an order to a process, as the control API does.
func (w *world) submit(p *process, o *order) *attempt {
	at := &attempt{order: o}
	if o.effect != nil {
		o.effect.running++
	}
	at.actor = p.start("call", o.page.path, func(ctx context.Context, a *actor) {
		if o.request != nil {
			var r isr.Result
			r, at.err = p.isr.Regenerate(ctx, *o.request, w.origin(a))
			at.result, at.replayed = r.S3Key+r.ETag+r.Reason, r.Outcome == isr.OutcomeReplayed
		} else {
			var r isr.PurgeResult
			r, at.err = p.isr.Purge(ctx, *o.purge)
			at.result, at.replayed = fmt.Sprint(r.Number), r.Replayed
		}
	}, func(a *actor) {
		w.logf(a.subject, "%s ends: %s, replayed %t, error %v", a.name, w.alias("result", at.result), at.replayed, at.err)
		if o.effect != nil {
			o.effect.end()
			if at.err == nil && at.replayed {
				o.effect.acknowledge(nil)
			} else if at.err == nil {
				o.effect.acknowledge(p)
			}
		}
		w.checkAttempt(at)
	})
	at.ordered, at.keyed = true, o.key != nil
	w.logf(at.subject, "%s asks to %v", at.name, o)
	return at
}

func isInProgress(err error) bool { return errors.Is(err, isr.ErrInProgress) }
