package ddbstore

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/attributevalue"
	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/expression"

	"github.com/regen/regen/idempotency"
)

// Claim implements [idempotency.Store]. A hit whose reply is lost, and which the
// SDK then repeats, counts twice.
func (s *Store) Claim(ctx context.Context, claim idempotency.Record) (idempotency.Record, error) {
	for {
		it, err := s.claimOrHit(ctx, claim)
		if err == nil {
			return s.replay(ctx, it)
		}
		if !conditionFailed(err) {
			return idempotency.Record{}, err
		}

		if it, err = s.current(ctx, claim.ID, err); err != nil {
			return idempotency.Record{}, err
		}
		next, changed := it.record().Meet(claim)
		if !changed {
			if next.RunID == it.RunID && it.Object != "" {
				return s.load(ctx, it)
			}
			return next, nil
		}
		if next.State == idempotency.Running && it.PK != "" {
			// Take over, unless the item has been extended, finished or kept meanwhile.
			unchanged := equal("run_id", it.RunID).And(equal("deadline_ms", it.Deadline), equal("expires_ms", it.ExpiresAt))
			if err := s.put(ctx, s.newItem(claim), unchanged); !conditionFailed(err) {
				return claim, err
			}
		}
		// The item changed between two of our calls, so someone else made progress.
	}
}

// claimOrHit serves the two usual cases with one update. Every attribute of the
// claim is set "if it does not exist", so an absent item becomes the claim while
// a finished one keeps its own, and only has its counters raised. Any other item
// fails the condition.
func (s *Store) claimOrHit(ctx context.Context, claim idempotency.Record) (item, error) {
	attrs, err := attributevalue.MarshalMap(s.newItem(claim))
	if err != nil {
		return item{}, err
	}
	now := claim.StartedAt
	change := expression.Set(expression.Name("last_hit_ms"), expression.Value(millis(now))).
		Add(expression.Name("hits"), expression.Value(1)).
		Add(expression.Name(dayPrefix+now.UTC().Format(time.DateOnly)), expression.Value(1))
	for _, name := range slices.Sorted(maps.Keys(attrs)) {
		source := name
		switch name {
		case "pk", "sk":
			continue
		case "expires_ms", "ttl":
			source = "hit_" + name
		}
		change = change.Set(expression.Name(name), expression.Name(source).IfNotExists(expression.Value(attrs[name])))
	}

	cond := equal("v", formatVersion).And(
		equal("input_hash", claim.InputHash),
		expression.Name("run_state").NotEqual(expression.Value(idempotency.Running)),
		expression.Name("expires_ms").GreaterThan(expression.Value(millis(now))),
	)
	if claim.RunID != "" {
		cond = expression.Name("pk").AttributeNotExists().Or(cond)
	}
	return s.update(ctx, claim.ID, change, cond)
}

// replay returns the record of an item that was just claimed or hit, after the
// upkeep that a hit now and then calls for.
func (s *Store) replay(ctx context.Context, it item) (idempotency.Record, error) {
	rec, err := s.load(ctx, it)
	if err != nil {
		return idempotency.Record{}, err
	}
	if it.KeepReplayed && it.ExpiresAt != never {
		rec.ExpiresAt = time.Time{}
		if err := s.keep(ctx, it, rec); err != nil {
			return idempotency.Record{}, err
		}
	}
	s.forgetOldDays(ctx, it)
	return rec, nil
}

// forgetOldDays stops a kept item from growing by one counter a day for ever.
func (s *Store) forgetOldDays(ctx context.Context, it item) {
	const most, needed = 40, 8
	if len(it.dailyHits) <= most {
		return
	}
	var change expression.UpdateBuilder
	days := slices.Sorted(maps.Keys(it.dailyHits))
	for _, day := range days[:most-needed] {
		change = change.Remove(expression.Name(dayPrefix + day))
	}
	_, _ = s.update(ctx, it.ListSK, change, equal("run_id", it.RunID)) // else the next hit tries again
}
