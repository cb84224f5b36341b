package doctor

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

// checkCache fails if the origin has a cache that would hand regen the old page after a purge.
func (e *exam) checkCache(ctx context.Context) (string, bool) {
	page, f := e.visit.last(), e.framework
	if f.adapter.in(e.visit.replies...) {
		return e.checkAdapter(ctx)
	}
	if f.caches.in(e.visit.replies...) && !e.sendsRenderHeader(f.renderHeader) {
		return fail("%s has a cache of its own, which would refill a purge: %s", f.name, f.uncache)
	}
	if !e.couldStore(page) {
		return pass("%s is not stored, so there is no purge to refill", page.name())
	}

	// The first request has filled any cache.
	hit, err := e.findHit(ctx, nil)
	switch {
	case err != nil:
		return unchecked(err)
	case hit == "":
		return pass("%s shows no sign of one", page.name())
	case len(e.Settings.RenderHeaders) == 0:
		return fail("%s comes from a cache at the origin (%s), which would refill a purge: %s", page.name(), hit,
			cmp.Or(f.uncache, "turn it off, point origin at the server behind it, or set render_headers that get past it"))
	case page.status != http.StatusOK || rewritten.in(page):
		return pass("not checked: render_headers are never sent for %s", page.name())
	}
	switch hit, err = e.findHit(ctx, e.Settings.ISR().RenderHeaders); {
	case err != nil:
		return unchecked(err)
	case hit != "":
		return fail("%s comes from a cache at the origin (%s) even with render_headers: correct their values, which a new build may have changed", page.name(), hit)
	}
	return pass("render_headers get past it")
}

// rewritten marks a page that may be a login. regen keeps render_headers from it, as they could get past that too.
var rewritten = signs{{"X-Middleware-Rewrite": present}, {"X-Nextjs-Rewrite": present}, {"X-Nextjs-Rewritten-Path": present}}

func (e *exam) sendsRenderHeader(name string) bool {
	return e.Settings.ISR().RenderHeaders.Get(name) != ""
}

// checkAdapter fails if the adapter cannot reach regen, and so knows of no purge.
func (e *exam) checkAdapter(ctx context.Context) (string, bool) {
	const tries = 4 // the visit may be what woke it
	for try := range tries {
		if try > 0 {
			tick(ctx)
		}
		switch announced, err := e.Announced(ctx, e.visit.last().page.Host); {
		case err != nil:
			return unchecked(err)
		case announced:
			return pass("the adapter has %s follow regen's purges", e.framework.name)
		}
	}
	return fail("the adapter is installed, but regen has not heard from it, so %s would refill a purge: "+
		"start the site with REGEN_API and REGEN_PURGE_TOKEN, or see its log. It may take a minute to find a regen that has restarted", e.framework.name)
}

// findHit asks for the page, and returns what shows that it came from a cache, if anything does.
func (e *exam) findHit(ctx context.Context, header http.Header) (string, error) {
	page := e.visit.last().page
	r, err := e.client.get(ctx, page, header)
	if err == nil && r.header.Get("Age") == "0" && e.hit(r) == "" { // it may be a copy of under a second
		tick(ctx)
		r, err = e.client.get(ctx, page, header)
	}
	if err != nil {
		return "", err
	}
	return e.hit(r), nil
}

var (
	// hitWord is how caches say so in X-Cache, Cf-Cache-Status, Cache-Status and their like.
	hitWord = re(`(?i)(^|[^a-z-])(hit|stale|updating)($|[^a-z-])`)
	// hitValues are for the headers that say it another way.
	hitValues = map[string]*regexp.Regexp{"Age": re(`^0*[1-9]\d*$`), "X-Varnish": re(`^\d+ \d+`)}
	// notStatus is in the names of the headers that speak to a cache, and not of one.
	notStatus = re(`Control|Tag|Group|Key`)
)

func (e *exam) hit(r *reply) string {
	for _, name := range slices.Sorted(maps.Keys(r.header)) {
		pattern, value := hitValues[name], strings.Join(r.header[name], ", ")
		if strings.Contains(strings.ToLower(name), "cache") && !notStatus.MatchString(name) {
			pattern = hitWord
		}
		if pattern != nil && pattern.MatchString(value) {
			return plain(name + ": " + value)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(e.framework.hits)) {
		if e.framework.hits[name].in(r) {
			return name
		}
	}
	return ""
}
