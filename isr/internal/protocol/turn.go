package protocol

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/fetch"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/store"
)

// A Turn is one worker's way through a job. Whoever has one must end it.
type Turn struct {
	p   *Protocol
	job Job

	replaces string         // the generation of step 1, which names a derived key
	held     ddbmodel.Turn  // claim and lease, until a write releases them
	found    store.Sighting // the row as it was last read
	asOf     int64          // the ledger's number at that read
	purge    int64          // a forced job's own
	failures int            // that its request has on record

	until atomic.Pointer[time.Time] // when the lease ends, as far as the heartbeat has moved that
}

// Live reports whether the turn was given a lease that has not run out. Unlike its
// other methods, it may be called while the turn runs.
func (t *Turn) Live() bool {
	until := t.until.Load()
	return until != nil && t.p.env.Now().Before(*until)
}

func (t *Turn) read(ctx context.Context, with ddbmodel.Parts) error {
	found, state, err := t.p.store.Look(ctx, t.job.Page, with)
	t.found, t.asOf = found, state.Head.Issued
	return err
}

// claim returns the request's record, which is ours unless it is Completed. A hint has
// no caller to replay to and finds its backoff on the page, so it spares itself the write:
// like a visitor's, its request is first recorded when it ends.
func (t *Turn) claim(ctx context.Context) (ddbmodel.Record, error) {
	if t.job.Kind == Replace {
		t.held.Claim = t.job.claim(t.replaces, "")
		return ddbmodel.Record{}, nil
	}
	env, table := t.p.env, t.p.table
	claim, now := t.job.claim(t.replaces, env.Token()), env.Now()
	record, err := table.Claim(ctx, claim, now, now.Add(env.Lease))

	if errors.Is(err, ddbmodel.ErrHeld) && record.Status == ddbmodel.Completed && t.job.Key == "" {
		// A derived key names the generation to replace. Unless the page will now
		// do, the record is void: say, TTL has removed the row that it published.
		if err := t.read(ctx, ddbmodel.Parts{}); err != nil || t.satisfied() {
			return record, err
		}
		now = env.Now()
		record, err = table.Reopen(ctx, claim, now, now.Add(env.Lease))
	}

	switch {
	case err == nil:
		t.held.Claim, t.failures = claim, record.Failure.Count
		return record, nil
	case !errors.Is(err, ddbmodel.ErrHeld):
		return record, err
	case record.Status == ddbmodel.Completed:
		return record, nil
	case record.Status == ddbmodel.Failed:
		wait := record.Failure.RetryAt.Sub(now).Round(time.Second)
		return record, fetch.OriginError{Cause: fmt.Errorf("%s (it will be tried again in %v)", record.Failure.Error, wait)}
	}
	return record, ErrInProgress
}

// lease takes the page's lease, and reads its row under it.
func (t *Turn) lease(ctx context.Context) error {
	if err := t.acquire(ctx); err != nil {
		return err
	}
	err := t.read(ctx, ddbmodel.Parts{Head: true})
	t.held.Replaces = t.found.Entry.Generation()
	if t.job.Key == "" && t.held.Replaces != t.replaces && !t.satisfied() {
		// Whoever published meanwhile may have completed the derived key that we share.
		t.held.Claim.Attempt = ""
	}
	return err
}

// acquire takes the lease. A forced job first purges the page, so that no render
// which began earlier can satisfy it, and waits its turn.
func (t *Turn) acquire(ctx context.Context) (err error) {
	env, table, key := t.p.env, t.p.table, t.job.Page.Key
	if t.job.Kind == Force && !t.job.purged {
		if t.purge, err = t.p.store.Purge(ctx, []ddbmodel.Target{t.job.Page.Target()}, true); err != nil {
			return err
		}
	}
	lease := ddbmodel.Lease{Page: key.Partition(), Token: env.Token()}
	start := env.Now()
	for extended := start; ; {
		now := env.Now()
		if err := table.Acquire(ctx, lease, now, now.Add(env.Lease)); !errors.Is(err, ddbmodel.ErrHeld) {
			t.held.Lease = lease // even after an error, the write may have been applied
			t.until.Store(new(now.Add(env.Lease)))
			return err
		}
		if t.job.Kind != Force || now.Sub(start) > env.RenderTimeout+env.Lease {
			return ErrInProgress
		}
		if now.Sub(extended) >= t.p.Beat() {
			if err := table.SetDeadline(ctx, t.held.Claim, now.Add(env.Lease)); err != nil {
				return err
			}
			extended = now
		}
		if err := instance.Sleep(ctx, min(instance.PollPause(now.Sub(start)), t.p.Beat())); err != nil {
			return err
		}
	}
}

// settle ends a job that has failed, or is satisfied by a page which it did not render.
func (t *Turn) settle(ctx context.Context, err error) (ddbmodel.Result, error) {
	if err != nil {
		return ddbmodel.Result{}, err
	}
	result := resultOf(t.found.Meta())
	if result.Outcome == regenerated && t.job.Kind != Force {
		result.Outcome = fresh
	}
	if t.held.Claim.Attempt == "" && t.job.Key == "" {
		return result, nil // there is no claim to complete, and no caller to replay to
	}
	return t.p.complete(ctx, t.job.claim(t.replaces, ""), result)
}

// complete records the result of a request that published nothing.
func (p *Protocol) complete(ctx context.Context, claim ddbmodel.Claim, result ddbmodel.Result) (ddbmodel.Result, error) {
	recorded, err := p.table.Complete(ctx, claim, result, p.env.Now())
	if recorded != result { // a duplicate of the request finished first
		result = replay(recorded)
	}
	return result, err
}

// End lets the next worker in at once, rather than after a lease, unless a write
// has done so. It is only a courtesy, so it is brief and its failures are ignored.
func (t *Turn) End(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), t.p.env.StoreTimeout)
	defer cancel()
	table := t.p.writer.PatientTable()
	if t.held.Lease.Token != "" {
		_ = table.Release(ctx, t.held.Lease)
	}
	_ = table.SetDeadline(ctx, t.held.Claim, time.Time{})
	t.held = ddbmodel.Turn{}
}
