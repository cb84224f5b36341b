// Package redisstore keeps idempotency records in Redis, one hash each. Every
// change is one script, and Redis itself expires the records.
//
// A record is as safe as the server makes it: one that Redis evicts, or loses in
// a restart or a failover, lets its work run again. So does a [redis.Ring] while
// a shard is down, since it sends that shard's keys to the others.
package redisstore

import (
	"context"
	"fmt"
	"iter"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/internal/stored"
)

const dayPrefix = "hits:"

// Store is an [idempotency.Store] on Redis.
type Store struct {
	client            redis.UniversalClient
	namespace, prefix string
}

// New returns a store whose keys are "idempotency:NAMESPACE:ID". Stores with
// different namespaces don't see each other's records. The client stays the
// caller's to close.
func New(client redis.UniversalClient, namespace string) *Store {
	// Escaped, a namespace holds no colon and nothing that SCAN takes for a pattern.
	return &Store{client, namespace, "idempotency:" + url.QueryEscape(namespace) + ":"}
}

// Namespace returns the namespace, which is part of each [idempotency.Run.Key].
func (s *Store) Namespace() string { return s.namespace }

// Claim implements [idempotency.Store].
func (s *Store) Claim(ctx context.Context, claim idempotency.Record) (idempotency.Record, error) {
	now := claim.StartedAt
	hash, err := encode(claim, now)
	if err != nil {
		return idempotency.Record{}, err
	}
	args := append([]any{claim.RunID, claim.InputHash, claim.ComparedHash, millis(now), dayField(now), dayField(now.AddDate(0, 0, -7))}, hash...)
	fields, err := claimScript.Run(ctx, s.client, s.key(claim.ID), args...).StringSlice()
	if err != nil || len(fields) == 0 {
		return claim, err
	}
	return decode(pairs(fields))
}

// Extend implements [idempotency.Store].
func (s *Store) Extend(ctx context.Context, id, runID string, deadline time.Time) error {
	return held(extendScript.Run(ctx, s.client, s.key(id), runID, millis(deadline)).Bool())
}

// Finish implements [idempotency.Store].
func (s *Store) Finish(ctx context.Context, rec idempotency.Record) error {
	hash, err := encode(rec, rec.EndedAt)
	if err != nil {
		return err
	}
	return held(finishScript.Run(ctx, s.client, s.key(rec.ID), append([]any{rec.RunID}, hash...)...).Bool())
}

// Get implements [idempotency.Store].
func (s *Store) Get(ctx context.Context, id string) (idempotency.Record, error) {
	fields, err := s.client.HGetAll(ctx, s.prefix+id).Result()
	if err != nil {
		return idempotency.Record{}, err
	}
	if len(fields) == 0 {
		return idempotency.Record{}, idempotency.ErrNotFound
	}
	return decode(fields)
}

// Delete implements [idempotency.Store].
func (s *Store) Delete(ctx context.Context, id, runID string) error {
	return deleteScript.Run(ctx, s.client, s.key(id), runID).Err()
}

// List implements [idempotency.Store].
func (s *Store) List(ctx context.Context) iter.Seq2[idempotency.Record, error] {
	return func(yield func(idempotency.Record, error) bool) {
		keys, err := s.scan(ctx)
		if err != nil {
			yield(idempotency.Record{}, err)
			return
		}
		for _, key := range keys {
			fields, err := summaryScript.Run(ctx, s.client, []string{key}).StringSlice()
			var rec idempotency.Record
			if err == nil && len(fields) == 0 {
				continue // it has gone since the scan
			} else if err == nil {
				rec, err = decode(pairs(fields))
			}
			if !yield(rec, err) || err != nil {
				return
			}
		}
	}
}

// scan returns the store's keys on every shard, once each: SCAN may repeat one.
func (s *Store) scan(ctx context.Context) (keys []string, err error) {
	var mu sync.Mutex
	found := map[string]bool{}
	scanShard := func(ctx context.Context, shard redis.Cmdable) error {
		it := shard.Scan(ctx, 0, s.prefix+"*", 1000).Iterator()
		for key := range it.Vals(ctx) {
			mu.Lock()
			found[key] = true
			mu.Unlock()
		}
		return it.Err()
	}
	each := func(ctx context.Context, shard *redis.Client) error { return scanShard(ctx, shard) }
	switch client := s.client.(type) {
	case *redis.ClusterClient:
		err = client.ForEachMaster(ctx, each)
	case *redis.Ring:
		err = client.ForEachShard(ctx, each)
	default:
		err = scanShard(ctx, client)
	}
	return slices.Collect(maps.Keys(found)), err
}

func (s *Store) key(id string) []string { return []string{s.prefix + id} }

func held(ok bool, err error) error {
	if err == nil && !ok {
		return idempotency.ErrClaimLost
	}
	return err
}

// encode returns the arguments of the scripts' put. The time to live is relative,
// so the server's clock need not agree with ours.
func encode(rec idempotency.Record, now time.Time) ([]any, error) {
	text, err := stored.Encode(rec)
	var life int64
	if !rec.ExpiresAt.IsZero() {
		life = max(1, millis(rec.ExpiresAt)-millis(now))
	}
	args := []any{
		life, "record", text, "result", rec.Result, "input", rec.Input,
		"run_id", rec.RunID, "state", string(rec.State), "input_hash", rec.InputHash,
		"deadline", millis(rec.Deadline), "expires", millis(rec.ExpiresAt), "keep", rec.KeepReplayed,
	}
	if rec.ComparedHash != "" {
		args = append(args, "compared_hash", rec.ComparedHash)
	}
	return args, err
}

func decode(fields map[string]string) (idempotency.Record, error) {
	rec, err := stored.Decode(fields["record"])
	if err != nil {
		return idempotency.Record{}, err
	}
	number := func(name string) int64 {
		n, parseErr := strconv.ParseInt(fields[name], 10, 64)
		if parseErr != nil && fields[name] != "" {
			err = fmt.Errorf("field %s of record %s is damaged: %w", name, rec.ID, parseErr)
		}
		return n
	}
	rec.Result, rec.Input = append([]byte(nil), fields["result"]...), append([]byte(nil), fields["input"]...)
	rec.Deadline, rec.ExpiresAt = instant(number("deadline")), instant(number("expires"))
	if rec.Hits = number("hits"); rec.Hits > 0 {
		rec.LastHit, rec.DailyHits = instant(number("last_hit")), map[string]int64{}
		for name := range fields {
			if day, ok := strings.CutPrefix(name, dayPrefix); ok {
				rec.DailyHits[day] = number(name)
			}
		}
	}
	return rec, err
}

// pairs turns a list of names and values into a map.
func pairs(list []string) map[string]string {
	fields := map[string]string{}
	for pair := range slices.Chunk(list, 2) {
		fields[pair[0]] = pair[1]
	}
	return fields
}

func dayField(t time.Time) string { return dayPrefix + t.UTC().Format(time.DateOnly) }

func millis(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}

func instant(ms int64) time.Time {
	if ms == 0 {
		return time.Time{}
	}
	return time.UnixMilli(ms).UTC()
}
