// Package ddbstore keeps idempotency records in regen's DynamoDB table, and
// results over 32 KiB in its S3 bucket.
//
// A first run takes two calls to DynamoDB and a replay one, which also counts
// the hit. Nothing runs in the background, so the store suits Lambda. With [Write],
// the second of those calls also makes the work's own writes.
//
// The table has the string keys pk and sk, TTL on ttl, and a global index named
// "listing" on the strings list_pk and list_sk. The bucket needs the lifecycle
// rules of [Lifecycle]: idempotency/10d/, idempotency/100d/ and idempotency/1000d/
// expire after that many days.
//
// # Permissions
//
// Guarding work needs dynamodb:GetItem, PutItem, UpdateItem and DeleteItem on the
// table, and s3:GetObject, PutObject and DeleteObject on idempotency/*. Listing and
// statistics also need dynamodb:BatchGetItem, and Query on the index; they make no
// scan. [Write] needs the same actions on its own tables, and ConditionCheckItem for
// a check.
//
// # Capacity
//
// A run adds a heartbeat every third of a lease, and one more call if it has both
// [idempotency.WithAtMostOnce] and [idempotency.WithAudit]. A replay is a write, so
// one key can be replayed at most about 1,000 times a second, and fewer with a result
// over 1 KB. The transaction of [Write] costs twice the capacity of its writes.
package ddbstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/regen/regen/idempotency"
)

// DynamoDBClient is the part of [dynamodb.Client] that the store uses. [Write]
// also needs TransactWriteItems.
type DynamoDBClient interface {
	GetItem(context.Context, *dynamodb.GetItemInput, ...func(*dynamodb.Options)) (*dynamodb.GetItemOutput, error)
	PutItem(context.Context, *dynamodb.PutItemInput, ...func(*dynamodb.Options)) (*dynamodb.PutItemOutput, error)
	UpdateItem(context.Context, *dynamodb.UpdateItemInput, ...func(*dynamodb.Options)) (*dynamodb.UpdateItemOutput, error)
	DeleteItem(context.Context, *dynamodb.DeleteItemInput, ...func(*dynamodb.Options)) (*dynamodb.DeleteItemOutput, error)
	Query(context.Context, *dynamodb.QueryInput, ...func(*dynamodb.Options)) (*dynamodb.QueryOutput, error)
	BatchGetItem(context.Context, *dynamodb.BatchGetItemInput, ...func(*dynamodb.Options)) (*dynamodb.BatchGetItemOutput, error)
}

// S3Client is the part of [s3.Client] that the store uses.
type S3Client interface {
	GetObject(context.Context, *s3.GetObjectInput, ...func(*s3.Options)) (*s3.GetObjectOutput, error)
	PutObject(context.Context, *s3.PutObjectInput, ...func(*s3.Options)) (*s3.PutObjectOutput, error)
	DeleteObject(context.Context, *s3.DeleteObjectInput, ...func(*s3.Options)) (*s3.DeleteObjectOutput, error)
}

// Config says where a [Store] keeps its records.
type Config struct {
	DynamoDB DynamoDBClient
	Table    string

	// S3 and Bucket may both be left out. A result must then fit in its item: one
	// over 390 KiB goes to its first caller, and retries get [idempotency.ErrNotStorable].
	S3     S3Client
	Bucket string

	// Namespace is optional. Stores that share a table see only the records of
	// their own namespace.
	Namespace string
}

// Store is an [idempotency.Store] on DynamoDB and S3.
type Store struct{ cfg Config }

// New returns a store, without calling AWS.
func New(cfg Config) (*Store, error) {
	if cfg.DynamoDB == nil || cfg.Table == "" || (cfg.S3 == nil) != (cfg.Bucket == "") {
		return nil, errors.New("ddbstore: set DynamoDB and Table in the Config, and both of S3 and Bucket or neither")
	}
	return &Store{cfg}, nil
}

// Namespace returns the namespace, which is part of each [idempotency.Run.Key].
func (s *Store) Namespace() string { return s.cfg.Namespace }

// Extend implements [idempotency.Store].
func (s *Store) Extend(ctx context.Context, id, runID string, deadline time.Time) error {
	_, err := s.update(ctx, id, "SET deadline_ms = :deadline", running+" AND deadline_ms <= :deadline",
		values{":run": runID, ":running": idempotency.Running, ":deadline": millis(deadline)})
	if !conditionFailed(err) {
		return err
	}
	it, err := s.current(ctx, id, err)
	if err != nil || it.RunID == runID && it.Deadline >= millis(deadline) { // a finished item has none
		return err
	}
	return idempotency.ErrClaimLost
}

// Finish implements [idempotency.Store].
func (s *Store) Finish(ctx context.Context, rec idempotency.Record) error {
	it, err := s.finishedItem(ctx, rec)
	if err != nil {
		return err
	}
	err = s.put(ctx, it, running, values{":run": rec.RunID, ":running": idempotency.Running})
	if !conditionFailed(err) {
		return err
	}
	// The SDK repeats a write whose reply was lost, and the repeat fails its own
	// condition: look for our run before concluding that we lost.
	found, err := s.current(ctx, rec.ID, err)
	if err != nil || found.RunID == rec.RunID {
		return err
	}
	return errors.Join(idempotency.ErrClaimLost, s.discard(ctx, it.Object))
}

// finishedItem returns the item of an outcome, once S3 has what does not fit in it.
func (s *Store) finishedItem(ctx context.Context, rec idempotency.Record) (item, error) {
	it := s.newItem(rec)
	it.HitExpiresAt = it.ExpiresAt
	switch size := len(rec.Result) + len(rec.Input); {
	case s.cfg.S3 != nil && size > maxInline:
		it.Result, it.Input, it.Object = nil, nil, objectKey(rec)
		if err := s.upload(ctx, it.Object, rec); err != nil {
			return item{}, err
		}
	case size+len(it.Error)+len(it.Labels) > maxPayload:
		return item{}, fmt.Errorf("%w: it has %d bytes, and an item holds %d: give the store a bucket", idempotency.ErrNotStorable, size, maxPayload)
	case rec.KeepReplayed:
		it.HitExpiresAt = never // with an object, that is left to keep
	}
	it.HitTTL = ttl(it.HitExpiresAt)
	return it, nil
}

// Get implements [idempotency.Store].
func (s *Store) Get(ctx context.Context, id string) (idempotency.Record, error) {
	it, err := s.get(ctx, id)
	if err != nil {
		return idempotency.Record{}, err
	}
	if it.PK == "" {
		return idempotency.Record{}, idempotency.ErrNotFound
	}
	rec, err := s.load(ctx, it)
	if errors.Is(err, errObjectGone) {
		return it.record(), nil // what is left can still be inspected and deleted
	}
	return rec, err
}

// Delete implements [idempotency.Store].
func (s *Store) Delete(ctx context.Context, id, runID string) error {
	out, err := patiently(ctx, s.cfg.DynamoDB.DeleteItem, dynamodb.DeleteItemInput{
		TableName:                 &s.cfg.Table,
		Key:                       s.primaryKey(id),
		ConditionExpression:       aws.String(sameRun),
		ExpressionAttributeValues: attributes{":run": &types.AttributeValueMemberS{Value: runID}},
		ReturnValues:              types.ReturnValueAllOld,
	})
	if conditionFailed(err) {
		return nil
	} else if err != nil {
		return s.tableError(err)
	}
	old, err := decode(out.Attributes)
	if err != nil {
		return err
	}
	return s.discard(ctx, old.Object)
}
