package ddbmodel

import (
	"context"
	"errors"
	"strings"
	"time"
)

// Status is how far a request has come.
type Status string

// The statuses of a Record.
const (
	Started   Status = "STARTED"
	Completed Status = "COMPLETED"
	Failed    Status = "FAILED"
)

// Claim is one worker's attempt at a request.
type Claim struct {
	Page    Partition
	Key     string        // the idempotency key
	Hash    string        // of the request's inputs
	Attempt string        // random, and never used for a second attempt; "" if no claim was made
	Keep    time.Duration // how long the record is remembered
}

// Record is a REQ# item.
type Record struct {
	Key, Hash         string
	Status            Status
	Attempt           string
	Attempts          int
	Deadline          time.Time // while Started, when another may take over
	Started, Finished time.Time
	Result            Result
	Failure           Failure
}

// Result is what a completed request replays.
type Result struct {
	Outcome, Reason         string
	Generation, S3Key, ETag string
	Status                  int   // the page's
	Purge                   int64 // for a purge, its number
}

type recordItem struct {
	key
	failureItem
	TTL        int64  `dynamodbav:"ttl"`
	Hash       string `dynamodbav:"request_hash"`
	Status     Status `dynamodbav:"status"`
	Attempt    string `dynamodbav:"attempt_token"`
	Attempts   int    `dynamodbav:"attempts"`
	Deadline   millis `dynamodbav:"deadline_ms"`
	Started    millis `dynamodbav:"started_ms"`
	Finished   millis `dynamodbav:"finished_ms"`
	Outcome    string `dynamodbav:"outcome"`
	Reason     string `dynamodbav:"reason"`
	Generation string `dynamodbav:"generation"`
	S3Key      string `dynamodbav:"result_s3_key"`
	ETag       string `dynamodbav:"etag"`
	PageStatus int    `dynamodbav:"page_status"`
	Purge      int64  `dynamodbav:"purge"`
}

// decodeRecord returns nil for an item that is missing or has expired.
func decodeRecord(raw item, now time.Time) (*Record, error) {
	var it recordItem
	if err := decode(raw, &it); err != nil || it.TTL <= now.Unix() {
		return nil, err
	}
	return &Record{
		Key: strings.TrimPrefix(it.SK, requestPrefix), Hash: it.Hash, Status: it.Status,
		Attempt: it.Attempt, Attempts: it.Attempts,
		Deadline: it.Deadline.time(), Started: it.Started.time(), Finished: it.Finished.time(),
		Result: Result{
			Outcome: it.Outcome, Reason: it.Reason, Purge: it.Purge,
			Generation: it.Generation, S3Key: it.S3Key, ETag: it.ETag, Status: it.PageStatus,
		},
		Failure: it.failure(),
	}, nil
}

func (c Claim) key() key { return requestKey(c.Page, c.Key) }

func (c Claim) sameInputs() condition { return attr("request_hash").Equal(value(c.Hash)) }

// unfinished does not ask for the attempt token. If it did, one worker could
// hold the claim and another the lease, and neither could finish.
func (c Claim) unfinished() condition {
	return c.sameInputs().And(attr("status").NotEqual(value(Completed)))
}

func (c Claim) become(s Status, now time.Time) changes {
	return set().Set(attr("status"), value(s)).
		Set(attr("request_hash"), value(c.Hash)).
		Set(attr("ttl"), value(seconds(now.Add(c.Keep))))
}

func (c Claim) complete(r Result, now time.Time) changes {
	return setFailure(c.become(Completed, now), Failure{}).
		Set(attr("finished_ms"), value(toMillis(now))).
		Set(attr("outcome"), value(r.Outcome)).
		Set(attr("reason"), value(r.Reason)).
		Set(attr("generation"), value(r.Generation)).
		Set(attr("result_s3_key"), value(r.S3Key)).
		Set(attr("etag"), value(r.ETag)).
		Set(attr("page_status"), value(r.Status)).
		Set(attr("purge"), value(r.Purge))
}

func statusIs(s Status) condition { return attr("status").Equal(value(s)) }

// gone holds for an item that is missing, or that TTL has yet to collect.
func gone(now time.Time) condition {
	return absent().Or(attr("ttl").LessThanEqual(value(now.Unix())))
}

// lapsed holds for an attempt that is past its deadline, or failed and is past its backoff.
func lapsed(now time.Time) condition {
	past := func(name string) condition { return attr(name).LessThanEqual(value(toMillis(now))) }
	return statusIs(Started).And(past("deadline_ms")).Or(statusIs(Failed).And(past("retry_ms")))
}

// Claim starts an attempt that lasts until deadline. It succeeds if the
// request is new, its last attempt is past its deadline, or it failed and its
// backoff is over.
//
// Otherwise the error is [ErrMismatch], or [ErrHeld] beside the record that is
// in the way.
func (t *Table) Claim(ctx context.Context, c Claim, now, deadline time.Time) (Record, error) {
	return t.claim(ctx, c, now, deadline, lapsed(now))
}

// Reopen is [Table.Claim] for a request whose result is known to be void: it
// also succeeds if the request has completed.
func (t *Table) Reopen(ctx context.Context, c Claim, now, deadline time.Time) (Record, error) {
	return t.claim(ctx, c, now, deadline, lapsed(now).Or(statusIs(Completed)))
}

// claim starts an attempt, if the request has no record or one that is free.
func (t *Table) claim(ctx context.Context, c Claim, now, deadline time.Time, free condition) (Record, error) {
	start := c.become(Started, now).
		Set(attr("attempt_token"), value(c.Attempt)).
		Set(attr("deadline_ms"), value(toMillis(deadline))).
		Set(attr("started_ms"), value(toMillis(now))).
		Add(attr("attempts"), value(1))

	raw, err := t.send(ctx, update(c.key(), start, gone(now).Or(c.sameInputs().And(free))))
	if errors.Is(err, errCondition) {
		raw, err = t.get(ctx, c.key())
	}
	if err != nil {
		return Record{}, err
	}
	switch r, err := decodeRecord(raw, now); {
	case err != nil:
		return Record{}, err
	case r == nil:
		return Record{}, ErrHeld // collected just now: the next try finds it free
	case r.Hash != c.Hash:
		return *r, ErrMismatch
	case r.Status == Started && r.Attempt == c.Attempt:
		return *r, nil // by this write, or by the one that it repeated
	default:
		return *r, ErrHeld
	}
}

// SetDeadline moves the deadline of an attempt that nobody has taken over. The
// zero time gives the claim back, and keeps the record for whoever finishes it.
func (t *Table) SetDeadline(ctx context.Context, c Claim, deadline time.Time) error {
	if c.Attempt == "" {
		return nil
	}
	ours := statusIs(Started).And(attr("attempt_token").Equal(value(c.Attempt)))
	return t.ensure(ctx, update(c.key(), set().Set(attr("deadline_ms"), value(toMillis(deadline))), ours))
}

// Complete records the result of a request that published nothing, whether or
// not it was claimed, and returns the result on record: one that is already
// there stays. If the key is on record with other inputs, the error is [ErrMismatch].
func (t *Table) Complete(ctx context.Context, c Claim, r Result, now time.Time) (Result, error) {
	if _, err := t.send(ctx, update(c.key(), c.complete(r, now), gone(now).Or(c.unfinished()))); !errors.Is(err, errCondition) {
		return r, err
	}
	switch record, err := t.Record(ctx, c.Page, c.Key, now); {
	case err != nil || record == nil:
		return r, err
	case record.Hash != c.Hash:
		return r, ErrMismatch
	case record.Status != Completed: // a derived key, reopened since
		return r, nil
	default:
		return record.Result, nil
	}
}

// Record returns the record of a request, or nil if there is none.
func (t *Table) Record(ctx context.Context, page Partition, key string, now time.Time) (*Record, error) {
	raw, err := t.get(ctx, requestKey(page, key))
	if err != nil {
		return nil, err
	}
	return decodeRecord(raw, now)
}
