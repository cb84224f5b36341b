package fetch

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/regen/regen/internal/entity"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/route"
	"github.com/regen/regen/isr/internal/store"
)

// Named returns the release that a reply says it is from. Where there is a release path, only that says.
func (f *Fetcher) Named(status int, h http.Header) string {
	if f.ReleasePath != "" {
		return ""
	}
	return policy.Named(status, h)
}

// Mislaid reports whether a GET of a page is worth another try, as its reply is a 404 from a past release.
func (f *Fetcher) Mislaid(ctx context.Context, st *store.Store, p route.Page, status int, h http.Header, tries int) bool {
	const maxTries = 10
	if status != http.StatusNotFound || tries >= maxTries {
		return false
	}
	named := f.Named(status, h)
	if named == "" || named == st.CurrentRelease(ctx, p.Key) {
		return false
	}
	known, _ := st.ReadRelease(ctx, p.Key) // the breaker reports a failure
	return slices.Contains(known.Past, named)
}

// Sample makes a shared request for p, stores nothing, and returns the release that
// the reply shows: by its body if p is the release path, and else by its header.
func (f *Fetcher) Sample(ctx context.Context, origin http.Handler, p route.Page, asOf int64) (id string, status int, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, f.env.RenderTimeout, errTimeout)
	defer cancel()
	r := f.Request(Order{Origin: origin})
	defer r.Close()
	if r.reply, err = r.call(ctx, r.build(policy.Exchange{Occasion: policy.Occasion{Page: p, AsOf: asOf}}, http.Header{})); err != nil {
		return "", 0, err
	}
	if status = r.reply.Status; f.ReleasePath == "" || status != http.StatusOK {
		return r.Release(), status, nil
	}
	body, err := r.reply.body.whole(ctx, store.SmallBody)
	if err == nil {
		body, err = entity.Decode(strings.Join(r.reply.Header["Content-Encoding"], ","), body, store.SmallBody)
	}
	if err != nil {
		return "", status, err
	}
	return policy.ReleaseIn(string(body)), status, nil
}
