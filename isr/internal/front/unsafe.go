package front

import (
	"context"
	"net/http"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/route"
)

// invalidate purges what an unsafe request has changed, before the visitor can
// ask for it again (RFC 9111 section 4.4, RFC 9875).
func (v visit) invalidate(status int, h http.Header) {
	ctx := context.WithoutCancel(v.r.Context())
	var paths, tags []ddbmodel.Target
	for _, u := range httpcache.InvalidatedURLs(v.r, status, h) {
		if p, ok := v.Site.Locate(v.page.Tenant, u); ok && v.worthPurging(ctx, p, policy.Changes(p, httpcache.Submits(v.r, status))) {
			paths = append(paths, p.Plain().Target())
		}
	}
	for _, tag := range httpcache.InvalidatedTags(h) {
		tags = append(tags, route.TagTarget(v.page.Key.Tenant, tag))
	}

	// Any visitor can send a POST, so its path is not passed on to a CDN, where
	// purges cost money. Tags are the origin's own choice.
	var err error
	if len(paths) > 0 {
		_, err = v.Store.PurgeHere(ctx, route.Distinct(paths), false)
	}
	if len(tags) > 0 && err == nil {
		_, err = v.Store.Purge(ctx, route.Distinct(tags[:min(len(tags), route.MaxTargets)]), false)
	}
	if err != nil {
		v.Env.Log.ErrorContext(ctx, "pages that a request changed were not purged", "page", v.page.Key.URL(), "error", err)
	}
}

// worthPurging is asked so that a form or an API, where nothing is stored, costs no writes.
func (v visit) worthPurging(ctx context.Context, p route.Page, change policy.Change) bool {
	if change == policy.ChangesNothing {
		return false
	}
	var varies bool
	live := func(p route.Page) bool {
		s, state, err := v.Store.Look(ctx, p, ddbmodel.Parts{Lock: true, Head: true})
		if err == nil && !policy.Live(s.Row()) && !v.Env.Now().Before(state.LeaseExpires) {
			// That read is no snapshot: a publish may have come between the row and the lease.
			s, state, err = v.Store.Look(ctx, p, ddbmodel.Parts{})
		}
		if err != nil {
			// This instance, at least, must not serve its copy. Whether others have one
			// is unknown, so the purge is tried, and its failure logged.
			v.Store.Evict(p.Key)
			return true
		}
		varies = state.Meta != nil && len(state.Meta.Vary) > 0
		return policy.Live(s.Row()) || v.Env.Now().Before(state.LeaseExpires) // a render may have read the old content
	}
	if variant, ok := p.Rule.Variant(nil, v.r.Header); ok && variant != "" && live(p.WithVariant(variant)) || live(p) {
		return true
	}
	switch plain := p.Plain(); {
	case change == policy.ChangesQuery && !varies:
		return false
	case change == policy.ChangesPath && plain.Key != p.Key && live(plain):
		return true
	}
	traced, err := v.Store.Traced(ctx, p)
	return traced || err != nil
}
