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
	letGo      bool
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
func (v visit) elect(s store.Sighting, step policy.Step, waited *waiting) (l *lead, news *store.Entry) {
	if waited.horizon == nil {
		waited.horizon = new(v.Store.Horizon(v.r.Context(), v.arrived))
	}
	var err error
	if flight, first := v.Store.Misses.Join(s.Key); !first {
		news, err = flight.Wait(v.r.Context())
	} else if l, news, err = v.stand(s, step, flight); l != nil {
		return l, nil
	}
	waited.forAnother, waited.letGo = true, news == nil
	waited.inVain = err != nil || v.Env.Now().Sub(v.arrived) >= v.longestRender()
	return nil, news
}

// stand is elect for the first of this instance's visitors. Unless they get the
// lead, it ends their flight with what they found out.
func (v visit) stand(s store.Sighting, step policy.Step, flight *instance.Flight[*store.Entry]) (l *lead, news *store.Entry, err error) {
	defer func() {
		if l == nil {
			flight.End(news, err)
		}
	}()
	if e := v.Store.Peek(s.Key); e != nil && e.Local && e.Meta != s.Meta() {
		return nil, e, nil // it came just after s was seen, and no read of the table would show it
	}
	if step == policy.Guess {
		return &lead{v.Protocol.Alone(s), flight}, nil, nil
	}
	turn, news, err := v.Protocol.Take(context.WithoutCancel(v.r.Context()), s)
	if turn != nil {
		return &lead{turn, flight}, nil, nil
	}
	if err != nil {
		news, err = v.watch(s)
	}
	return nil, news, err
}

// watch polls the instance that has a page's lease, until the row changes or the lease is free.
func (v visit) watch(s store.Sighting) (*store.Entry, error) {
	ctx := v.r.Context()
	for start := v.Env.Now(); ; {
		waited := v.Env.Now().Sub(start)
		if waited >= v.Env.RenderTimeout {
			return nil, errWaitedEnough
		}
		if instance.Sleep(ctx, instance.PollPause(waited)) != nil {
			return nil, nil // that they have left is no news for others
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
	if news == nil || s.Entry != news || !policy.Awaited(news.Meta, s.Judgement, *v.waited.horizon, v.arrived, now, v.longestRender()) {
		return s, false
	}
	how.Stored, how.Collapsed = !news.Local, true
	return v.send(s, how, alone{purged: s.Purged})
}

func (v visit) longestRender() time.Duration { return v.Env.RenderTimeout + v.Env.Lease }
