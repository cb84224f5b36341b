package isr

import (
	"context"
	"fmt"
	"net/http"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr/internal/fetch"
	"github.com/regen/regen/isr/internal/protocol"
	"github.com/regen/regen/isr/internal/route"
)

// Regenerate makes sure that a page is fresh, rendering it from origin if need
// be. If another worker has the page it returns [ErrInProgress], except that a
// forced request waits its turn. A failed render keeps the old page.
//
// "/a" also stands for "/a/", and the reverse, if the origin redirects it there; or if
// that is stored, and the request is forced or finds no page of its own.
func (c *Coordinator) Regenerate(ctx context.Context, req Request, origin http.Handler) (Result, error) {
	job, err := c.job(req)
	if err != nil {
		return Result{}, err
	}
	named, err := c.regenerate(ctx, job, origin)
	twin, exists := c.site.Twin(job.Page)
	if err != nil || !exists || named.isPage() && !req.Force || twin.Rule.Bypass {
		return named.Result, err
	}
	sequel := job.Sequel(twin, twinSequel)
	if meant, err := c.meant(ctx, job.Page, named, sequel); err != nil || !meant {
		return named.Result, err
	}

	other, err := c.regenerate(ctx, sequel, origin)
	if err != nil {
		return Result{}, err
	}
	if named.isPage() || !other.isPage() {
		return named.Result, nil
	}
	other.Path = twin.Key.URL()
	return other.Result, nil
}

const twinSequel = "twin"

// A regeneration is what came of one URL.
type regeneration struct {
	Result
	location string // of the origin's reply, if it was asked
}

func (r regeneration) isPage() bool { return r.Status/100 == 2 }

// meant reports whether whoever asked for a page must have meant its twin too.
func (c *Coordinator) meant(ctx context.Context, page route.Page, named regeneration, twin protocol.Job) (bool, error) {
	if key := twin.Page.Key; named.Outcome == OutcomeReplayed && twin.Key != "" { // the first try has decided
		binding, err := c.table.Binding(ctx, ddbmodel.KeyPartition(key.Tenant, key.DeployID, twin.Key), c.env.Now())
		return binding != nil, err
	}
	if named.Status/100 == 3 {
		if named.location == "" { // the redirect was stored, and fresh
			state, err := c.table.Read(ctx, page.Key.Partition(), ddbmodel.Parts{})
			if err != nil || state.Meta == nil {
				return false, err
			}
			named.location = state.Meta.Header.Get("Location")
		}
		if named.location != "" && twin.Page.LeadsBack(named.location) {
			return true, nil
		}
	}
	state, err := c.table.Read(ctx, twin.Page.Key.Partition(), ddbmodel.Parts{})
	m := state.Meta
	return m != nil && m.Kind != ddbmodel.KindPass && (!named.isPage() || m.Status < http.StatusMultipleChoices), err
}

// regenerate runs a job: for browsers, at each of the variants that they would get.
func (c *Coordinator) regenerate(ctx context.Context, job protocol.Job, origin http.Handler) (r regeneration, err error) {
	if !job.Browser {
		return c.run(ctx, job, fetch.Order{Origin: origin})
	}
	page := job.Page
	for i, accept := range httpcache.BrowserAccepts {
		h := http.Header{"Accept": {accept}}
		if job.Page, err = c.store.Variant(ctx, page, h); err != nil || i > 0 && job.Page.Key == page.Key {
			return r, err
		}
		next, err := c.run(ctx, job, fetch.Order{Origin: origin, Header: h})
		if err != nil {
			return regeneration{}, err
		}
		if i == 0 || r.Outcome == OutcomeFresh {
			r = next
		}
		job = job.Sequel(page, accept)
	}
	return r, nil
}

func (c *Coordinator) run(ctx context.Context, job protocol.Job, order fetch.Order) (regeneration, error) {
	shared := c.front.Fetcher.Request(order)
	defer shared.Close()
	r, err := c.protocol.Do(ctx, job, shared)
	if err != nil {
		return regeneration{}, fmt.Errorf("regenerate %s: %w", job.Page.Key.URL(), err)
	}
	result := Result{Outcome: Outcome(r.Outcome), S3Key: r.S3Key, ETag: r.ETag, Status: r.Status, Reason: r.Reason}
	return regeneration{result, shared.Header().Get("Location")}, nil
}
