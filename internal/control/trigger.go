package control

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/urllist"
	"github.com/regen/regen/isr"
)

// enqueuers is how many pages of one trigger are being queued at a time.
const enqueuers = 16

func (a *api) regenerate(r *http.Request, about *subject) (reply, error) {
	var in RegenerateRequest
	if err := readTrigger(r, &in, &in.Key); err != nil {
		return reply{}, err
	}
	about.page, about.key = in.Path, in.Key
	req := isr.Request{Path: in.Path, Host: in.Host, Force: in.Force, Browser: in.Browser, Key: in.Key}
	enqueue := func(outcome string) (reply, error) {
		key, err := a.Coordinator.Enqueue(r.Context(), req)
		about.key = cmp.Or(key, about.key)
		return accepted(Queued{outcome, key}, err)
	}
	if in.Async {
		return enqueue(OutcomeQueued)
	}

	result, err := a.Coordinator.Regenerate(r.Context(), req, a.Origin)
	if errors.Is(err, isr.ErrInProgress) {
		// Whoever is at work may die, so a 202 needs a message behind it.
		return enqueue(OutcomeInProgress)
	}
	return ok(Result{result, explain(result.Reason)}, err)
}

func (a *api) purge(r *http.Request, about *subject) (reply, error) {
	var in isr.Purge
	if err := readTrigger(r, &in, &in.Key); err != nil {
		return reply{}, err
	}
	about.key = in.Key
	return ok(a.Coordinator.Purge(r.Context(), in))
}

func (a *api) warm(r *http.Request, about *subject) (reply, error) {
	var in WarmRequest
	if err := readTrigger(r, &in, &in.Key); err != nil {
		return reply{}, err
	}
	about.key = in.Key
	switch {
	case len(in.Paths) == 0:
		return reply{}, invalid("nothing to warm: give paths")
	case len(in.Paths) > MaxPaths:
		return reply{}, invalid("%d paths, and the limit is %d: send them in parts", len(in.Paths), MaxPaths)
	}
	batch, err := a.enqueueAll(r.Context(), 0, in)
	if err == nil && len(batch.Queued) == 0 {
		err = batch.firstRefusal
	}
	return accepted(batch.Batch, err)
}

type batch struct {
	Batch
	firstRefusal error
}

// emptyBatch has arrays, rather than nulls, in JSON.
func emptyBatch() Batch { return Batch{Queued: []QueuedPage{}, Refused: []RefusedPage{}} }

// enqueueAll queues each distinct path. One that is at fault is refused alone,
// so that a bad line does not hold up a list. Any other failure is an error,
// after which some paths may be queued, and the trigger is safe to repeat.
func (a *api) enqueueAll(ctx context.Context, delay time.Duration, in WarmRequest) (batch, error) {
	paths := urllist.Distinct(in.Paths)
	keys, refusals := make([]string, len(paths)), make([]error, len(paths))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(enqueuers)
	for i, path := range paths {
		group.Go(func() (err error) {
			req := isr.Request{Path: path, Host: in.Host, Force: in.Force, Browser: in.Browser, Key: derive(in.Key, "page", path)}
			keys[i], err = a.Coordinator.EnqueueAfter(ctx, delay, req)
			if errors.Is(err, isr.ErrInvalid) || errors.Is(err, isr.ErrKeyReused) {
				refusals[i], err = err, nil
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return batch{}, err
	}

	b := batch{Batch: emptyBatch(), firstRefusal: cmp.Or(refusals...)}
	for i, path := range paths {
		if refusals[i] != nil {
			b.Refused = append(b.Refused, RefusedPage{path, refusals[i].Error()})
		} else {
			b.Queued = append(b.Queued, QueuedPage{path, keys[i]})
		}
	}
	return b, nil
}

// derive returns the key of one named part of a trigger, or "" if the trigger has no key.
func derive(key, kind, name string) string {
	if key == "" {
		return ""
	}
	return kind + "-" + ddbmodel.Hash(key, name)[:32]
}
