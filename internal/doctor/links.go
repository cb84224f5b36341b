package doctor

import (
	"context"
	"net/url"
	"slices"
	"strings"
)

// checkLinks fails if the page would lead visitors past regen, to the origin.
func (e *exam) checkLinks(ctx context.Context) (string, bool) {
	page := e.visit.last()
	link := e.linkToOrigin(page)
	if link == nil {
		return pass("none in %s names the origin", page.name())
	}
	problem := page.name() + " links to " + plain(link.Redacted()) + ", which is the origin"
	if e.client.public(page.page) == "" {
		e.needs.publicURL = true
		return fail(`%s: set public_url to the address that visitors use, and run this again`, problem)
	}
	if !e.client.SendPublicHost {
		r, err := e.client.byOtherHost().get(ctx, page.page, nil)
		if err == nil && r.status == page.status && e.linkToOrigin(r) == nil {
			e.needPublicHost()
			return fail(`%s: set "origin_host: public"`, problem)
		}
		if err == nil && r.status != page.status { // it takes no other name yet
			e.needPublicHost()
			return fail(`%s: set "origin_host: public", and %s`, problem, e.framework.addressFix())
		}
	}
	return fail("%s, whatever the Host: %s", problem, e.framework.addressFix())
}

// linkToOrigin returns a link that is below the origin's address and not on the public site, or nil.
func (e *exam) linkToOrigin(r *reply) *url.URL {
	origin := e.Settings.Origin
	base := strings.TrimRight(origin.Path, "/") + "/"
	i := slices.IndexFunc(r.links, func(link *url.URL) bool {
		return sameServer(link.Host, origin.Host) && strings.HasPrefix(link.Path+"/", base) && e.client.locate(r.page, link) == nil
	})
	if i < 0 {
		return nil
	}
	return r.links[i]
}
