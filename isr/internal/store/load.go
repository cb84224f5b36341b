package store

import (
	"context"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/entity"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/route"
)

// Read reads a page's row and the parts asked for, and tells memory and the
// ledger what it saw. The entry is what visitors should now be served from.
func (s *Store) Read(ctx context.Context, p route.Page, with ddbmodel.Parts) (ddbmodel.State, *Entry, error) {
	asked := s.env.Now()
	state, err := s.table.Read(ctx, p.Key.Partition(), with)
	if err != nil {
		return state, nil, err
	}
	if with.Head {
		s.ledger.observe(state.Head, asked)
	}
	var e *Entry
	if state.Meta != nil {
		e = newEntry(state.Meta, asked)
	}
	return state, s.remember(p, e, asked), nil
}

// reload reads a page's row for a visitor, and the ledger's head with it if
// that is due anyway.
func (s *Store) reload(ctx context.Context, p route.Page) (*Entry, error) {
	return s.reads.Do(ctx, p.Key, func(ctx context.Context) (*Entry, error) {
		_, e, err := s.Read(ctx, p, ddbmodel.Parts{Head: s.ledger.lag > 0 && s.ledger.due(s.env.Now())})
		return e, err
	})
}

// remember notes that a page's row was e, or nil, from seen on. It returns the
// newest entry known, with its body if that is already in memory.
func (s *Store) remember(p route.Page, e *Entry, seen time.Time) *Entry {
	return s.memory.update(p.Key, func(old *Entry) *Entry {
		switch {
		case old == nil:
			return e
		case old.seen.After(seen) && !old.seen.After(s.env.Now()):
			return old // a slow read was overtaken
		case e == nil && old.Local && old.Generation() == "":
			return old
		case e != nil && e.Local && e.Meta.Kind != ddbmodel.KindPage && old.Generation() != e.Generation():
			return old // a slow note was
		case e == nil || e.Local:
			return e
		case old.Generation() == e.Generation():
			if old.Local || old.Meta.Failure == e.Meta.Failure {
				return old
			}
			e.pace = old.pace
		}
		if e.Response == nil && old.Response != nil && old.Meta.Body.S3Key == e.Meta.Body.S3Key {
			return s.withBody(p, e, old.body)
		}
		return e
	})
}

// Download returns e with its body, from S3.
func (s *Store) Download(ctx context.Context, p route.Page, e *Entry) (*Entry, error) {
	return s.downloads.Do(ctx, e, func(ctx context.Context) (*Entry, error) {
		if now := s.Peek(p.Key); now != nil && now.Meta == e.Meta && now.Response != nil {
			return now, nil // a download ended just before this one began
		}
		body, err := s.bucket.get(ctx, e.Meta.Body)
		if err != nil {
			return nil, err
		}
		whole := s.withBody(p, e, s.memory.fit(body))
		s.memory.update(p.Key, func(old *Entry) *Entry {
			if old == e {
				return whole
			}
			return old
		})
		return whole, nil
	})
}

// withBody returns a copy of e that is ready to serve.
func (s *Store) withBody(p route.Page, e *Entry, body entity.Body) *Entry {
	page, whole := s.Present(p, e.Meta), *e
	page.Body = body
	whole.body, whole.Response = body, entity.Prepare(page)
	return &whole
}

// Preview returns a draft that has its body as visitors will get it once it is published.
func (s *Store) Preview(p route.Page, d policy.Draft) *Entry {
	m := d.Meta()
	body, _ := d.Body()
	page := s.Present(p, &m)
	page.Body, page.CDNTTL = *body, s.UntaggedTTL() // a purge may pass through a CDN before the last byte has
	return &Entry{Meta: &m, Response: entity.Prepare(page)}
}

// Present returns a page as visitors get it, but for its body.
func (s *Store) Present(p route.Page, m *ddbmodel.Meta) entity.Page {
	page := entity.Page{
		Status: m.Status, Header: http.Header{}, ETag: m.ETag,
		Received: m.Generated, Ruled: p.Rule.Declares() && httpcache.RuleApplies(m.Status), CDNTTL: s.UntaggedTTL(),
		Freshness: httpcache.Freshness{
			Lifetime: m.Lifetime, Age: m.InitialAge, MustRevalidate: m.MustRevalidate,
			StaleWhileRevalidate: m.StaleWhileRevalidate, StaleIfError: m.StaleIfError,
		},
	}
	maps.Copy(page.Header, m.Header)
	httpcache.HideTags(page.Header) // the first release stored them
	p.Rule.AddVary(page.Header, m.Vary)
	if s.cfg.Invalidate != nil {
		const maxCDNTags = 50 // CloudFront drops the rest
		if tags := route.CDNTags(route.Targets(m)); len(tags) <= maxCDNTags {
			page.Header.Set("Regen-Cache-Tag", strings.Join(tags, ","))
			page.CDNTTL = s.cfg.CDNTTL
		}
	}
	return page
}

// UntaggedTTL caps how long a CDN keeps a reply that has no tags. Where purges
// rely on tags to reach the CDN, that has to be brief.
func (s *Store) UntaggedTTL() time.Duration {
	const brief = 5 * time.Second
	if s.cfg.Invalidate != nil && (s.cfg.CDNTTL == 0 || s.cfg.CDNTTL > brief) {
		return brief
	}
	return s.cfg.CDNTTL
}
