package control

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/regen/regen/internal/webhook"
	"github.com/regen/regen/isr"
)

func (a *api) webhook(r *http.Request, about *subject) (reply, error) {
	name := r.PathValue("name")
	hook := a.Webhooks[name]
	if hook == nil {
		return reply{}, problem(http.StatusNotFound, "no such webhook: declare it under webhooks in the settings file")
	}
	about.webhook = name
	body, err := readBody(r)
	if err != nil {
		return reply{}, err
	}
	d, err := hook.Receive(r.Header, body, time.Now())
	receipt := Receipt{Batch: emptyBatch(), Skipped: d.Skipped}
	if err == nil && !d.Empty() {
		about.key = derive(d.ID, "webhook", name)
		// Ghost hangs up after two seconds, and does not send again.
		err = a.deliver(context.WithoutCancel(r.Context()), d, about.key, &receipt)
	}
	if err != nil {
		return reply{}, fmt.Errorf("webhook %q: %w", name, err)
	}
	return accepted(receipt, nil)
}

// deliver does what a delivery asks. After a replayed purge it still does the
// rest, as the first delivery may have got no further.
func (a *api) deliver(ctx context.Context, d webhook.Delivery, key string, receipt *Receipt) error {
	p := isr.Purge{Paths: d.Paths, Prefixes: d.Prefixes, Tags: d.Tags, All: d.All, Soft: d.Soft, Host: d.Host, Key: key}
	purged, err := a.Coordinator.Purge(ctx, p)
	if receipt.Purge = &purged; err != nil {
		return err
	}
	if p.Key = derive(key, "again", ""); d.Again > 0 {
		if err := a.Coordinator.PurgeAfter(ctx, d.Again, p); err != nil {
			return fmt.Errorf("it has purged, but could not queue the second purge: %w", err)
		}
		receipt.AgainSeconds = d.Again.Seconds()
	}
	if !d.Regenerate {
		return nil
	}
	batch, err := a.enqueueAll(ctx, 0, WarmRequest{Paths: d.Paths, Host: d.Host, Key: key})
	if receipt.Batch = batch.Batch; err != nil || d.Again == 0 {
		return err
	}
	// The queue keeps no order. A render that is ahead of its purge leaves the page to the next visitor.
	const afterPurge = 2 * time.Second
	_, err = a.enqueueAll(ctx, d.Again+afterPurge, WarmRequest{Paths: d.Paths, Host: d.Host, Key: p.Key})
	return err
}
