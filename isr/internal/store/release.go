package store

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"sync/atomic"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/route"
)

// These methods take any page of the site, for its tenant and deploy id.

// ReadRelease reads what the fleet knows of a site's releases.
func (s *Store) ReadRelease(ctx context.Context, site ddbmodel.PageKey) (ddbmodel.Release, error) {
	r, _, err := s.readRelease(ctx, site)
	return r, err
}

func (s *Store) readRelease(ctx context.Context, site ddbmodel.PageKey) (ddbmodel.Release, ddbmodel.Head, error) {
	asked := s.env.Now()
	r, head, err := s.table.ReadRelease(ctx, route.ReleaseTarget(site))
	if err == nil {
		s.ledger.observe(head, asked)
	}
	return r, head, err
}

// CurrentRelease returns the id that a site's pages are judged by, or "" if there is
// none or it cannot be had. It costs what a hit does, which is mostly nothing.
func (s *Store) CurrentRelease(ctx context.Context, site ddbmodel.PageKey) string {
	if s.ledger.refresh(ctx, s.table, s.env.Now()) != nil { // the breaker reports a failure
		return ""
	}
	mark, _ := s.ledger.mark(ctx, s.table, releaseEntry(site))
	return mark.Release
}

// KnownRelease is CurrentRelease from memory alone.
func (s *Store) KnownRelease(site ddbmodel.PageKey) string {
	mark, _ := s.ledger.known(releaseEntry(site))
	return mark.Release
}

// releaseEntry stands for a page from before any purge, which only releases concern.
func releaseEntry(site ddbmodel.PageKey) *Entry {
	return &Entry{Meta: &ddbmodel.Meta{}, targets: []ddbmodel.Target{route.ReleaseTarget(site)}, highest: new(atomic.Pointer[epochMark])}
}

// Learn takes in news of a release, and returns what is then known.
func (s *Store) Learn(ctx context.Context, site ddbmodel.PageKey, news policy.Report) (r ddbmodel.Release, standing policy.Standing, err error) {
	r, err = s.amend(ctx, site, func(r ddbmodel.Release, next int64) ddbmodel.Release {
		if r, standing = policy.Learn(r, news, s.env.Now()); standing == policy.Superseding {
			r.Number, r.Untold = next, s.cfg.Invalidate != nil
		}
		return r
	})
	switch {
	case err != nil:
		return r, standing, fmt.Errorf("release %s: %w", news.ID, err)
	case standing == policy.Superseding:
		s.env.Log.InfoContext(ctx, "pages of other releases are now stale", "release", r.ID, "number", r.Number)
		_ = s.ReadHead(ctx) // or else this instance hears of it when the others do
	case standing == policy.Doubted && s.doubted.Pass(s.env.Now(), policy.CheckEvery, r.Since):
		s.env.Log.WarnContext(ctx, "a new release is ignored for now, as the origin has named so many: its id must be the same in every reply of a build", "release", news.ID)
	}
	if r.Untold {
		if err := s.tellCDN(ctx, site, r.Number); err != nil {
			s.env.Log.ErrorContext(ctx, "the CDN was not told of a release, and will be with the next news of one", "release", r.ID, "error", err)
		} else {
			r.Untold = false
		}
	}
	return r, standing, nil
}

func (s *Store) tellCDN(ctx context.Context, site ddbmodel.PageKey, number int64) error {
	if s.cfg.Invalidate != nil {
		if err := s.cfg.Invalidate(ctx, route.CDNTags([]ddbmodel.Target{route.ReleaseTarget(site)})); err != nil {
			return err
		}
	}
	// If this fails, it is only told again.
	_, _ = s.amend(ctx, site, func(r ddbmodel.Release, _ int64) ddbmodel.Release {
		r.Untold = r.Untold && r.Number != number
		return r
	})
	return nil
}

// Unsteady notes that the release path has given two answers at one time.
func (s *Store) Unsteady(ctx context.Context, site ddbmodel.PageKey) error {
	_, err := s.amend(ctx, site, func(r ddbmodel.Release, _ int64) ddbmodel.Release { return policy.Unsteady(r, s.env.Now()) })
	return err
}

// Unwitnessed notes that a check has found no release named.
func (s *Store) Unwitnessed(ctx context.Context, site ddbmodel.PageKey) error {
	_, err := s.amend(ctx, site, func(r ddbmodel.Release, _ int64) ddbmodel.Release {
		r.Witness = policy.NoWitness
		return r
	})
	return err
}

// ClaimCheck reports whether it falls to this instance to ask the origin for its release now.
func (s *Store) ClaimCheck(ctx context.Context, site ddbmodel.PageKey) (r ddbmodel.Release, ours bool, err error) {
	r, err = s.amend(ctx, site, func(r ddbmodel.Release, _ int64) ddbmodel.Release {
		// A little slack, so that one who asks just as often is not turned away every other time.
		if ours = !instance.Within(s.env.Now(), r.Checked, policy.CheckEvery*49/50); ours {
			r.Checked = s.env.Now()
		}
		return r
	})
	return r, ours && err == nil, err
}

// amend applies a change to a site's release, and again whenever another writer has
// come first. The change is given the ledger's next number, which it may take.
func (s *Store) amend(ctx context.Context, site ddbmodel.PageKey, change func(r ddbmodel.Release, next int64) ddbmodel.Release) (ddbmodel.Release, error) {
	const maxTries = 16
	revision := s.env.Token()
	for try := 1; ; try++ {
		old, head, err := s.readRelease(ctx, site)
		if err != nil || old.Revision == revision { // our last write was applied after all
			return old, err
		}
		r := change(old, head.Issued+1)
		if reflect.DeepEqual(r, old) {
			return r, nil
		}
		r.Revision = revision
		if err := s.table.PutRelease(ctx, route.ReleaseTarget(site), old, r); !errors.Is(err, ddbmodel.ErrChanged) || try == maxTries {
			return r, err
		}
	}
}
