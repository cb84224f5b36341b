package sim

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"strconv"
	"time"

	"github.com/regen/regen/isr"
	"github.com/regen/regen/tests/sim/fakeaws"
)

// An activity is something that the world asks of regen.
type activity struct {
	weight int // the most, beside the others'
	start  func(*world, *process, *page)
}

// Every plan has the first.
var activities = []activity{
	{16, (*world).anyVisit},
	{6, (*world).anyTrigger},
	{5, (*world).anyPurge},
	{3, (*world).anyMessage},
	{8, (*world).anyGuardedWork},
	{1, (*world).sendForm},
	{1, (*world).purgeFlood},
}

// A visit is a visitor's GET, and what came of it.
type visit struct {
	*actor
	page     *page
	language string
	found    fakeaws.Item // the META on arrival, unless the visitor has credentials
	hungUp   bool

	reply   *httptest.ResponseRecorder
	aborted bool // the connection was broken
}

func (v *visit) label() string { return v.reply.Header().Get("X-Regen-Cache") }

func (w *world) anyVisit(p *process, pg *page) {
	header := http.Header{}
	if name := pick(w.dice, "", "", "", "", "Cookie", "Cookie", "Cookie", "Authorization"); name != "" {
		header.Set(name, fmt.Sprint("user=", w.actors+1))
	}
	if language := pick(w.dice, languages...); pg.varies && language != "" {
		header.Set("Accept-Language", language)
	}
	if v := w.visit(p, pg, header); w.strikes(hangUp) {
		p.after(w.longWait(), func() {
			v.hungUp = true
			v.hangUp()
		})
	}
}

func (w *world) visit(p *process, pg *page, header http.Header) *visit {
	v := &visit{page: pg, language: header.Get("Accept-Language"), reply: httptest.NewRecorder()}
	if header["Authorization"] == nil {
		v.found = w.stored[pg.path]
	}
	v.actor = p.start("visit", pg.path, func(ctx context.Context, a *actor) {
		defer func() {
			if panicked := recover(); panicked == http.ErrAbortHandler { //nolint:errorlint // as net/http compares it
				v.aborted = true
			} else if panicked != nil {
				panic(panicked)
			}
		}()
		p.isr.Middleware(w.origin(a)).ServeHTTP(v.reply, request(ctx, http.MethodGet, pg, header))
	}, func(a *actor) {
		id, _ := strconv.Atoi(v.reply.Header().Get(renderHeader)) // 0 for none
		w.logf(pg.path, "%s gets %d %s, render %d (%s)", a.name, v.reply.Code, v.label(), id, v.reply.Header().Get("Cache-Status"))
		w.checkVisit(v, w.render(id))
	})
	w.logf(pg.path, "%s asks for %s %v", v.name, pg.path, header)
	w.visits = append(w.visits, v)
	return v
}

func request(ctx context.Context, method string, pg *page, header http.Header) *http.Request {
	return (&http.Request{Method: method, URL: &url.URL{Path: pg.path}, Header: header, Body: http.NoBody, RemoteAddr: "192.0.2.1:1"}).WithContext(ctx)
}

// sendForm posts a form that changes a page. Regen purges the page if it can, and does
// not say whether it did.
func (w *world) sendForm(p *process, pg *page) {
	w.edit(pg)
	pu := w.newPurge(false, pg)
	pu.running++
	a := p.start("post", pg.path, func(ctx context.Context, a *actor) {
		p.isr.Middleware(w.origin(a)).ServeHTTP(httptest.NewRecorder(), request(ctx, http.MethodPost, pg, http.Header{}))
	}, func(*actor) { pu.end() })
	w.logf(pg.path, "%s posts to %s", a.name, pg.path)
}

func (w *world) edit(pg *page) {
	pg.version++
	w.logf(pg.path, "%s becomes version %d", pg.path, pg.version)
}

// A purge is the wish that some pages' earlier renders stop being fresh. It may
// take several attempts. A forced request is a soft one.
type purge struct {
	pages        []*page
	soft         bool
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
		p.All, pages = true, w.site
	case 1:
		p.Prefixes, pages = []string{path.Dir(pg.path)}, nil
		for _, other := range w.site {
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
	at.keyed = o.key != nil
	w.logf(at.subject, "%s asks to %v", at.name, o)
	return at
}

func isInProgress(err error) bool { return errors.Is(err, isr.ErrInProgress) }
