package front

import (
	"context"
	"errors"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/protocol"
	"github.com/regen/regen/isr/internal/store"
)

// waiting is what a visit has been through.
type waiting struct {
	rounds     int
	horizon    *int64 // see [policy.Awaited]
	forAnother bool
	inVain     bool // for too long, or for a request that failed
}

// A lead is the right to ask the origin for a page: for this instance's visitors,
// who wait on its flight, and as far as its turn goes for the fleet.
type lead struct {
	*protocol.Turn
	flight *instance.Flight[*store.Entry]
}

var errWaitedEnough = errors.New("waited a whole render timeout")

// elect makes the visitor the lead for s's page, or else waits for whoever is and
// returns what came of it. That is nothing if they let go, and the next round takes over.
func (v visit) elect(s store.Sighting, step policy.Step, waited *waiting) (_ *lead, news *store.Entry) {
	ctx := v.r.Context()
	if waited.horizon == nil {
		waited.horizon = new(v.Store.Horizon(ctx, v.arrived))
	}
	var err error
	flight, leads := v.Store.Misses.Join(s.Key)
	switch e := v.Store.Peek(s.Key); {
	case !leads:
		news, err = flight.Wait(ctx)
	case e != nil && e.Local && e.Meta != s.Meta():
		news = e // it came just after s was seen, and no read of the table would show it
	case step == policy.Guess:
		return &lead{v.Protocol.Alone(s), flight}, nil
	default:
		defer func() {
			if p := recover(); p != nil {
				flight.End(nil, nil)
				panic(p)
			}
		}()
		var turn *protocol.Turn
		if turn, news, err = v.Protocol.Take(context.WithoutCancel(ctx), s); turn != nil {
			return &lead{turn, flight}, nil
		} else if err != nil {
			news, err = v.watch(s)
		}
	}
	if ctx.Err() != nil {
		err = nil // that they have left is no news for others
	}
	if leads {
		flight.End(news, err)
	}
	waited.forAnother, waited.inVain = true, err != nil || v.Env.Now().Sub(v.arrived) >= v.longestRender()
	return nil, news
}

// watch polls the instance that has a page's lease, until the row changes or the lease is free.
func (v visit) watch(s store.Sighting) (*store.Entry, error) {
	ctx := v.r.Context()
	for start := v.Env.Now(); ; {
		waited := v.Env.Now().Sub(start)
		if waited >= v.Env.RenderTimeout {
			return nil, errWaitedEnough
		}
		if err := instance.Sleep(ctx, instance.PollPause(waited)); err != nil {
			return nil, err
		}
		state, e, err := v.Store.Read(ctx, s.Page, ddbmodel.Parts{Lock: true})
		if m := state.Meta; m != nil && m.Generation != s.Entry.Generation() {
			return e, nil
		}
		if err != nil || !v.Env.Now().Before(state.LeaseExpires) {
			return nil, nil
		}
	}
}

// collect serves a visitor who has waited, if the news is their page.
func (v visit) collect(s store.Sighting, news *store.Entry) (_ store.Sighting, answered bool) {
	how, now := missed(s), v.Env.Now()
	s = v.find(now, news)
	if news == nil || s.Entry != news || !policy.Awaited(news.Meta, s.Judgement, *v.waited.horizon, now, v.longestRender()) {
		return s, false
	}
	how.Stored, how.Collapsed = !news.Local, true
	return v.send(s, how, nil)
}

func (v visit) longestRender() time.Duration { return v.Env.RenderTimeout + v.Env.Lease }
