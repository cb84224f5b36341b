package isr

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/regen/regen/ddbmodel"
)

const (
	maxTargets = 1000
	// markLife outlasts every page that a mark can apply to, since none lives
	// longer than its body.
	markLife = bodyLife + 7*24*time.Hour
)

// Purge names pages whose content has changed. It spans deploy ids.
type Purge struct {
	// Paths are paths or full URLs. Each takes in all its queries and variants.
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
	t, targets, err := c.site.targets(p)
	if err != nil {
		return PurgeResult{}, err
	}
	result := PurgeResult{Targets: len(targets)}
	if p.Key == "" {
		result.Number, err = c.purge(ctx, targets, p.Soft)
		return result, err
	}

	// The key is bound, and the purge recorded, as for a page. Having no page,
	// its record lives beside the binding.
	if err := checkKey(p.Key); err != nil {
		return PurgeResult{}, err
	}
	at := c.keyPartition(t, p.Key)
	claim := ddbmodel.Claim{
		Page: at, Key: p.Key, Attempt: c.token(), Keep: callerKeyLife,
		Hash: ddbmodel.Hash(append(cdnTags(targets), "purge", strconv.FormatBool(p.Soft))...),
	}
	if _, err := c.bind(ctx, at, claim, ""); err != nil {
		return PurgeResult{}, err
	}
	record, err := c.claimPurge(ctx, claim)
	if err != nil {
		return PurgeResult{}, err
	}
	if record.Status == ddbmodel.Completed {
		result.Number, result.Replayed = record.Result.Purge, true
		return result, nil
	}
	if result.Number, err = c.purge(ctx, targets, p.Soft); err == nil {
		// If the claim was taken over meanwhile, the first to finish is on record.
		var recorded ddbmodel.Result
		recorded, err = c.table.Complete(ctx, claim, ddbmodel.Result{Outcome: string(OutcomePurged), Purge: result.Number}, c.now())
		result.Number, result.Replayed = recorded.Purge, recorded.Purge != result.Number
	}
	if err != nil {
		c.giveUp(ctx, ddbmodel.Turn{Claim: claim})
	}
	return result, err
}

// claimPurge waits until the claim is ours or its purge is complete. A purge
// is short and safe to repeat, so its claim has no heartbeat.
func (c *Coordinator) claimPurge(ctx context.Context, claim ddbmodel.Claim) (ddbmodel.Record, error) {
	for start := c.now(); ; {
		now := c.now()
		record, err := c.table.Claim(ctx, claim, now, now.Add(c.cfg.Lease))
		if !errors.Is(err, ddbmodel.ErrHeld) {
			return record, err
		}
		if record.Status == ddbmodel.Completed {
			return record, nil
		}
		if err := sleep(ctx, pollPause(now.Sub(start))); err != nil {
			return record, err
		}
	}
}

// purge enters a purge in the ledger, and tells the CDN.
func (c *Coordinator) purge(ctx context.Context, targets []ddbmodel.Target, soft bool) (int64, error) {
	n, err := c.enter(ctx, targets, soft)
	if err == nil && c.cfg.Invalidate != nil {
		if err := c.cfg.Invalidate(ctx, cdnTags(targets)); err != nil {
			return 0, fmt.Errorf("purge %d was made, but the CDN was not told, so send it again: %w", n, err)
		}
	}
	return n, err
}

// enter enters a purge in the ledger.
func (c *Coordinator) enter(ctx context.Context, targets []ddbmodel.Target, soft bool) (int64, error) {
	asked := c.now()
	n, head, err := c.table.Purge(ctx, targets, soft, asked.Add(markLife))
	if err != nil {
		return 0, fmt.Errorf("purge: %w", err)
	}
	c.ledger.observe(head, asked)
	c.cfg.Observe(Event{Kind: EventPurge})
	c.cfg.Logger.InfoContext(ctx, "purged", "number", n, "targets", len(targets), "soft", soft)
	return n, nil
}

// targets checks p, and returns its one tenant and its distinct targets.
func (s *site) targets(p Purge) (t *tenant, targets []ddbmodel.Target, err error) {
	switch n := len(p.Paths) + len(p.Prefixes) + len(p.Tags); {
	case n == 0 && !p.All:
		return nil, nil, invalid("the purge is empty: give paths, prefixes, tags or all")
	case n > maxTargets:
		return nil, nil, invalid("the purge has %d targets, and the limit is %d", n, maxTargets)
	}

	host := p.Host // or that of the first full URL
	locate := func(rawURL string) (address, error) {
		a, err := s.parse(host, rawURL)
		if err == nil {
			host = cmp.Or(host, a.tenant.host)
		}
		return a, err
	}
	for _, path := range p.Paths {
		if strings.HasSuffix(strings.TrimSpace(path), "*") {
			return nil, nil, invalid("the path %.80q is not a pattern: purge a prefix, or write a real * as %%2A", path)
		}
		a, err := locate(path)
		if err != nil {
			return nil, nil, err
		}
		targets = append(targets, pathTarget(a.tenant.name, a.key.Path))
	}
	for _, prefix := range p.Prefixes {
		bare := strings.TrimRight(strings.TrimSpace(prefix), "*")
		if strings.Contains(bare, "*") || bare != strings.TrimSpace(prefix) && !strings.HasSuffix(bare, "/") {
			return nil, nil, invalid(`the prefix %.80q is not a pattern: give whole segments, such as "/blog"`, prefix)
		}
		a, err := locate(bare)
		if err != nil {
			return nil, nil, err
		}
		targets = append(targets, prefixTarget(a.tenant.name, segments(a.key.Path)))
	}

	if t, err = s.named(host); err != nil {
		return nil, nil, err
	}
	for _, tag := range p.Tags {
		if err := checkTag(tag); err != nil {
			return nil, nil, invalid("%v", err)
		}
		targets = append(targets, tagTarget(t.name, tag))
	}
	if p.All {
		targets = append(targets, prefixTarget(t.name, nil))
	}
	return t, distinct(targets), nil
}
