package sim

import (
	"context"
	"encoding/binary"
	"fmt"
	"log/slog"
	"runtime/debug"
	"runtime/trace"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/isr"
)

// A process is one instance of regen, from its start to its crash.
type process struct {
	w     *world
	name  string
	isr   *isr.Coordinator
	guard *idempotency.Guard
	ctx   context.Context // ends with the process
	kill  context.CancelFunc

	offset    atomic.Int64 // of its clock
	tokens    atomic.Uint64
	steppedBy time.Duration // the sum of its clock's steps
	thaw      time.Time
	active    int    // actors
	woken     *actor // whose goroutine was the last to be woken, if not a background one
	wokenAt   time.Time

	releaseCalled    time.Time // when a call about the release last returned, as one does just before a probe
	releaseLeftovers sync.Map  // the addresses of keys that such a call left unprocessed

	failing   map[service]bool // the last call failed
	recovered time.Time        // when a service last stopped failing
}

func (w *world) newProcess() *process {
	w.started++
	p := &process{w: w, name: fmt.Sprint("p", w.started), failing: map[service]bool{}}
	p.ctx, p.kill = context.WithCancel(context.Background())
	p.tokens.Store(uint64(w.started) << 32)
	if w.strikes(skew) {
		p.setClock()
	}
	cfg := isr.Config{
		DynamoDB: client{p}, S3: client{p}, Bucket: "bucket", SQS: client{p}, QueueURL: w.queue, Rules: rules,
		Lease: w.lease, RenderTimeout: w.renderTimeout(), PurgeLag: w.lag,
		Now: p.now, Rand: p, Logger: slog.New(slog.DiscardHandler),
	}
	if w.byPath {
		cfg.ReleasePath = releasePath
	}
	var err error
	if p.isr, err = isr.New(cfg); err != nil {
		panic(err)
	}
	p.guard = p.newGuard()
	return p
}

func (p *process) now() time.Time { return time.Now().Add(time.Duration(p.offset.Load())) }

// Read makes tokens, which need only be unique.
func (p *process) Read(b []byte) (int, error) {
	clear(b)
	binary.BigEndian.PutUint64(b, p.tokens.Add(1))
	return len(b), nil
}

func (p *process) dead() bool   { return p.ctx.Err() != nil }
func (p *process) frozen() bool { return time.Now().Before(p.thaw) }

// troubled reports whether AWS has failed the process, or it was frozen, since then.
func (p *process) troubled(since time.Time) bool {
	return len(p.failing) > 0 || !p.recovered.Before(since) || !p.thaw.Before(since)
}

func (p *process) setClock() {
	w := p.w
	offset := w.dice.between(-w.maxSkew(), w.maxSkew()).Truncate(time.Millisecond)
	p.steppedBy += (offset - time.Duration(p.offset.Swap(int64(offset)))).Abs()
	w.ahead = max(w.ahead, offset)
	w.logf("", "%s's clock is off by %v", p.name, offset)
}

// freeze holds up all that the process sends and receives. Its timers go on, so
// it wakes to find its deadlines passed, as after SIGSTOP.
func (p *process) freeze(d time.Duration) {
	p.thaw = time.Now().Add(d)
	p.w.logf("", "%s freezes for %v", p.name, d.Round(time.Millisecond))
}

// crash replaces the process. Its goroutines run out with no effect on the world.
func (p *process) crash() {
	w := p.w
	w.logf("", "%s crashes", p.name)
	p.kill()
	w.fleet[slices.Index(w.fleet, p)] = w.newProcess()
}

// after schedules an event of the process's own, which needs it to be running.
func (p *process) after(d time.Duration, do func()) {
	p.w.after(d, func() {
		switch {
		case p.dead():
		case p.frozen():
			p.after(time.Until(p.thaw)+p.w.dice.between(0, 10*time.Millisecond), do)
		default:
			do()
		}
	})
}

// An actor is one caller's one call of regen: a visit, say, or a purge.
type actor struct {
	name, subject string
	process       *process
	began, ended  time.Time
	hangUp        context.CancelFunc

	ordered   bool // it carries out an order
	keyed     bool // it works under a caller's key
	answered  bool // the table has answered one of its calls
	wrote     bool // it has tried a write to the table
	leased    bool // it has taken a lease
	lostLease bool // the table has refused to extend that, or to publish under it
	published bool
	renders   []*render // that it waited for
	enqueues  *order
	announces *isr.Release
	message   *message // that it has taken
	visit     *visit
}

// wake lets one of o's goroutines go on.
func (o owner) wake(wake func()) {
	o.process.woken, o.process.wokenAt = o.actor, time.Now()
	wake()
}

// running reports whether the goroutine that has just run is the actor's. One that
// a timer has woken counts, as a background render always follows a call. An
// announcement waits for no render.
func (a *actor) running() bool {
	p := a.process
	return a.ended.IsZero() && a.announces == nil && (p.woken == a || p.wokenAt.Before(time.Now()))
}

// start runs do on a goroutine of its own and then, if the process is still
// alive, done on the scheduler's.
func (p *process) start(kind, subject string, do func(context.Context, *actor), done func(*actor)) *actor {
	w := p.w
	w.actors++
	p.active++
	a := &actor{name: fmt.Sprintf("%s/%s%d", p.name, kind, w.actors), subject: subject, process: p, began: time.Now()}
	var ctx context.Context
	ctx, a.hangUp = context.WithCancel(p.ctx)
	run := func() {
		defer func() {
			panicked, stack := recover(), ""
			if panicked != nil {
				stack = string(debug.Stack())
			}
			if p.dead() {
				return
			}
			w.post(a.name, func() {
				p.active--
				if a.ended = time.Now(); panicked != nil {
					w.violate(noPanic, subject, "%s panicked: %v\n%s", a.name, panicked, stack)
				} else {
					done(a)
				}
			})
		}()
		do(actorContext{ctx, a}, a)
	}
	p.after(0, func() { owner{p, a}.wake(func() { go run() }) })
	return a
}

// actorContext tells the clients whose call they are making.
//
// It also puts in order the goroutines that wake together, when a call that they
// shared ends. Each then logs to the execution trace, which asks its context for
// a value, and there it waits for its turn.
type actorContext struct {
	context.Context
	actor *actor
}

type actorKey struct{}

func (c actorContext) Value(key any) any {
	switch key {
	case actorKey{}:
		return c.actor
	case traceKey:
		p := c.actor.process
		p.w.park(context.Background(), p.ctx.Done(), c.actor.name, func(wake func()) {
			p.w.seen["shared call"]++
			p.after(p.w.dice.between(0, time.Millisecond), func() { owner{p, c.actor}.wake(wake) })
		}, nil)
	}
	return c.Context.Value(key)
}

// traceKey is the value that [trace.Log] asks a context for.
var traceKey = func() any {
	spy := &spyContext{Context: context.Background()}
	trace.Log(spy, "", "")
	return spy.key
}()

type spyContext struct {
	context.Context
	key any
}

func (c *spyContext) Value(key any) any {
	c.key = key
	return nil
}
