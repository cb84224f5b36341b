package protocol

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/fetch"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/route"
	"github.com/regen/regen/isr/internal/store"
)

// render is step 4. With an error that is the store's, there may be a draft all the same.
func (t *Turn) render(ctx context.Context, req *fetch.Request) (draft policy.Draft, err error) {
	page, writer := t.job.Page, t.p.writer
	err = t.withHeartbeat(ctx, func(ctx context.Context) error {
		o := t.occasion()
		if plain := page.Plain(); page.IsData() || plain.Key != page.Key && req.Refreshes() && !policy.HoldsPage(o.Found.Meta, t.p.env.Now()) {
			found, _, err := t.p.store.Look(ctx, plain, ddbmodel.Parts{})
			if o.Plain = found.Row(); err != nil {
				return err
			}
		}
		// The trace comes first, so that a POST catches this render too. But not where
		// there was a marker, or each POST to a dynamic path would purge it again.
		if m := o.Found.Meta; m == nil || m.Kind != ddbmodel.KindPass {
			if err := writer.Trace(ctx, page, t.asOf); err != nil {
				return err
			}
		}
		if draft, err = req.Render(ctx, t.p.store, o); err != nil {
			return err
		}
		if draft, err = t.date(ctx, req, draft); err != nil || draft.Meta().Kind != ddbmodel.KindPage {
			return err
		}
		if err := writer.Trace(ctx, t.home(draft), t.asOf); err != nil {
			return err
		}
		return writer.Upload(ctx, draft)
	})
	return draft, err
}

func (t *Turn) occasion() policy.Occasion {
	return policy.Occasion{Page: t.job.Page, Found: t.found.Row(), AsOf: t.asOf, Forced: t.job.Kind == Force}
}

// Beat is the heartbeat's period. One beat can be lost without the lease.
func (p *Protocol) Beat() time.Duration { return p.env.Lease / 3 }

// withHeartbeat runs work while extending the turn's lease and claim, and
// cancels it if the lease is lost. The heartbeat has stopped when it returns,
// as it would conflict with the transaction that follows.
func (t *Turn) withHeartbeat(ctx context.Context, work func(context.Context) error) error {
	ctx, lose := context.WithCancelCause(ctx)
	var heart sync.WaitGroup
	defer heart.Wait()
	defer lose(nil)

	heart.Go(func() {
		for table := t.p.writer.PatientTable(); instance.Sleep(ctx, t.p.Beat()) == nil; {
			// Other failures are left to the next beat: it is the publish that is fenced.
			until := t.p.env.Now().Add(t.p.env.Lease)
			if err := table.Extend(ctx, t.held.Lease, until); errors.Is(err, ddbmodel.ErrFenced) {
				lose(ErrLeaseLost)
				return
			} else if err == nil {
				t.until.Store(&until)
			}
			_ = table.SetDeadline(ctx, t.held.Claim, until)
		}
	})

	err := work(ctx)
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx) // not the origin's fault, so it earns no backoff
	}
	return err
}

// publish is step 5. It returns the draft's entry, unless that is a variant that could not be placed.
func (t *Turn) publish(ctx context.Context, d policy.Draft) (*store.Entry, ddbmodel.Result, error) {
	// A POST purges a render in flight. If that took its marker, a busy form would never get one.
	if d.Meta().Kind == ddbmodel.KindPass && t.p.store.ReadHead(ctx) == nil {
		d = d.Since(t.p.store.Issued())
	}
	m := d.Meta()
	if m.Key != t.job.Page.Key {
		return t.place(ctx, d)
	}
	return t.commit(ctx, d, resultOf(&m))
}

// commit makes the transaction, for a draft of the turn's own page.
func (t *Turn) commit(ctx context.Context, d policy.Draft, result ddbmodel.Result) (*store.Entry, ddbmodel.Result, error) {
	m, log, key := d.Meta(), t.p.env.Log, t.held.Claim.Key
	m.Generation = t.p.env.Token()
	err := t.p.table.Publish(ctx, t.held, &m, result, t.p.env.Now())
	if errors.Is(err, ddbmodel.ErrFenced) {
		log.WarnContext(ctx, "render discarded: its lease was lost", "page", m.Key.URL(), "key", key)
		err = ErrLeaseLost
	}
	if err != nil {
		return nil, ddbmodel.Result{}, err
	}
	t.held = ddbmodel.Turn{}
	log.DebugContext(ctx, "published", "page", m.Key.URL(), "key", key, "kind", m.Kind, "generation", m.Generation)
	return t.p.writer.Keep(t.job.Page, d, m.Generation), result, nil
}

// place publishes a draft whose Vary has shown it to be a variant, and leaves the
// turn's own page with that Vary alone, to lead requests to it. No row of the
// variant was known before the origin was asked, so one that it has may be the
// newer, and stays.
func (t *Turn) place(ctx context.Context, d policy.Draft) (placed *store.Entry, result ddbmodel.Result, err error) {
	variant, _, err := t.p.take(ctx, store.Sighting{Page: t.home(d)})
	if variant != nil {
		placed, _, err = variant.publish(ctx, d)
		variant.End(ctx)
	}
	if err == nil || errors.Is(err, ErrInProgress) {
		_, result, err = t.commit(ctx, d.Pointer(t.job.Page.Key), resultOf(new(d.Meta())))
	}
	return placed, result, err
}

// fail ends the turn with a note of its error, if that is the origin's. Where a
// hint found nothing that serves visitors, the note is a marker, as they may be waiting.
func (t *Turn) fail(ctx context.Context, req *fetch.Request, err error) {
	n, now := max(t.failures, t.found.Failure().Count)+1, t.p.env.Now()
	switch f := (ddbmodel.Failure{Error: t.blame(ctx, err), Count: n, RetryAt: now.Add(policy.Backoff(n))}); {
	case f.Error == "":
	case t.job.Kind == Replace && t.found.State != policy.Passed && !policy.HoldsPage(t.found.Meta(), now):
		t.Mark(ctx, req.Failure(f))
	case t.p.table.Fail(ctx, t.held, f, now) == nil:
		t.held = ddbmodel.Turn{}
	}
}

// blame logs a failed render, and returns its cause as it is recorded: "" for any other error.
func (t *Turn) blame(ctx context.Context, err error) string {
	const maxError = 300
	failed, ok := errors.AsType[fetch.OriginError](err)
	if !ok {
		return ""
	}
	text := failed.Cause.Error()
	text = cmp.Or(strings.ToValidUTF8(text[:min(len(text), maxError)], ""), fetch.ErrOrigin.Error())
	level := slog.LevelWarn
	if errors.Is(err, errOtherBuild) {
		level = slog.LevelInfo
	}
	t.p.env.Log.Log(ctx, level, "render failed", "page", t.job.Page.Key.URL(), "key", t.held.Claim.Key, "error", text)
	return text
}

func (t *Turn) home(d policy.Draft) route.Page { return t.job.Page.WithVariant(d.Meta().Key.Variant) }
