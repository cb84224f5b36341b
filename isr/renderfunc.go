package isr

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/regen/regen/isr/internal/fetch"
)

// Page is what a [RenderFunc] makes.
type Page struct {
	Body []byte
	// Revalidate is how long the page is fresh. After that it is served stale
	// while it regenerates. If it is zero, a [Rule] or Header has to say.
	Revalidate time.Duration
	// Tags are names that the page can be purged by. They hold no comma.
	Tags []string
	// Status is 200 by default.
	Status int
	// Header is optional. Without a Content-Type, it is detected from Body.
	Header http.Header
}

// RenderFunc makes an origin of a function. An error is a failed render, which
// keeps the old page; its text is logged and recorded, and visitors never see it.
// Its page is for everyone, so its context has no values, which could be a visitor's.
type RenderFunc func(ctx context.Context, u *url.URL) (Page, error)

type valueless struct{ context.Context }

func (valueless) Value(any) any { return nil }

// ServeHTTP implements [http.Handler].
func (f RenderFunc) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	page, err := f(valueless{r.Context()}, r.URL)
	for _, tag := range page.Tags {
		if strings.Contains(tag, ",") {
			err = cmp.Or(err, fmt.Errorf("the tag %q has a comma, so it could not be purged", tag))
		}
	}
	if err != nil {
		if !fetch.Abort(w, err) {
			http.Error(w, "the page could not be rendered", http.StatusInternalServerError)
		}
		return
	}
	maps.Copy(w.Header(), page.Header.Clone())
	if page.Revalidate > 0 {
		seconds := (page.Revalidate-1)/time.Second + 1
		// The function sees no visitor, so its page is public. With no number, the
		// stale window is the rule's MaxStale.
		w.Header().Set("Cache-Control", fmt.Sprintf("public, s-maxage=%d, stale-while-revalidate", seconds))
	}
	if len(page.Tags) > 0 {
		w.Header().Add("Cache-Tag", strings.Join(page.Tags, ","))
	}
	w.WriteHeader(cmp.Or(page.Status, http.StatusOK))
	_, _ = w.Write(page.Body) // an error means that nobody is reading
}
