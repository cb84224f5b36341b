package isr

import (
	"context"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/front"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/route"
)

// Release announces one build of the site. An origin can do without: see
// [Config.ReleasePath], or name the build in each reply's Regen-Release header.
type Release struct {
	// ID is 1 to 128 printable ASCII characters, with no space.
	ID string `json:"id"`
	// Assets are the paths of up to 1,000 of its files, to be stored ahead of need.
	Assets []string `json:"assets,omitempty"`
	// IfNew is for an instance that has started, which may be an old one. An id that
	// was current before then has to prove itself in the origin's replies.
	IfNew bool `json:"if_new,omitempty"`
	// Host picks the tenant, where [Config.Hosts] has several.
	Host string `json:"host,omitempty"`
}

// ReleaseInfo describes the current release. The zero value is none.
type ReleaseInfo struct {
	Current   string    `json:"current"`
	Since     time.Time `json:"since,omitzero"`
	Announced bool      `json:"announced"` // rather than only seen at the origin
}

// ReleaseResult acknowledges a [Release].
type ReleaseResult struct {
	ReleaseInfo
	Changed bool `json:"changed"` // this call made it current
	// MissingAssets have been handed to workers, who may not find them while old
	// instances still answer. Announce them again until there are none.
	MissingAssets int `json:"missing_assets"`
}

// Announce makes r the current release. From [Config.PurgeLag] later, the pages of any
// other are stale, but for those that are immutable. It is safe to repeat.
func (c *Coordinator) Announce(ctx context.Context, r Release, origin http.Handler) (ReleaseResult, error) {
	home, assets, err := c.checkRelease(r)
	if err != nil {
		return ReleaseResult{}, err
	}
	news := policy.Report{ID: r.ID, Source: policy.Declared}
	if r.IfNew {
		news.Source = policy.Started
	}
	known, standing, err := c.store.Learn(ctx, home.Key, news)
	switch {
	case err != nil:
	case known.Untold:
		err = fmt.Errorf("release %s is current, but the CDN was not told, so announce it again", known.ID)
	case standing == policy.Superseded:
		err = c.front.Prompt(ctx, home, origin)
	}
	if err != nil {
		return ReleaseResult{}, err
	}
	missing, err := c.stock(ctx, assets, origin)
	return ReleaseResult{describeRelease(known), standing == policy.Superseding, missing}, err
}

// checkRelease returns the home page of r's site, and its assets.
func (c *Coordinator) checkRelease(r Release) (home route.Page, assets []route.Page, err error) {
	switch {
	case !policy.ValidRelease(r.ID):
		return home, nil, route.Invalid("the release id %.140q is not 1 to %d printable ASCII characters with no space", r.ID, policy.MaxReleaseID)
	case len(r.Assets) > route.MaxTargets:
		return home, nil, route.Invalid("the release has %d assets, and the limit is %d: announce it once for each part", len(r.Assets), route.MaxTargets)
	}
	if home, err = c.site.Parse(r.Host, "/"); err != nil {
		return home, nil, err
	}
	assets = make([]route.Page, len(r.Assets))
	for i, path := range r.Assets {
		if assets[i], err = c.site.Parse(home.Tenant.Host, path); err != nil {
			return home, nil, err
		}
	}
	return home, assets, nil
}

// stock sends a hint for each of some pages that is not stored, and counts those.
func (c *Coordinator) stock(ctx context.Context, pages []route.Page, origin http.Handler) (int, error) {
	const concurrency = 16
	var missing atomic.Int32
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(concurrency)
	for _, page := range pages {
		if page.Rule.Bypass {
			continue
		}
		group.Go(func() error {
			s, err := c.store.Glance(ctx, page)
			if err != nil || !policy.Lacks(s.Row()) {
				return err
			}
			missing.Add(1)
			return c.front.Advise(ctx, page, front.HintAbout(page, s.Entry.Generation()), origin)
		})
	}
	err := group.Wait()
	return int(missing.Load()), err
}

// CurrentRelease returns the release that a host's pages are judged by.
func (c *Coordinator) CurrentRelease(ctx context.Context, host string) (ReleaseInfo, error) {
	home, err := c.site.Parse(host, "/")
	if err != nil {
		return ReleaseInfo{}, err
	}
	known, err := c.store.ReadRelease(ctx, home.Key)
	return describeRelease(known), err
}

func describeRelease(r ddbmodel.Release) ReleaseInfo {
	return ReleaseInfo{Current: r.ID, Since: r.Since.UTC().Truncate(time.Millisecond), Announced: r.Announced}
}
