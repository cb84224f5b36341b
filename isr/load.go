package isr

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/entity"
	"github.com/regen/regen/internal/httpcache"
)

// read reads a page's row and the parts asked for, and tells memory and the
// ledger what it saw. The entry is what visitors should now be served from.
func (c *Coordinator) read(ctx context.Context, a address, with ddbmodel.Parts) (ddbmodel.State, *entry, error) {
	asked := c.now()
	state, err := c.table.Read(ctx, a.key.Partition(), with)
	if err != nil {
		return state, nil, err
	}
	if with.Head {
		c.ledger.observe(state.Head, asked)
	}
	var e *entry
	if state.Meta != nil {
		e = newEntry(state.Meta, asked)
	}
	return state, c.remember(a, e, asked), nil
}

// reload reads a page's row for a visitor, and the ledger's head with it if
// that is due anyway.
func (c *Coordinator) reload(ctx context.Context, a address) (*entry, error) {
	return c.reads.do(hurry(ctx, true), a.key, func(ctx context.Context) (*entry, error) {
		_, e, err := c.read(ctx, a, ddbmodel.Parts{Head: c.ledger.lag > 0 && c.ledger.due(c.now())})
		return e, err
	})
}

// remember notes that a page's row was e, or nil, from seen on. It returns the
// newest entry known, with its body if that is already in memory.
func (c *Coordinator) remember(a address, e *entry, seen time.Time) *entry {
	return c.memory.update(a.key, func(old *entry) *entry {
		switch {
		case old == nil:
			return e
		case old.seen.After(seen) && !old.seen.After(c.now()):
			return old // a slow read was overtaken
		case e == nil && old.local && old.generation() == "":
			return old
		case e == nil || e.local:
			return e
		case old.generation() == e.generation():
			if old.local || old.meta.Failure == e.meta.Failure {
				return old
			}
			e.pace = old.pace
		}
		if e.response == nil && old.response != nil && old.meta.Body.S3Key == e.meta.Body.S3Key {
			return c.withBody(a, e, old.body)
		}
		return e
	})
}

// download returns e with its body, from S3.
func (c *Coordinator) download(ctx context.Context, a address, e *entry) (*entry, error) {
	return c.downloads.do(hurry(ctx, true), e, func(ctx context.Context) (*entry, error) {
		if now := c.memory.get(a.key); now != nil && now.meta == e.meta && now.response != nil {
			return now, nil // a download ended just before this one began
		}
		body, err := c.bucket.get(ctx, e.meta.Body)
		if err != nil {
			return nil, err
		}
		whole := c.withBody(a, e, body)
		c.memory.update(a.key, func(old *entry) *entry {
			if old == e {
				return whole
			}
			return old
		})
		return whole, nil
	})
}

// withBody returns a copy of e that is ready to serve.
func (c *Coordinator) withBody(a address, e *entry, body entity.Body) *entry {
	m := e.meta
	page := entity.Page{
		Status: m.Status, Header: maps.Clone(m.Header), ETag: m.ETag, Body: body,
		Received: m.Generated, Ruled: a.rule.declares(), CDNTTL: c.untaggedTTL(),
		Freshness: httpcache.Freshness{
			Lifetime: m.Lifetime, Age: m.InitialAge, MustRevalidate: m.MustRevalidate,
			StaleWhileRevalidate: m.StaleWhileRevalidate, StaleIfError: m.StaleIfError,
		},
	}
	if page.Header == nil {
		page.Header = http.Header{}
	}
	// Caches in front must keep apart all that regen does.
	keyed, said := slices.Concat(a.rule.Headers, m.Vary), httpcache.Vary(m.Header)
	if len(a.rule.Cookies) > 0 {
		keyed = append(keyed, "Cookie")
	}
	if keyed = slices.DeleteFunc(distinct(keyed), func(name string) bool { return slices.Contains(said, name) }); len(keyed) > 0 {
		page.Header["Vary"] = slices.Concat(page.Header["Vary"], []string{strings.Join(keyed, ", ")})
	}
	const maxCDNTags = 50 // CloudFront drops the rest
	if c.cfg.Invalidate != nil && len(e.targets) <= maxCDNTags {
		page.Header.Set("Regen-Cache-Tag", strings.Join(cdnTags(e.targets), ","))
		page.CDNTTL = c.cfg.CDNTTL
	}
	whole := *e
	whole.body, whole.response = body, entity.Prepare(page)
	return &whole
}

// untaggedTTL caps how long a CDN keeps a reply that has no tags. Where purges
// rely on tags to reach the CDN, that has to be brief.
func (c *Coordinator) untaggedTTL() time.Duration {
	const brief = 5 * time.Second
	if c.cfg.Invalidate != nil && (c.cfg.CDNTTL == 0 || c.cfg.CDNTTL > brief) {
		return brief
	}
	return c.cfg.CDNTTL
}
