package doctor

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"

	"github.com/regen/regen/internal/settings"
)

// stranger is a site that no origin serves (RFC 2606).
var stranger = &url.URL{Scheme: "https", Host: "regen-doctor.invalid"}

// checkHost fails if the origin turns the page away for the Host that it is asked by.
// If another Host gets the page, the other checks go on with that one.
func (e *exam) checkHost(ctx context.Context) (string, bool) {
	v, page := e.visit, e.visit.first().page
	asked := plain(e.client.host(page))
	if s := v.standing(); s == served || s == broken {
		return pass("asked as %s, %s", asked, v)
	}

	if other := e.client.byOtherHost(); e.client.public(page) != "" && e.tryHost(ctx, other, page) {
		problem := "asked as %s, %s; as %s, %s: "
		if other.SendPublicHost {
			e.needs.set("origin_host", settings.HostPublic)
			return fail(problem+`set "origin_host: public"`, asked, v, plain(other.host(page)), e.visit)
		}
		e.needs.set("origin_host", settings.HostOrigin)
		return fail(problem+`set "origin_host: origin", or %s`, asked, v, plain(other.host(page)), e.visit, e.framework.addressFix())
	}

	// A redirect to this machine is the origin's own name with another port, and no site's address.
	if v.moved() && !isLocal(v.leaves) && len(e.Settings.Hosts) == 0 {
		if other := e.client.as(v.leaves); e.tryHost(ctx, other, v.last().page) {
			e.needs.set("public_url", other.PublicURL.String())
			e.needPublicHost()
			return fail(`asked as %s, %s, which the origin itself serves: set "public_url: %s" and "origin_host: public", or %s`,
				asked, v, plain(other.PublicURL.String()), e.framework.addressFix())
		}
	}

	switch {
	case v.loops && slices.ContainsFunc(v.replies, func(r *reply) bool { return r.header["Set-Cookie"] != nil }):
		return pass("asked as %s, %s redirects until it gets its cookie back", asked, v.first().name())
	case v.loops && e.client.SendPublicHost:
		return fail("asked as %s, %s: check the scheme of public_url, and %s", asked, v,
			cmp.Or(e.framework.scheme, "have the site read its scheme from X-Forwarded-Proto"))
	case v.loops, e.refusesEveryPage(ctx):
		return fail("asked as %s, %s: %s, and %s", asked, v, e.needPublicAddress(), e.framework.addressFix())
	}
	return pass("asked as %s, %s, with no sign that the host is why", asked, v)
}

// tryHost reports whether a page fares better with another client, and if so adopts that.
func (e *exam) tryHost(ctx context.Context, other client, page *url.URL) bool {
	v := other.visit(ctx, page)
	if v.standing() >= e.visit.standing() {
		return false
	}
	// The denial is honest if it is not what an unknown host gets: the other Host has
	// then reached some other site, such as the server's default one.
	if e.visit.standing() == denied {
		if r, err := e.client.as(stranger).get(ctx, e.visit.last().page, nil); err != nil || r.status != e.visit.last().status {
			return false
		}
	}
	e.client = other
	e.setVisit(v)
	return true
}

// hostRefusal is how the usual servers say that they take no request for a host.
var hostRefusal = signs{{
	status: re(`40[03]`),
	body:   re(`(?i)invalid (http_)?host|blocked hosts?:|untrusted host|\bhost\b.{0,80} not (allowed|permitted|trusted)`),
}}

// refusesEveryPage reports whether the visit ended as one for a wrong host does, and
// a request for another page does too.
func (e *exam) refusesEveryPage(ctx context.Context) bool {
	last := e.visit.last()
	if last.status == http.StatusMisdirectedRequest {
		return true
	}
	if !hostRefusal.in(last) && !e.framework.refusal.in(last) {
		return false
	}
	if e.visit.leaves != nil {
		return e.visit.moved()
	}
	other, err := e.client.get(ctx, &url.URL{Host: last.page.Host, Path: "/regen-doctor"}, nil)
	return err == nil && other.status == last.status
}

// needPublicHost asks for the settings with which the origin is asked by the public host.
func (e *exam) needPublicHost() {
	if e.Settings.OriginHost != settings.HostPublic {
		e.needs.set("origin_host", settings.HostPublic)
	}
}

// needPublicAddress is needPublicHost where no host is known to work. It returns the fix.
func (e *exam) needPublicAddress() string {
	e.needPublicHost()
	public := e.client.public(e.visit.first().page)
	// Without public_url, "regen dev" takes its own address for the site's.
	e.needs.publicURL = public == "" || isLocal(&url.URL{Host: public})
	fix := "check that visitors use " + public
	if e.needs.publicURL {
		fix = "set public_url to the address that visitors use"
	}
	if !e.client.SendPublicHost {
		fix += `, set "origin_host: public"`
	}
	return fix
}
