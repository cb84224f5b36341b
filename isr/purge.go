package isr

import (
	"cmp"
	"context"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/route"
)

// Purge names pages whose content has changed. It spans deploy ids.
type Purge struct {
	// Paths are paths or full URLs. Each takes in all its queries, variants and data URLs.
	Paths []string `json:"paths,omitempty"`
	// Prefixes are whole segments: "/blog" takes in "/blog/a" but not "/blogger".
	Prefixes []string `json:"prefixes,omitempty"`
	Tags     []string `json:"tags,omitempty"`
	All      bool     `json:"all,omitempty"`
	// Soft lets the pages be served stale while they regenerate. Otherwise
	// visitors wait for new ones.
	Soft bool `json:"soft,omitempty"`
	// Host picks the tenant, where [Config.Hosts] has several.
	Host string `json:"host,omitempty"`
	// Key, if set, makes a repeat of this purge a replay for 7 days.
	Key string `json:"idempotency_key,omitempty"`
}

// PurgeResult acknowledges a [Purge].
type PurgeResult struct {
	Number   int64 `json:"number"`  // in the ledger
	Targets  int   `json:"targets"` // how many distinct ones it named
	Replayed bool  `json:"replayed"`
}

// Purge returns once p is durable. At once on this instance, and from
// [Config.PurgeLag] later on all, no page whose render began before it is
// fresh. After an error, it is safe to send again.
func (c *Coordinator) Purge(ctx context.Context, p Purge) (PurgeResult, error) {
	t, targets, err := c.targets(p)
	if err != nil {
		return PurgeResult{}, err
	}
	result := PurgeResult{Targets: len(targets)}
	if p.Key == "" {
		result.Number, err = c.store.Purge(ctx, targets, p.Soft)
	} else {
		result.Number, result.Replayed, err = c.protocol.Purge(ctx, ddbmodel.KeyPartition(t.Name, c.site.DeployID, p.Key), p.Key, targets, p.Soft)
	}
	return result, err
}

// targets checks a purge.
func (c *Coordinator) targets(p Purge) (*route.Tenant, []ddbmodel.Target, error) {
	t, targets, err := c.site.Select(route.Selection{Host: p.Host, Paths: p.Paths, Prefixes: p.Prefixes, Tags: p.Tags, All: p.All})
	return t, targets, cmp.Or(err, checkKey(p.Key))
}
