// Package protocol replaces one generation of a page with the next, once for the
// whole fleet. The comment of package isr explains its steps.
package protocol

import (
	"context"
	"errors"
	"fmt"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/fetch"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/store"
)

var (
	// ErrInProgress means that another worker has the request or the page.
	ErrInProgress = errors.New("another worker is regenerating the page")
	// ErrLeaseLost ends a worker whose page has passed to another.
	ErrLeaseLost = fmt.Errorf("%w: this one lost its lease", ErrInProgress)
)

// Protocol runs jobs, for visitors or for workers as its store does.
type Protocol struct {
	env    *instance.Env
	store  *store.Store
	writer store.Writer
	table  *ddbmodel.Table
}

// New returns a Protocol.
func New(w store.Writer, env *instance.Env) *Protocol { return &Protocol{env, w.Store(), w, w.Table()} }

// Store returns its store.
func (p *Protocol) Store() *store.Store { return p.store }

// run is the protocol. A visitor, who has just read the page and whom no backoff
// holds, enters it at step 3: see [Protocol.Take].
func (p *Protocol) run(ctx context.Context, job Job, req *fetch.Request) (ddbmodel.Result, error) {
	t := &Turn{p: p, job: job, replaces: job.Replaces}
	defer t.End(ctx)

	// 1. Read META, and stop if the page will do.
	if job.Kind != Force { // which no stored page can satisfy
		if err := t.read(ctx, ddbmodel.Parts{Head: job.Kind == Ensure}); err != nil || t.needless() {
			return t.settle(ctx, err)
		}
		t.replaces = t.found.Entry.Generation()
	}

	// 2. Claim the request, or replay it.
	if record, err := t.claim(ctx); err != nil || record.Status == ddbmodel.Completed {
		return replay(record.Result), err
	}

	// 3. Take the lease, and read META again: someone may have published since.
	if err := t.lease(ctx); err != nil || t.needless() {
		return t.settle(ctx, err)
	}

	// 4. Render, and write the body, while a heartbeat extends claim and lease.
	draft, err := t.render(ctx, req)
	if err != nil {
		t.fail(ctx, req, err)
		return ddbmodel.Result{}, err
	}

	// 5. Publish, if lease and generation are still those of step 3.
	_, result, err := t.publish(ctx, draft)
	return result, err
}
