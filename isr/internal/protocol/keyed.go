package protocol

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/fetch"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/route"
)

// Do runs a job, unless its caller's key has a result on record: a repeat is
// replayed whatever has become of the page since.
func (p *Protocol) Do(ctx context.Context, job Job, req *fetch.Request) (ddbmodel.Result, error) {
	if job.Key != "" {
		known, err := p.Bind(ctx, job)
		if err != nil {
			return ddbmodel.Result{}, err
		}
		if known {
			if result, done, err := p.recall(ctx, job); done || err != nil {
				return result, err
			}
		}
	}
	switch passed := (ddbmodel.Result{Outcome: uncacheable, Reason: string(policy.ByRule)}); {
	case job.Page.Rule.Bypass && job.Key == "":
		return passed, nil
	case job.Page.Rule.Bypass:
		return p.complete(ctx, job.claim("", ""), passed)
	case job.Kind == Force && job.Key == "":
		job.Key = p.env.Token() // each forced request is one of its own
	}
	result, err := p.run(ctx, job, req)
	if errors.Is(err, ErrLeaseLost) && job.Key != "" {
		// If it lost to a duplicate that has finished, nothing is in progress.
		if result, done, _ := p.recall(ctx, job); done {
			return result, nil
		}
	}
	return result, err
}

func (p *Protocol) recall(ctx context.Context, job Job) (result ddbmodel.Result, done bool, err error) {
	record, err := p.table.Record(ctx, job.recordedAt(), job.Key, p.env.Now())
	if record == nil || record.Status != ddbmodel.Completed {
		return result, false, err
	}
	return replay(record.Result), true, nil
}

// Bind ties a caller's key to its job, and reports whether it already was.
func (p *Protocol) Bind(ctx context.Context, job Job) (known bool, err error) {
	key := job.Page.Key
	return p.bind(ctx, ddbmodel.KeyPartition(key.Tenant, key.DeployID, job.Key), job.claim("", ""), key.URL())
}

func (p *Protocol) bind(ctx context.Context, at ddbmodel.Partition, claim ddbmodel.Claim, url string) (known bool, err error) {
	now := p.env.Now()
	known, err = p.table.Bind(ctx, at, ddbmodel.Binding{Hash: claim.Hash, Page: claim.Page, URL: url, Expires: now.Add(claim.Keep)}, now)
	if err != nil {
		return false, fmt.Errorf("key %q: %w", claim.Key, err)
	}
	return known, nil
}

// Purge makes a purge once for a caller's key, and returns its number. Having no
// page, its record lives beside the key's binding, at.
func (p *Protocol) Purge(ctx context.Context, at ddbmodel.Partition, key string, targets []ddbmodel.Target, soft bool) (n int64, isReplay bool, err error) {
	claim := ddbmodel.Claim{
		Page: at, Key: key, Attempt: p.env.Token(), Keep: callerKeyLife,
		Hash: ddbmodel.Hash(append(route.CDNTags(targets), "purge", strconv.FormatBool(soft))...),
	}
	if _, err := p.bind(ctx, at, claim, ""); err != nil {
		return 0, false, err
	}
	if record, err := p.claimPurge(ctx, claim); err != nil || record.Status == ddbmodel.Completed {
		return record.Result.Purge, err == nil, err
	}
	var result ddbmodel.Result
	if n, err = p.store.Purge(ctx, targets, soft); err == nil {
		result, err = p.complete(ctx, claim, ddbmodel.Result{Outcome: purged, Purge: n})
	}
	if err != nil {
		(&Turn{p: p, held: ddbmodel.Turn{Claim: claim}}).End(ctx)
	}
	return result.Purge, result.Outcome == replayed, err
}

// claimPurge waits until the claim is ours or its purge is complete. A purge
// is short and safe to repeat, so its claim has no heartbeat.
func (p *Protocol) claimPurge(ctx context.Context, claim ddbmodel.Claim) (ddbmodel.Record, error) {
	for start := p.env.Now(); ; {
		now := p.env.Now()
		record, err := p.table.Claim(ctx, claim, now, now.Add(p.env.Lease))
		if !errors.Is(err, ddbmodel.ErrHeld) {
			return record, err
		}
		if record.Status == ddbmodel.Completed {
			return record, nil
		}
		if err := instance.Sleep(ctx, instance.PollPause(now.Sub(start))); err != nil {
			return record, err
		}
	}
}
