package doctor

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
)

const maxRedirects = 10

// A visit is a request, and those that its redirects lead to within the site.
type visit struct {
	replies []*reply
	loops   bool
	leaves  *url.URL // where the last reply leads, if that is another site
	err     error    // of the request after the last reply
}

func (c client) visit(ctx context.Context, page *url.URL) (v visit) {
	for {
		r, err := c.get(ctx, page, nil)
		if err != nil {
			v.err = err
			return v
		}
		v.replies = append(v.replies, r)
		to := r.redirect()
		if to == nil {
			return v
		}
		if page = c.locate(page, to); page == nil {
			v.leaves = to
			return v
		}
		if len(v.replies) > maxRedirects || slices.ContainsFunc(v.replies, func(r *reply) bool { return *r.page == *page }) {
			v.loops = true
			return v
		}
	}
}

func (v visit) first() *reply { return v.replies[0] }
func (v visit) last() *reply  { return v.replies[len(v.replies)-1] }

// unfit says why there is nothing to examine, if so.
func (v visit) unfit() string {
	switch {
	case v.err != nil:
		return "there was " + plain(v.err.Error())
	case v.last().status >= http.StatusInternalServerError:
		return v.String()
	case v.last().header.Get("X-Regen-Cache") != "":
		return "the origin is itself regen"
	}
	return ""
}

// A standing is how well a visit went, from best to worst.
type standing int

const (
	served     standing = iota // a request for credentials included
	denied                     // as a site denies one page, and some servers a host
	turnedAway                 // as servers do a host that is not theirs
	broken
)

func (v visit) standing() standing {
	if v.unfit() != "" {
		return broken
	}
	switch last := v.last(); {
	case v.loops, v.moved(), last.status == http.StatusBadRequest, last.status == http.StatusMisdirectedRequest:
		return turnedAway
	case last.status == http.StatusTooManyRequests, last.status == http.StatusRequestTimeout:
		return broken // it says nothing of the host
	case last.status >= http.StatusBadRequest && last.status != http.StatusUnauthorized:
		return denied
	}
	return served
}

// moved reports whether the visit was sent to the same page at another address.
func (v visit) moved() bool {
	return v.leaves != nil && v.leaves.Host != "" && v.leaves.RequestURI() == v.last().page.RequestURI()
}

// String says how the visit ended, as in "/ answers 200".
func (v visit) String() string {
	first, last := v.first(), v.last()
	switch {
	case v.loops:
		return first.name() + " redirects in a loop"
	case v.leaves != nil:
		return fmt.Sprintf("%s redirects to %s", first.name(), plain(v.leaves.Redacted()))
	case first != last:
		return fmt.Sprintf("%s leads to %s, which answers %d", first.name(), last.name(), last.status)
	}
	return fmt.Sprintf("%s answers %d", first.name(), last.status)
}
