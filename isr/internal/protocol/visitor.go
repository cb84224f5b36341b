package protocol

import (
	"context"
	"errors"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/fetch"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/route"
	"github.com/regen/regen/isr/internal/store"
)

var errNoLease = errors.New("the turn has no lease")

// Take is step 3 for a visitor who has no page to get. It returns their turn, or
// [ErrInProgress], or if they should look again, any new row. They make no claim, as
// the lease tells them all that a record would: their request is first recorded
// when it ends. Pages fail open, so without the store the turn is [Protocol.Alone].
func (p *Protocol) Take(ctx context.Context, s store.Sighting) (*Turn, *store.Entry, error) {
	if !s.Down {
		if t, e, err := p.take(ctx, s); err == nil || errors.Is(err, ErrInProgress) {
			return t, e, err
		}
	}
	s.Down = true
	return p.Alone(s), nil, nil
}

func (p *Protocol) take(ctx context.Context, s store.Sighting) (*Turn, *store.Entry, error) {
	job := Job{Kind: Replace, Page: s.Page, Replaces: s.Entry.Generation()}
	t := &Turn{p: p, job: job, replaces: job.Replaces, held: ddbmodel.Turn{Claim: job.claim(job.Replaces, "")}}
	switch err := t.lease(ctx); {
	case err == nil && t.satisfied():
		t.End(ctx)
		return nil, t.found.Entry, nil
	case err != nil, t.found.Rest != policy.NotResting && t.found.Failure() != s.Failure(): // a render has just failed
		t.End(ctx)
		return nil, nil, err
	}
	return t, nil, nil
}

// Alone returns a turn that has no lease. What it makes stays in this instance's
// memory, so that the origin sees the instance's visitors as one.
func (p *Protocol) Alone(s store.Sighting) *Turn {
	return &Turn{p: p, job: Job{Kind: Replace, Page: s.Page}, replaces: s.Entry.Generation(), found: s, asOf: p.store.Issued()}
}

// Fill is steps 4 and 5 for a visitor, and ends the turn. It returns the entry that came of the reply.
func (t *Turn) Fill(ctx context.Context, req *fetch.Request) (*store.Entry, error) {
	defer t.End(ctx)
	draft, err := policy.Draft{}, errNoLease
	if t.leased() {
		if draft, err = t.render(ctx, req); err == nil {
			return t.publishOrKeep(ctx, draft)
		}
	}
	if !errors.Is(err, fetch.ErrOrigin) && !errors.Is(err, store.ErrNoMemory) && !errors.Is(err, ErrLeaseLost) && ctx.Err() == nil {
		// It is the store that has failed: after the render, or else before it.
		if err = nil; draft.Meta().Kind == "" {
			o := t.occasion()
			o.NoBody = true // a stand-in may have one that S3 never had
			draft, err = req.Render(ctx, t.p.store, o)
		}
	}
	switch failed := errors.Is(err, fetch.ErrOrigin); {
	case err == nil:
		return t.standIn(draft), nil
	case failed && !policy.HoldsPage(t.found.Meta(), t.p.env.Now()):
		return t.Mark(ctx, req.Failure(ddbmodel.Failure{Error: t.blame(ctx, err), Count: 1})), err
	case failed && t.leased():
		t.fail(ctx, req, err)
	}
	return nil, err
}

// Mark ends a turn that stored no page with what the reply showed: a marker for
// the fleet, or for this instance a note that the next request should be shared.
func (t *Turn) Mark(ctx context.Context, sign policy.Sign) *store.Entry {
	defer t.End(ctx)
	marker := policy.NewMarker(t.job.Page, t.found.Meta(), sign, t.asOf, t.p.env.Now()).Draft()
	if sign.Reason == "" || !t.leased() {
		return t.standIn(marker)
	}
	e, _ := t.publishOrKeep(ctx, marker) // if the lease was lost, its new holder has the last word
	return e
}

// Remark replaces a page's marker, if that is running out and nobody has the lease.
func (p *Protocol) Remark(ctx context.Context, page route.Page, sign policy.Sign) {
	s, _, err := p.store.Look(ctx, page, ddbmodel.Parts{})
	if err != nil || !policy.RunningOut(s.Meta(), p.env.Now()) {
		return
	}
	if t, _, _ := p.take(ctx, s); t != nil {
		t.Mark(ctx, sign)
	}
}

func (t *Turn) leased() bool { return t.held.Lease.Token != "" }

func (t *Turn) publishOrKeep(ctx context.Context, d policy.Draft) (*store.Entry, error) {
	e, _, err := t.publish(ctx, d)
	if err != nil && !errors.Is(err, ErrLeaseLost) {
		return t.standIn(d), nil
	}
	return e, err
}

func (t *Turn) standIn(d policy.Draft) *store.Entry {
	if d.Meta().Kind == ddbmodel.KindPass && t.found.Reason == policy.StoreDown {
		// The page lacked only its body. A marker would go on hiding it once S3 was back.
		return store.Passing(d)
	}
	if key := t.job.Page.Key; d.Meta().Key != key {
		t.p.writer.StandIn(t.job.Page, d.Pointer(key), t.replaces)
		return t.p.writer.StandIn(t.home(d), d, "")
	}
	return t.p.writer.StandIn(t.job.Page, d, t.replaces)
}
