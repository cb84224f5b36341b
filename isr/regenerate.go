package isr

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/regen/regen/ddbmodel"
)

// regenerate is the protocol; the package comment explains its steps. The
// entry that it returns is the page that satisfies j, or nil for a replay.
func (c *Coordinator) regenerate(ctx context.Context, j *job) (*entry, Result, error) {
	// 1. Read META, unless the caller has just done so.
	if !j.looked {
		found, _, err := c.look(ctx, j.address, ddbmodel.Parts{Head: !j.pinned}) // no purge changes a generation
		if err != nil {
			return nil, Result{}, err
		}
		if j.satisfiedBy(found, c.now()) {
			return c.settle(ctx, j, found, ddbmodel.Turn{})
		}
		j.replaces = found.entry.generation()
	}

	// 2. Claim the request.
	var turn ddbmodel.Turn
	record, err := c.claim(ctx, j, &turn)
	if err != nil || record.Status == ddbmodel.Completed {
		return nil, replay(record), err
	}
	ended := false // by a write that released claim and lease
	defer func() {
		if !ended {
			c.giveUp(ctx, turn)
		}
	}()

	// 3. Take the lease, and read META again under it.
	if err := c.acquire(ctx, j, &turn); err != nil {
		return nil, Result{}, err
	}
	found, state, err := c.look(ctx, j.address, ddbmodel.Parts{Head: true})
	if err != nil {
		return nil, Result{}, err
	}
	if j.satisfiedBy(found, c.now()) {
		return c.settle(ctx, j, found, turn)
	}
	turn.Replaces = found.entry.generation()
	if j.callerKey == "" && turn.Replaces != j.replaces {
		// Whoever published meanwhile may have completed the derived key that we share.
		turn.Claim.Attempt = ""
	}

	// 4. Render, and write the body.
	err = c.withHeartbeat(ctx, turn, func(ctx context.Context) (err error) {
		if j.draft, err = j.render(ctx, found, state.Head.Issued); err != nil {
			return err
		}
		return c.upload(ctx, j.draft)
	})
	if failed, ok := errors.AsType[originError](err); ok {
		ended = c.fail(ctx, j, turn, failed, max(record.Failure.Count, found.failures())+1)
	}
	if err != nil {
		return nil, Result{}, err
	}

	// 5. Publish.
	e, result, err := c.publish(ctx, j, turn)
	ended = err == nil
	return e, result, err
}

// claim returns the request's record, which is ours unless it is Completed.
func (c *Coordinator) claim(ctx context.Context, j *job, turn *ddbmodel.Turn) (ddbmodel.Record, error) {
	if j.desperate {
		// No backoff may hold it, and the lease tells it all else that a record
		// would. So it saves a write, and is first recorded when it ends.
		turn.Claim = j.claim("")
		return ddbmodel.Record{}, nil
	}
	turn.Claim = j.claim(c.token())
	now := c.now()
	record, err := c.table.Claim(ctx, turn.Claim, now, now.Add(c.cfg.Lease))

	if errors.Is(err, ddbmodel.ErrHeld) && record.Status == ddbmodel.Completed && j.callerKey == "" {
		// A derived key names the generation to replace. Unless the page will now
		// do, the record is void: say, TTL has removed the row that it published.
		var found sighting
		if found, _, err = c.look(ctx, j.address, ddbmodel.Parts{}); err != nil || j.satisfiedBy(found, c.now()) {
			return record, err
		}
		now = c.now()
		record, err = c.table.Reopen(ctx, turn.Claim, now, now.Add(c.cfg.Lease))
	}

	switch {
	case !errors.Is(err, ddbmodel.ErrHeld):
		return record, err
	case record.Status == ddbmodel.Completed:
		return record, nil
	case record.Status == ddbmodel.Failed:
		wait := record.Failure.RetryAt.Sub(now).Round(time.Second)
		return record, originError{fmt.Errorf("%s (it will be tried again in %v)", record.Failure.Error, wait)}
	}
	return record, ErrInProgress
}

// acquire takes the page's lease for turn. A forced job first purges the page,
// so that no render which began earlier can satisfy it, and waits its turn.
func (c *Coordinator) acquire(ctx context.Context, j *job, turn *ddbmodel.Turn) error {
	if j.force {
		var err error
		if j.purge, err = c.purge(ctx, []ddbmodel.Target{pathTarget(j.key.Tenant, j.key.Path)}, true); err != nil {
			return err
		}
	}
	lease := ddbmodel.Lease{Page: turn.Claim.Page, Token: c.token()}
	start := c.now()
	for extended := start; ; {
		now := c.now()
		err := c.table.Acquire(ctx, lease, now, now.Add(c.cfg.Lease))
		if !errors.Is(err, ddbmodel.ErrHeld) {
			turn.Lease = lease // even after an error, the write may have been applied
			return err
		}
		if !j.force || now.Sub(start) > c.cfg.RenderTimeout+c.cfg.Lease {
			return ErrInProgress
		}
		if now.Sub(extended) >= c.beat() {
			if err := c.table.SetDeadline(ctx, turn.Claim, now.Add(c.cfg.Lease)); err != nil {
				return err
			}
			extended = now
		}
		if err := sleep(ctx, min(pollPause(now.Sub(start)), c.beat())); err != nil {
			return err
		}
	}
}

// settle ends a job that is satisfied by a page which it did not render.
func (c *Coordinator) settle(ctx context.Context, j *job, found sighting, turn ddbmodel.Turn) (*entry, Result, error) {
	result := resultOf(found.entry.meta)
	if result.Outcome == OutcomeRegenerated && !j.force {
		result.Outcome = OutcomeFresh
	}
	result, err := c.conclude(ctx, j, turn, result)
	return found.entry, result, err
}

// conclude records the result of a job that published nothing, if there is a
// claim to complete or a caller to replay to.
func (c *Coordinator) conclude(ctx context.Context, j *job, turn ddbmodel.Turn, result Result) (Result, error) {
	if turn.Claim.Attempt == "" && j.callerKey == "" {
		return result, nil
	}
	recorded, err := c.table.Complete(ctx, j.claim(""), result.record(), c.now())
	if recorded != result.record() { // a duplicate of the request finished first
		result = replay(ddbmodel.Record{Result: recorded})
	}
	return result, err
}

func (c *Coordinator) upload(ctx context.Context, d *draft) error {
	if !d.isNew {
		return nil
	}
	return c.bucket.put(ctx, d.meta.Body.S3Key, d.body)
}

func (c *Coordinator) publish(ctx context.Context, j *job, turn ddbmodel.Turn) (*entry, Result, error) {
	m := j.draft.meta
	m.Generation = c.token()
	result := resultOf(&m)
	err := c.table.Publish(ctx, turn, &m, result.record(), c.now())
	if errors.Is(err, ddbmodel.ErrFenced) {
		c.cfg.Logger.WarnContext(ctx, "render discarded: its lease was lost", "page", m.Key.URL(), "key", turn.Claim.Key)
		return nil, Result{}, errLeaseLost
	}
	if err != nil {
		return nil, Result{}, err
	}
	c.cfg.Logger.DebugContext(ctx, "published", "page", m.Key.URL(), "key", turn.Claim.Key, "kind", m.Kind, "generation", m.Generation)
	return c.keep(j.address, &m, j.draft, false), result, nil
}

// keep puts a rendered page in memory.
func (c *Coordinator) keep(a address, m *ddbmodel.Meta, d *draft, local bool) *entry {
	e := newEntry(m, c.now())
	e.local = local
	if d.hasBody {
		e = c.withBody(a, e, d.body)
	}
	return c.remember(a, e, e.seen)
}

// fail records the nth failure in a row, and reports whether that ended the turn.
func (c *Coordinator) fail(ctx context.Context, j *job, turn ddbmodel.Turn, failed originError, n int) bool {
	const maxError = 300
	text := failed.cause.Error()
	text = strings.ToValidUTF8(text[:min(len(text), maxError)], "")
	now := c.now()
	c.cfg.Logger.WarnContext(ctx, "render failed", "page", j.key.URL(), "key", turn.Claim.Key, "error", text, "retry_in", backoff(n))
	return c.table.Fail(ctx, turn, ddbmodel.Failure{Error: text, Count: n, RetryAt: now.Add(backoff(n))}, now) == nil
}

// giveUp lets the next worker in at once, rather than after a lease. It is
// only a courtesy, so it is brief and its failures are ignored.
func (c *Coordinator) giveUp(ctx context.Context, turn ddbmodel.Turn) {
	ctx, cancel := context.WithTimeout(hurry(context.WithoutCancel(ctx), false), c.cfg.StoreTimeout)
	defer cancel()
	if turn.Lease.Token != "" {
		_ = c.table.Release(ctx, turn.Lease)
	}
	_ = c.table.SetDeadline(ctx, turn.Claim, time.Time{})
}
