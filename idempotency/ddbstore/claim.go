package ddbstore

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/regen/regen/idempotency"
)

// Claim implements [idempotency.Store]. A hit whose reply is lost, and which the
// SDK then repeats, counts twice.
func (s *Store) Claim(ctx context.Context, claim idempotency.Record) (idempotency.Record, error) {
	rec, err := s.meet(ctx, claim)
	if err != nil || claim.Input == nil || claim.RunID == "" || rec.RunID != claim.RunID || rec.Input != nil {
		return rec, err
	}
	// The update that claims would add the input to any item that it hits instead.
	rec.Input, rec.Size = claim.Input, claim.Size
	_, err = s.update(ctx, claim.ID, "SET input_json = :input, size_bytes = :size", running,
		values{":run": claim.RunID, ":running": idempotency.Running, ":input": claim.Input, ":size": claim.Size})
	return rec, err
}

func (s *Store) meet(ctx context.Context, claim idempotency.Record) (idempotency.Record, error) {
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
			const unchanged = sameRun + " AND deadline_ms = :deadline AND expires_ms = :expires"
			err := s.put(ctx, s.newItem(claim), unchanged, values{":run": it.RunID, ":deadline": it.Deadline, ":expires": it.ExpiresAt})
			if !conditionFailed(err) {
				return claim, err
			}
		}
		// The item changed between two of our calls, so someone else made progress.
	}
}

// claimOrHitUpdate serves the two usual cases at once. Each attribute of the claim
// is set if it does not exist, so an absent item becomes the claim, while a
// finished one keeps its own and only has its counters raised. The emulator of
// "regen dev" copies from one attribute to another only in a sum, hence the zeros.
const claimOrHitUpdate = "SET v = if_not_exists(v, :version), " +
	"list_pk = if_not_exists(list_pk, :shard), " +
	"list_sk = if_not_exists(list_sk, :id), " +
	"caller_key = if_not_exists(caller_key, :key), " +
	"step = if_not_exists(step, :name), " +
	"input_hash = if_not_exists(input_hash, :hash), " +
	"run_id = if_not_exists(run_id, :claimant), " +
	"run_state = if_not_exists(run_state, :running), " +
	"started_ms = if_not_exists(started_ms, :now), " +
	"deadline_ms = if_not_exists(deadline_ms, :deadline), " +
	"expires_ms = if_not_exists(hit_expires_ms, :expires) + :zero, " +
	"#ttl = if_not_exists(hit_ttl, :ttl) + :zero, " +
	"last_hit_ms = :now"

// claimOrHit claims an absent item or counts a hit on a finished one. Any other
// item fails the condition.
func (s *Store) claimOrHit(ctx context.Context, claim idempotency.Record) (item, error) {
	it, today := s.newItem(claim), claim.StartedAt.UTC().Format(time.DateOnly)
	change, sameInput := claimOrHitUpdate, "input_hash = :hash"
	vals := values{
		":version": it.Version, ":shard": it.ListPK, ":id": it.ListSK, ":key": it.Key, ":name": it.Name,
		":hash": it.InputHash, ":claimant": it.RunID, ":running": idempotency.Running,
		":now": it.StartedAt, ":deadline": it.Deadline, ":expires": it.ExpiresAt, ":ttl": it.TTL,
		":zero": 0, ":one": 1,
	}
	if it.ClaimCompared != "" {
		change, vals[":compared"] = change+", claim_compared = if_not_exists(claim_compared, :compared)", it.ClaimCompared
		sameInput = "(compared_hash = :compared OR (attribute_not_exists(compared_hash) AND input_hash = :hash))"
	}
	if it.Lifetime != 0 {
		change, vals[":lifetime"] = change+", lifetime_ms = if_not_exists(lifetime_ms, :lifetime)", it.Lifetime
	}
	cond := "v = :version AND " + sameInput + " AND run_state <> :running AND expires_ms > :now"
	if claim.RunID != "" {
		cond = "attribute_not_exists(pk) OR (" + cond + ")"
	}
	return s.update(ctx, claim.ID, fmt.Sprintf("%s ADD hits :one, %s :one", change, dayAttribute(today)), cond, vals)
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
	var old []string
	for _, date := range slices.Sorted(maps.Keys(it.dailyHits))[:most-needed] {
		old = append(old, dayAttribute(date))
	}
	// If this fails, the next hit tries again.
	_, _ = s.update(ctx, it.ListSK, "REMOVE "+strings.Join(old, ", "), sameRun, values{":run": it.RunID})
}
