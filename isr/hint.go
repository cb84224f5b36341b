package isr

import (
	"context"
	"errors"
	"net/http"

	"golang.org/x/net/http/httpguts"
)

// hint tells a worker that one generation of a page should be replaced. It is
// only advice: one that is lost is sent again by a later visitor.
type hint struct {
	Tenant     string `json:"tenant,omitempty"`
	Host       string `json:"host,omitempty"`
	DeployID   string `json:"deploy_id,omitempty"`
	URL        string `json:"url"`
	Variant    string `json:"variant,omitempty"`
	Generation string `json:"generation"`
	// Learned is the variant to render, where a marker knows no Vary yet.
	Learned string `json:"learned,omitempty"`
}

// hint has s regenerated, once the visitor has their page. An instance sends one
// hint for a generation, and another only after a lease or a backoff.
func (v visit) hint(s sighting, learned string) {
	if s.entry != nil {
		now, retryAt := v.c.now(), s.entry.meta.Failure.RetryAt
		if now.Before(retryAt) || !s.entry.hinted.pass(now, v.c.cfg.Lease, retryAt) {
			return
		}
	}
	h := hint{
		Tenant: s.key.Tenant, Host: s.tenant.host, DeployID: s.key.DeployID,
		URL: s.key.URL(), Variant: s.key.Variant, Generation: s.entry.generation(), Learned: learned,
	}
	if !v.dispatch(h, s) && s.entry != nil {
		s.entry.hinted.open()
	}
}

func (v visit) dispatch(h hint, s sighting) bool {
	c, origin := v.c, v.origin
	if c.queue == nil {
		return c.pool.start(func(ctx context.Context) {
			if err := c.follow(ctx, h, origin); err != nil {
				c.cfg.Logger.ErrorContext(ctx, "a stale page was not regenerated", "page", h.URL, "error", err)
			}
		})
	}
	// Lambda freezes when the handler returns, so the send has to end before
	// that. The visitor need not wait for it.
	_ = http.NewResponseController(v.w).Flush()
	ctx := hurry(context.WithoutCancel(v.r.Context()), true)
	return c.queue.send(ctx, s.key, c.token(), hintMessage{envelope{messageVersion, kindHint}, h}) == nil // the breaker reports a failure
}

// follow acts on a hint. Only a failure of the store is worth a redelivery: a
// failed render has its backoff, and work in progress needs no more hints.
func (c *Coordinator) follow(ctx context.Context, h hint, origin http.Handler) error {
	t := c.site.serving(h.Host)
	if t == nil || t.name != h.Tenant || h.DeployID != c.cfg.DeployID {
		c.cfg.Logger.DebugContext(ctx, "hint dropped: it is for another tenant or deploy id", "page", h.URL)
		return nil
	}
	a, err := c.site.parse(h.Host, h.URL)
	if err != nil {
		return err
	}
	if !validVariant(h.Variant) || !validVariant(h.Learned) {
		return invalid("the hint's variant is not a list of headers")
	}
	if a.rule.Bypass || a.key.URL() != h.URL || !a.rule.keysOn(h.Variant) || !a.rule.keysOn(h.Learned) {
		return nil // it was sent under other rules
	}

	r := &renderer{c: c, address: a.withVariant(h.Variant), origin: origin, learned: h.Learned}
	defer r.close()
	_, _, err = c.regenerate(ctx, &job{address: r.address, render: r.render, pinned: true, replaces: h.Generation})
	if errors.Is(err, ErrInProgress) || errors.Is(err, ErrOrigin) {
		return nil
	}
	return err
}

func validVariant(variant string) bool {
	for name, values := range variantHeader(variant) {
		if len(values) != 1 || !validField(name, values[0]) {
			return false
		}
	}
	return len(variant) <= maxURL
}

func validField(name, value string) bool {
	return httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value)
}
