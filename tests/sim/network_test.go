package sim

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/smithy-go"

	"github.com/regen/regen/tests/sim/fakeaws"
)

type service string

const (
	dynamoDB service = "DynamoDB"
	s3Bucket service = "S3"
	sqsQueue service = "SQS"
)

// sdkAttempts is how often the SDK tries a call.
const sdkAttempts = 3

var (
	errCrashed = errors.New("the process has crashed")
	errReset   = errors.New("connection reset")
)

// network is the state of what lies between the processes and AWS.
type network struct {
	down      service // until up
	up        time.Time
	silent    bool // it does not even refuse
	conflicts int
	writes    int         // that were sent to the table or the bucket
	copies    []*exchange // delayed, and yet to arrive
	lost      []string    // bodies
	serving   *exchange   // the call that AWS is working on

	// hold, if set, may keep a request from being sent. It is for fixed schedules.
	hold func(*exchange) bool
}

// An exchange is one call of the SDK, with all its attempts.
type exchange struct {
	owner
	service   service
	operation string
	keys      []fakeaws.Key
	write     bool
	release   bool // it is about what the fleet knows of releases
	serve     func(partly bool) (any, error)
	storeCall *storeCall // if the guard made it

	attempts int
	over     bool // the caller has its answer
	resume   func()
	out      any
	err      error
}

// owner is who makes a call. A background render has a process and no actor.
type owner struct {
	process *process
	actor   *actor
}

func (o owner) String() string {
	if o.actor == nil {
		return o.process.name + "/background"
	}
	return o.actor.name
}

// call makes x on the caller's goroutine, as the SDK would.
func (p *process) call(ctx context.Context, x *exchange) (any, error) {
	w := p.w
	x.process = p
	x.actor, _ = ctx.Value(actorKey{}).(*actor)
	x.storeCall, _ = ctx.Value(storeCallKey{}).(*storeCall)
	name := x.String() + x.operation
	for _, k := range x.keys {
		name += k.PK + k.SK
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	begin := func(wake func()) {
		x.resume = wake
		p.after(0, func() { w.send(x) })
	}
	// The caller leaves, but what it has sent may still arrive.
	leave := func(func()) { w.answer(x, 0, nil, ctx.Err()) }
	if !w.park(ctx, p.ctx.Done(), name, begin, leave) {
		return nil, errCrashed
	}
	return x.out, x.err
}

// send makes one attempt at x, and picks what goes wrong with it.
func (w *world) send(x *exchange) {
	if w.network.hold != nil && w.network.hold(x) {
		return
	}
	x.attempts++
	if x.write && x.service != sqsQueue {
		w.network.writes++
	}
	if x.actor != nil && x.write && x.service == dynamoDB && !x.release { // which is written behind a visit
		x.actor.wrote = true
	}
	there, back := w.latency(), w.latency()
	if w.network.down == x.service && time.Now().Before(w.network.up) {
		if w.network.silent {
			back = time.Minute
		}
		w.retry(x, back, errReset)
		return
	}

	f := w.faultFor(x)
	if f != "" {
		w.logf(w.subject(x), "%v %s: %s", x.owner, describedCall{w, x}, f)
	}
	switch f {
	case throttled:
		w.retry(x, there+back, &smithy.GenericAPIError{Code: "ThrottlingException"})
		return
	case serverError:
		w.retry(x, there+back, &smithy.GenericAPIError{Code: "InternalServerError"})
		return
	case conflict:
		var err error = &types.TransactionConflictException{}
		if n := len(x.keys); n > 1 {
			err = fakeaws.Cancelled(n, "TransactionConflict", w.dice.IntN(n))
		}
		w.answer(x, there+back, nil, err)
		return
	case lateCopy:
		w.delay(x)
		w.retry(x, there+back, errReset)
		return
	case slowRequest:
		there = w.longWait()
	case slowReply:
		back = w.longWait()
	case clockStep:
		x.process.setClock()
	case freeze:
		d := w.dice.between(w.lease/2, 3*w.lease)
		x.process.freeze(d)
		there += pick(w.dice, 0, d) // before the request leaves, or after
	case crash:
		x.process.crash()
		if w.dice.chance(0.5) {
			return
		}
	}
	w.after(there, func() {
		if out, err := w.arrive(x, f == unprocessed); f == lostReply {
			if err == nil && x.commits() {
				w.seen[commitReplyLost]++
			}
			w.retry(x, back, errReset)
		} else {
			w.answer(x, back, out, err)
		}
	})
}

func (w *world) faultFor(x *exchange) fault {
	// In gentle weather every call gets through in the end: by the SDK's last
	// attempt, and before the caller tires of conflicts.
	const fewConflicts = 5
	if w.weather == gentle && x.attempts == sdkAttempts {
		return ""
	}
	if f := w.faultForCommit(x); f != "" {
		return f
	}
	contended := x.write && x.service == dynamoDB && (x.storeCall == nil || w.bank != nil) // only a payment's record is in a transaction
	switch {
	case contended && (w.weather == storm || w.network.conflicts < fewConflicts) && w.strikes(conflict):
		w.network.conflicts++
		return conflict
	case x.operation == "BatchGetItem" && len(x.keys) > 1 && w.strikes(unprocessed):
		return unprocessed
	case x.write && w.strikes(lateCopy):
		return lateCopy
	}
	for _, f := range []fault{crash, freeze, clockStep, slowRequest, slowReply, lostReply, throttled, serverError} {
		if w.strikes(f) {
			return f
		}
	}
	return ""
}

func (w *world) latency() time.Duration {
	return w.dice.between(500*time.Microsecond, pick(w.dice, 3*time.Millisecond, 3*time.Millisecond, 30*time.Millisecond))
}

// longWait is a delay that a visitor's deadline, or a lease, may or may not outlast.
func (w *world) longWait() time.Duration {
	return w.dice.between(50*time.Millisecond, pick(w.dice, 700*time.Millisecond, 700*time.Millisecond, 2*w.lease))
}

// arrive has AWS serve x.
func (w *world) arrive(x *exchange, partly bool) (any, error) {
	w.network.serving = x
	w.seen["call"]++
	out, err := x.serve(partly)
	if api, ok := errors.AsType[*smithy.GenericAPIError](err); ok {
		w.violate(noPanic, w.subject(x), "%v %s is malformed: %v", x.owner, describedCall{w, x}, api)
	}
	switch {
	case err != nil:
		if x.actor != nil && x.actor.leased && slices.ContainsFunc(x.keys, func(k fakeaws.Key) bool { return k.SK == "LOCK" }) {
			x.actor.lostLease = true
		}
		w.noteRefusal(x)
		w.logf(w.subject(x), "%v %s: refused", x.owner, describedCall{w, x})
	case !x.write || x.service != dynamoDB: // the table's writes are logged by what they change
		w.logf(w.subject(x), "%v %s", x.owner, describedCall{w, x})
	}
	return out, err
}

// retry is the SDK's answer to an attempt that fails after d.
func (w *world) retry(x *exchange, d time.Duration, err error) {
	if x.attempts == sdkAttempts {
		w.answer(x, d, nil, err)
		return
	}
	x.process.after(d+w.dice.between(0, 50*time.Millisecond), func() {
		if !x.over {
			w.send(x)
		}
	})
}

// answer ends x after d, unless it has ended by then.
func (w *world) answer(x *exchange, d time.Duration, out any, err error) {
	p := x.process
	p.after(d, func() {
		if x.over {
			return
		}
		x.over, x.out, x.err = true, out, err
		_, passing := errors.AsType[*smithy.GenericAPIError](err)
		switch {
		case passing, errors.Is(err, errReset), errors.Is(err, context.DeadlineExceeded):
			w.logf(w.subject(x), "%v %s fails: %v", x.owner, describedCall{w, x}, err)
			x.noteHealth(false)
		case !errors.Is(err, context.Canceled):
			x.noteHealth(true)
			if x.actor != nil && x.service == dynamoDB {
				x.actor.answered = true
			}
		}
		if x.release {
			p.releaseCalled = time.Now()
		}
		x.wake(x.resume)
	})
}

// noteHealth records what x has shown isr of its service. The guard's calls show it nothing.
func (x *exchange) noteHealth(answered bool) {
	switch p := x.process; {
	case x.storeCall != nil:
	case !answered:
		p.failing[x.service] = true
	case p.failing[x.service]:
		delete(p.failing, x.service)
		p.recovered = time.Now()
	}
}

// delay keeps a copy of x in the network. It arrives at the worst time, which is
// just after one of its items has changed, or else within a few leases.
func (w *world) delay(x *exchange) {
	w.network.copies = append(w.network.copies, x)
	w.after(w.dice.between(0, 4*w.lease), func() { w.land(x) })
}

func (w *world) landCopies(changed fakeaws.Key) {
	for _, x := range w.network.copies {
		if slices.Contains(x.keys, changed) && w.dice.chance(0.3) {
			w.after(w.latency(), func() { w.land(x) })
		}
	}
}

func (w *world) land(x *exchange) {
	if i := slices.Index(w.network.copies, x); i >= 0 {
		w.network.copies = slices.Delete(w.network.copies, i, i+1)
		w.logf(w.subject(x), "%v %s: the delayed copy arrives", x.owner, describedCall{w, x})
		_, _ = w.arrive(x, false) // nobody is listening
	}
}

// beginOutage takes one of some services down.
func (w *world) beginOutage(of ...service) {
	n := &w.network
	d := w.dice.between(time.Second, 2*w.lease)
	n.down, n.silent, n.up = pick(w.dice, of...), w.dice.chance(0.5), time.Now().Add(d)
	w.logf("", "%s is down for %v", n.down, d.Round(time.Millisecond))
}

// subject is the page or key that x is about.
func (w *world) subject(x *exchange) string {
	if x.actor != nil {
		return x.actor.subject
	}
	if len(x.keys) > 0 {
		return w.subjectOf(x.keys[0])
	}
	return ""
}
