package sim

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"
)

// weather is how hard a run is. The milder it is, the more can be demanded.
type weather string

const (
	calm   weather = "calm"   // no faults
	gentle weather = "gentle" // only those that should cost nothing but time
	storm  weather = "storm"
)

// A fault is something that goes wrong.
type fault string

// Faults that strike one attempt at a call to AWS.
const (
	lostReply   fault = "reply lost"
	throttled   fault = "throttled"
	serverError fault = "server error"
	conflict    fault = "transaction conflict"
	unprocessed fault = "keys unprocessed"
	slowRequest fault = "slow request"
	slowReply   fault = "slow reply"
	lateCopy    fault = "copy delayed" // the SDK gives up on an attempt, which arrives all the same
	crash       fault = "crash"
	freeze      fault = "freeze"
	clockStep   fault = "clock step"
)

// Faults that strike elsewhere.
const (
	oldRead      fault = "old read"
	duplicate    fault = "duplicate message"
	reorder      fault = "delayed message"
	skew         fault = "clock skew"
	outage       fault = "outage"
	lostBody     fault = "body lost"
	hangUp       fault = "visitor hangs up"
	originError  fault = "origin error"
	originCut    fault = "origin cuts the body"
	originSilent fault = "origin never answers"
	originStalls fault = "origin stalls" // in mid-body, for longer than a render may take
)

// faults gives each fault's highest rate, and says which of them are gentle.
var faults = []struct {
	fault
	most   float64
	gentle bool
}{
	{lostReply, 0.3, true}, {throttled, 0.2, true}, {serverError, 0.2, true}, {conflict, 0.2, true},
	{unprocessed, 0.5, true}, {oldRead, 0.8, true}, {duplicate, 0.5, true}, {reorder, 0.5, true},
	{slowRequest, 0.15, false}, {slowReply, 0.3, false}, {lateCopy, 0.2, false},
	{crash, 0.02, false}, {freeze, 0.04, false}, {clockStep, 0.03, false}, {skew, 1, false},
	{outage, 0.4, false}, {lostBody, 0.3, false}, {hangUp, 0.2, false},
	{originError, 0.3, false}, {originCut, 0.2, false}, {originSilent, 0.1, false}, {originStalls, 0.1, false},
}

// A trait is something that a run's traffic may have, in any weather.
type trait string

const (
	members     trait = "member"
	withQueries trait = "query"
	tracking    trait = "tracking"
	heads       trait = "HEAD"
	ranges      trait = "range"
	compression trait = "gzip"
	slowBodies  trait = "slow body"
	slowReaders trait = "slow reader"
)

var traits = []trait{members, withQueries, tracking, heads, ranges, compression, slowBodies, slowReaders}

// A plan is what a seed decides before its run. Each leaves out about half of the
// faults, traits and activities, as a few that recur reach further than all at once.
type plan struct {
	weather    weather
	processes  int
	queue      string // its URL, if there is one
	lease, lag time.Duration
	tokens     bool // DynamoDB honours a transaction's request token, as emulators do not
	lambda     bool // requests do not come from an [http.Server]
	pages      []pageKind
	traits     []trait
	activities []activity // each as often as it should be drawn
	rates      map[fault]float64
	pauses     []time.Duration // before each act

	telling           // zero if the origin has no builds
	originCaches bool // it has a [cache] of its own
}

const day = 24 * time.Hour

func newPlan(r dice) plan {
	p := plan{
		weather:   pick(r, calm, gentle, storm, storm, storm),
		processes: 2 + r.IntN(3),
		queue:     pick(r, "", "queue", "queue.fifo"),
		lease:     pick(r, 2*time.Second, 3*time.Second, 10*time.Second),
		lag:       pick(r, time.Second, time.Second, 100*time.Millisecond, -1),
		tokens:    r.chance(0.5),
		lambda:    r.chance(0.5),
		rates:     map[fault]float64{},
		pauses:    []time.Duration{0},
	}
	for _, i := range r.Perm(len(pageKinds))[:1+r.IntN(2)] {
		p.pages = append(p.pages, pageKinds[i])
	}
	for _, t := range traits {
		if r.chance(0.5) {
			p.traits = append(p.traits, t)
		}
	}
	for i, a := range activities {
		if i == 0 || r.chance(0.5) {
			for range 1 + r.IntN(a.weight) {
				p.activities = append(p.activities, a)
			}
		}
	}
	for _, f := range faults {
		if (p.weather == storm || p.weather == gentle && f.gentle) && r.chance(0.5) {
			p.rates[f.fault] = f.most * r.Float64()
		}
	}
	for len(p.pauses) < 3 && r.chance(0.3) { // long enough for one kind of item or another to expire
		p.pauses = append(p.pauses, pick(r, 3*time.Minute, 2*time.Hour, 23*time.Hour, 3*day, 8*day, 16*day, 40*day))
	}
	return p
}

func (p plan) renderTimeout() time.Duration { return 4 * p.lease }

// maxSkew is enough for one clock to call a lease expired as another takes it.
func (p plan) maxSkew() time.Duration { return 3 * p.lease / 2 }

func (p plan) String() string {
	var rates []string
	for _, f := range faults {
		if rate := p.rates[f.fault]; rate > 0 {
			rates = append(rates, fmt.Sprintf("; %s %.0f%%", f.fault, 100*rate))
		}
	}
	var builds string
	if p.toldBy != "" {
		builds = fmt.Sprintf(", builds told by %s, origin's cache %t", p.toldBy, p.originCaches)
	}
	return fmt.Sprintf("%s, %d processes, queue %q, lease %v, purge lag %v%s%s",
		p.weather, p.processes, p.queue, p.lease, max(p.lag, 0), builds, strings.Join(rates, ""))
}

// dice are a run's one source of chance.
type dice struct{ *rand.Rand }

func (r dice) chance(p float64) bool { return p > 0 && r.Float64() < p }

func (r dice) between(least, most time.Duration) time.Duration {
	return least + time.Duration(r.Int64N(int64(most-least)))
}

func pick[T any](r dice, options ...T) T { return options[r.IntN(len(options))] }
