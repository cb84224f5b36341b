package front

import (
	"errors"
	"net/http"
	"time"

	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/peek"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/store"
)

// stored serves a page that needs no render first, and then has it regenerated if it is due.
func (v visit) stored(s store.Sighting) (_ store.Sighting, answered bool) {
	how := httpcache.Outcome{Label: httpcache.Hit}
	if s.State == policy.Stale {
		how = because(httpcache.Outcome{Label: httpcache.Stale}, s.Reason)
	} else if s.State != policy.Fresh {
		how = because(httpcache.Outcome{Label: httpcache.Stale}, policy.OriginFailed)
	}
	if s, answered = v.send(s, how, alone{}); !answered || s.Down {
		return s, answered
	}
	if s.State == policy.Stale {
		v.hint(s, "", nil).after(v.w)
		v.suspect(s).after(v.w)
	} else {
		v.forget(s, s.Entry.Unnamed, s.Entry.Meta.AsOf).after(v.w)
	}
	return s, true
}

// alone is what makes a shared reply one visitor's, and no cache's to keep. Mostly it is nothing.
type alone struct {
	cookies []string
	purged  bool // since they asked
}

// send serves s's page. If its body cannot be had, it returns s as missing.
func (v visit) send(s store.Sighting, how httpcache.Outcome, a alone) (_ store.Sighting, answered bool) {
	ctx, e := v.r.Context(), s.Entry
	if body := e.Meta.Body; body.Size > store.SmallBody {
		if v.Store.HoldPage(ctx, e) != nil {
			v.own(store.Sighting{Page: s.Page}, policy.NoMemory, nil)
			return s, true
		}
		defer v.Store.Release(body.S3Key)
	}
	if e.Response == nil {
		var err error
		if e, err = v.Store.Download(ctx, s.Page, e); errors.Is(err, store.ErrBodyLost) {
			v.Env.Log.WarnContext(ctx, "a page's body is lost, so it is rendered again", "page", s.Key.URL(), "error", err)
			s.Judgement = policy.Judgement{State: policy.Missing, Reason: policy.BodyLost}
			return s, false
		} else if err != nil {
			s.Judgement, s.Down = policy.Judgement{State: policy.Missing, Reason: policy.StoreDown}, true
			return s, false
		}
	}
	v.write(e, how, a)
	return s, true
}

// write answers from an entry that has its body.
func (v visit) write(e *store.Entry, how httpcache.Outcome, a alone) {
	w, now, saved := v.w, v.arrived, e.Meta.RenderTime
	if v.waited.rounds > 0 || how.Forward != "" {
		now = v.Env.Now()
	}
	if how.Label == httpcache.Miss {
		saved = 0
	}
	if a.cookies != nil || a.purged || e.Meta.Header["Location"] != nil {
		w = v.personalizing(a)
	}
	v.count(how, saved)
	e.Response.Serve(w, v.r, now, how)
}

// personalizing returns a writer that adds what is this visitor's to a shared reply.
func (v visit) personalizing(a alone) http.ResponseWriter {
	return peek.New(v.w, func(int) bool {
		h := v.w.Header()
		if to := h["Location"]; len(to) == 1 {
			h.Set("Location", v.page.Redirect(to[0], v.r.Host, v.r.URL.RawQuery))
		}
		for _, cookie := range a.cookies {
			h.Add("Set-Cookie", cookie)
		}
		if a.cookies != nil || a.purged {
			httpcache.Privatize(h)
		}
		return true
	})
}

// oldPage serves the page that a failed request was to replace, if its body can be had.
func (v visit) oldPage(s store.Sighting) bool {
	_, answered := v.send(s, because(httpcache.Outcome{Label: httpcache.Stale, Forward: "stale"}, policy.OriginFailed), alone{})
	return answered
}

// fail answers for an origin that did not.
func (v visit) fail(status int, how httpcache.Outcome, why policy.Reason) {
	text := "the origin failed"
	if why == policy.OriginTimeout {
		text = "the origin did not answer in time"
	}
	v.respond(status, because(how, why), text)
}

// respond sends a line of text that nobody may store.
func (v visit) respond(status int, how httpcache.Outcome, text string) {
	v.count(how, 0)
	how.Write(v.w.Header())
	v.w.Header().Set("Cache-Control", "no-store")
	http.Error(v.w, text, status)
}

var events = map[httpcache.Label]instance.Event{
	httpcache.Hit: instance.Hit, httpcache.Stale: instance.Stale, httpcache.Miss: instance.Miss, httpcache.Bypass: instance.Bypass,
}

func (v visit) count(how httpcache.Outcome, saved time.Duration) {
	v.Env.Observe(events[how.Label], saved)
}

// bypassed is the outcome of a request that the store has no part in.
func bypassed(why policy.Reason) httpcache.Outcome {
	how := httpcache.Outcome{Label: httpcache.Bypass, Forward: "bypass", Detail: string(why)}
	if why == policy.ByMethod {
		how.Forward = "method"
	}
	return how
}

// missed is the outcome of a visit that found s, and went to the origin.
func missed(s store.Sighting) httpcache.Outcome {
	how := httpcache.Outcome{Label: httpcache.Miss, Forward: "uri-miss"}
	switch {
	case s.Reason == policy.ByRequest:
		how.Forward = "request"
	case s.Reason != policy.NotStored && s.State != policy.Passed:
		how.Forward, how.Detail = "stale", string(s.Reason)
	case s.Key.Variant != "":
		how.Forward = "vary-miss"
	}
	if s.Down {
		how.Detail = string(policy.StoreDown)
	}
	return how
}

func because(how httpcache.Outcome, why policy.Reason) httpcache.Outcome {
	how.Detail = string(why)
	return how
}
