package ddbmodel

import (
	"context"
	"errors"
	"time"
)

// Lease is one worker's hold on a page's LOCK. Token is random, and never used
// for a second hold.
type Lease struct {
	Page  Partition
	Token string
}

type lockItem struct {
	key
	Version       int    `dynamodbav:"v"`
	Token         string `dynamodbav:"lease_token"`
	ExpiresAt     int64  `dynamodbav:"lease_expires_at"`
	ExpiresMillis millis `dynamodbav:"lease_expires_ms"`
	TTL           int64  `dynamodbav:"ttl"`
}

func (l Lease) item(until time.Time) lockItem {
	return lockItem{
		key: lockKey(l.Page), Version: version, Token: l.Token,
		ExpiresAt: seconds(until), ExpiresMillis: toMillis(until), TTL: seconds(until.Add(time.Hour)),
	}
}

func (l Lease) ours() condition { return attr("lease_token").Equal(value(l.Token)) }

func leaseLive(now time.Time) condition {
	return attr("lease_expires_ms").GreaterThan(value(toMillis(now)))
}

// Acquire takes the lease until the given time, or returns [ErrHeld].
func (t *Table) Acquire(ctx context.Context, l Lease, now, until time.Time) error {
	expired := attr("lease_expires_ms").LessThanEqual(value(toMillis(now)))
	// Finding our own token means that this is the SDK's repeat.
	_, err := t.send(ctx, put(l.item(until), absent().Or(expired, l.ours())))
	if errors.Is(err, errCondition) {
		return ErrHeld
	}
	return err
}

// Extend moves the end of a lease that nobody has taken over, or returns [ErrFenced].
func (t *Table) Extend(ctx context.Context, l Lease, until time.Time) error {
	_, err := t.send(ctx, put(l.item(until), l.ours()))
	if errors.Is(err, errCondition) {
		return ErrFenced
	}
	return err
}

// Release gives up a lease. One that was already lost is left to its new holder.
func (t *Table) Release(ctx context.Context, l Lease) error {
	return t.ensure(ctx, remove(lockKey(l.Page), l.ours()))
}
