package front

import (
	"context"
	"errors"
	"net/http"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/fetch"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/protocol"
	"github.com/regen/regen/isr/internal/route"
	"github.com/regen/regen/isr/internal/store"
)

// A Hint tells a worker that one generation of a page should be replaced. It is
// only advice: one that is lost is sent again by a later visitor.
type Hint struct {
	Tenant     string `json:"tenant,omitempty"`
	Host       string `json:"host,omitempty"`
	DeployID   string `json:"deploy_id,omitempty"`
	URL        string `json:"url"`
	Variant    string `json:"variant,omitempty"`
	Generation string `json:"generation"`
	// Learned is the variant to render, where the row knows no Vary yet.
	Learned string `json:"learned,omitempty"`
	// Forget names headers that the page no longer varies on.
	Forget []string `json:"forget,omitempty"`
	// Check asks only which release the reply shows, and stores nothing.
	Check bool `json:"check,omitempty"`
}

// HintAbout returns the hint to replace a generation of a page.
func HintAbout(p route.Page, generation string) Hint {
	return Hint{Tenant: p.Key.Tenant, Host: p.Tenant.Host, DeployID: p.Key.DeployID, URL: p.Key.URL(), Variant: p.Key.Variant, Generation: generation}
}

// sending is a hint that must have left before the handler returns, or nil.
type sending func()

func (s sending) wait() {
	if s != nil {
		s()
	}
}

// after is wait for a visitor who has their page, and need not wait too.
func (s sending) after(w http.ResponseWriter) {
	if s != nil {
		_ = http.NewResponseController(w).Flush()
		s()
	}
}

// hint has s regenerated. An instance sends one hint for a generation, and another
// only after a lease or a backoff.
func (v visit) hint(s store.Sighting, learned string, forget []string) sending {
	if now, retryAt := v.Env.Now(), s.Failure().RetryAt; s.Entry != nil && (now.Before(retryAt) || !s.Entry.Hinted.Pass(now, v.Env.Lease, retryAt)) {
		return nil
	}
	h := HintAbout(s.Page, s.Entry.Generation())
	h.Learned, h.Forget = learned, forget
	return v.dispatch(s, h)
}

func (v visit) dispatch(s store.Sighting, h Hint) sending {
	lost := func() {
		if s.Entry != nil {
			s.Entry.Hinted.Open()
		}
	}
	f, origin := v.Front, v.origin
	sent, started := v.behind(func(ctx context.Context) {
		if !f.send(ctx, s.Key, h, origin) {
			lost()
		}
	})
	if !started {
		lost()
	}
	return sent
}

// behind starts work that the visitor's reply does not depend on, unless there is too much of it.
func (v visit) behind(work func(context.Context)) (_ sending, started bool) {
	// With no server around the handler this may be Lambda, which freezes when it returns.
	if ctx := v.r.Context(); v.Enqueue != nil && ctx.Value(http.ServerContextKey) == nil {
		return instance.Spawn(func() { work(context.WithoutCancel(ctx)) }), true
	}
	return nil, v.pool.Start(work)
}

// send puts a hint on the queue, or without one follows it.
func (f *Front) send(ctx context.Context, page ddbmodel.PageKey, h Hint, origin http.Handler) (sent bool) {
	if f.Enqueue != nil {
		return f.Enqueue(ctx, page, h) == nil // the breaker reports a failure
	}
	if err := f.Follow(ctx, h, origin); err != nil {
		f.Env.Log.ErrorContext(ctx, "a stale page was not regenerated", "page", h.URL, "error", err)
	}
	return true
}

// Advise sends a hint for a caller who is no visitor. Without a queue, it is dropped if the instance is busy.
func (f *Front) Advise(ctx context.Context, page route.Page, h Hint, origin http.Handler) error {
	if f.Enqueue != nil {
		return f.Enqueue(ctx, page.Key, h)
	}
	f.pool.Start(func(ctx context.Context) { f.send(ctx, page.Key, h, origin) })
	return nil
}

// forget sends a hint about the row that led to s, if a reply shows that it varies on too much.
func (v visit) forget(s store.Sighting, unnamed []string, asOf int64) sending {
	if s.Parent == nil {
		return nil
	}
	names := policy.Forgotten(s.Parent.Meta, s.Rule, unnamed, asOf)
	if names == nil {
		return nil
	}
	return v.hint(store.Sighting{Page: s.WithVariant(s.Parent.Meta.Key.Variant), Entry: s.Parent}, "", names)
}

// Follow acts on a hint. Only a failure of the store is worth a redelivery: a
// failed render has its backoff, and other work is left to the next hint.
func (f *Front) Follow(ctx context.Context, h Hint, origin http.Handler) error {
	if t := f.Site.Serving(h.Host); t == nil || t.Name != h.Tenant || h.DeployID != f.Site.DeployID {
		f.Env.Log.DebugContext(ctx, "hint dropped: it is for another tenant or deploy id", "page", h.URL)
		return nil
	}
	page, err := f.Site.Parse(h.Host, h.URL)
	if err != nil {
		return err
	}
	if h.Check {
		f.check(ctx, page, origin)
		return nil
	}
	if !route.ValidVariant(h.Variant) || !route.ValidVariant(h.Learned) {
		return route.Invalid("the hint's variant is not a list of headers")
	}
	if page.Rule.Bypass || page.Key.URL() != h.URL || !page.Rule.KeysOn(h.Variant) || !page.Rule.KeysOn(h.Learned) {
		return nil // it was sent under other rules
	}
	req := f.Fetcher.Request(fetch.Order{Origin: origin, Hinted: true, Learned: h.Learned, Forget: h.Forget})
	defer req.Close()
	_, err = f.Workers.Do(ctx, protocol.Job{Kind: protocol.Replace, Page: page.WithVariant(h.Variant), Replaces: h.Generation}, req)
	if errors.Is(err, protocol.ErrInProgress) || errors.Is(err, fetch.ErrOrigin) || errors.Is(err, store.ErrNoMemory) {
		return nil
	}
	return err
}
