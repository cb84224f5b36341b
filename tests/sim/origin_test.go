package sim

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/regen/regen/internal/identity"
	"github.com/regen/regen/tests/sim/fakeaws"
)

// A render is one GET or HEAD that reached the origin, and its reply.
type render struct {
	id      int
	asked   string // the path
	variant        // that it comes to
	version int
	actor   *actor // for whom, or behind whose visit

	own        bool   // it has a visitor's address, as a shared request does not
	background bool   // it follows a hint, and its actor does not wait for it
	agent      string // its User-Agent
	traces     string // all in it that tells of a visitor
	status     int

	build    string    // that answered, if the origin has builds
	named    bool      // its reply says which
	contrary bool      // and another was current as it ended
	probe    bool      // it asks for nothing but the release
	cachedAt time.Time // when its content was read, if it came from the origin's cache

	// The table as it began.
	overMarker bool // its variant's row is a marker
	unrouted   bool // the row that led to its variant has expired, or lost its Vary

	fault        fault
	sized        bool          // the reply has a Content-Length
	pause        time.Duration // in the middle of its body
	takes        time.Duration // in all, if it is read at once
	abandoned    bool          // regen did not wait for its end
	began, ended time.Time
	answered     time.Time // when it sent its header, if it paused
}

func (r *render) String() string { return fmt.Sprintf("render %d", r.id) }

// owner is who waits for the reply.
func (r *render) owner() owner {
	if r.background {
		return owner{process: r.actor.process}
	}
	return owner{r.actor.process, r.actor}
}

// render returns the render of an id, or nil.
func (w *world) render(id int) *render {
	if id < 1 || id > len(w.renders) {
		return nil
	}
	return w.renders[id-1]
}

// renderIn returns the id of the render that a META holds, or 0.
func renderIn(meta fakeaws.Item) int {
	_, rest, _ := strings.Cut("\n"+meta.Text("headers"), "\n"+renderHeader+": ")
	rest, _, _ = strings.Cut(rest, "\n")
	id, _ := strconv.Atoi(rest) // 0 for a marker
	return id
}

// origin returns the origin as an actor reaches it. It reads its content when a
// request arrives, and takes a while to answer.
func (w *world) origin(a *actor) http.Handler {
	return http.HandlerFunc(func(rw http.ResponseWriter, req *http.Request) {
		r := &render{actor: a, asked: req.URL.Path, own: !strings.HasPrefix(req.RemoteAddr, identity.Nobody+":")}
		w.work(req.Context(), r, func() time.Duration { return w.beginRender(r, req) })
		r.reply(rw, req, func() {
			w.work(req.Context(), r, func() time.Duration {
				r.answered, r.ended = r.ended, time.Time{}
				return r.pause
			})
		})
	})
}

// work blocks the origin's goroutine for as long as begin says, and aborts the
// reply if regen leaves meanwhile. Begin runs on the scheduler's goroutine.
func (w *world) work(ctx context.Context, r *render, begin func() time.Duration) {
	p := r.actor.process
	var over bool
	end := func(wake func(), d time.Duration, early bool) {
		p.after(d, func() {
			if !over {
				over, r.abandoned, r.ended = true, early, time.Now()
				r.contrary = w.superseded(r)
				r.owner().wake(wake)
			}
		})
	}
	arrive := func(wake func()) {
		if r.id == 0 {
			r.probe = !r.own && !strings.HasPrefix(r.asked, "/assets/") && r.actor.isProbe(r.asked) // an asset is asked for again after such a call too
			r.background = r.probe || !r.own && !r.actor.running()
		}
		p.after(0, func() {
			if !over {
				end(wake, begin(), false)
			}
		})
	}
	leave := func(wake func()) { end(wake, 0, true) }
	if !w.park(ctx, p.ctx.Done(), fmt.Sprint(r.actor.name, " origin ", r.own, r.id), arrive, leave) || r.abandoned {
		panic(http.ErrAbortHandler)
	}
}

// beginRender fills in r, and returns how long its header takes.
func (w *world) beginRender(r *render, req *http.Request) time.Duration {
	r.id, r.began = len(w.renders)+1, time.Now()
	r.read(req, w.pageAt(r.asked))
	r.build, r.named = w.anyBuild(), w.byHeader
	if plain := w.stored[r.untranslated()]; r.language != "" && !r.ruled {
		r.unrouted = plain != nil && plain.Int("ttl") <= time.Now().Unix() || plain["vary"] == nil && w.stored[r.variant] != nil
	}
	if !r.own && !r.probe && r.isTranslated() {
		w.varied[r.untranslated()] = true
	}
	r.overMarker = w.stored[r.variant].Text("kind") == "pass"
	for _, f := range []fault{originError, originCut, originSilent, originStalls} {
		if r.fault == "" && w.strikes(f) {
			r.fault = f
		}
	}
	r.status, r.sized = r.statusFor(req), w.dice.chance(0.5)
	switch {
	case r.fault == originStalls:
		r.pause = w.renderTimeout() + w.lease
	case w.has(slowBodies, 0.4):
		r.pause = w.renderTime()
	}
	w.logf(r.path, "%s begins %v: %v", r.actor.name, r, describedRender{r})
	w.checkOneRender(r)
	w.checkOneAsk(r)
	w.checkNamesNobody(r)
	w.checkClosed(r.actor)
	w.renders = append(w.renders, r)
	if !r.background {
		r.actor.renders = append(r.actor.renders, r)
	}

	wait := w.renderTime()
	if r.fault == originSilent {
		wait = 2 * w.renderTimeout()
	}
	if w.originCaches {
		wait = max(wait, w.consultCache(r, req))
	}
	r.takes = wait + r.pause
	return wait
}

func (w *world) renderTime() time.Duration {
	if w.rates != nil && w.dice.chance(0.1) {
		return w.dice.between(w.lease/2, 3*w.lease/2) // it takes a heartbeat
	}
	return w.dice.between(time.Millisecond, pick(w.dice, 20*time.Millisecond, 400*time.Millisecond))
}
