// Package ddbstore keeps idempotency records in regen's DynamoDB table, and
// results over 32 KiB in its S3 bucket.
//
// A first run takes two calls to DynamoDB and a replay one, which also counts
// the hit. Nothing runs in the background, so the store suits Lambda.
//
// The table has the string keys pk and sk, TTL on ttl, and a global index named
// "listing" on the strings list_pk and list_sk. The bucket needs the lifecycle
// rules of [Lifecycle].
package ddbstore

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/attributevalue"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/regen/regen/idempotency"
)

// DynamoDBClient is the part of [dynamodb.Client] that the store uses.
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
	S3       S3Client
	Bucket   string

	// Namespace is optional. Stores that share a table see only the records of
	// their own namespace.
	Namespace string
}

// Store is an [idempotency.Store] on DynamoDB and S3.
type Store struct{ cfg Config }

// New returns a store, without calling AWS.
func New(cfg Config) (*Store, error) {
	if cfg.DynamoDB == nil || cfg.Table == "" || cfg.S3 == nil || cfg.Bucket == "" {
		return nil, errors.New("ddbstore: set DynamoDB, Table, S3 and Bucket in the Config")
	}
	return &Store{cfg}, nil
}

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
	it := s.newItem(rec)
	it.HitExpiresAt = it.ExpiresAt
	if len(rec.Result)+len(rec.Input) > maxInline {
		it.Result, it.Input, it.Object = nil, nil, objectKey(rec)
		if err := s.upload(ctx, it.Object, rec); err != nil {
			return err
		}
	} else if rec.KeepReplayed {
		it.HitExpiresAt = never // with an object, that is left to keep
	}
	it.HitTTL = ttl(it.HitExpiresAt)

	err := s.put(ctx, it, running, values{":run": rec.RunID, ":running": idempotency.Running})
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
	out, err := s.cfg.DynamoDB.DeleteItem(ctx, &dynamodb.DeleteItemInput{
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

func (s *Store) get(ctx context.Context, id string) (item, error) {
	out, err := s.cfg.DynamoDB.GetItem(ctx, &dynamodb.GetItemInput{
		TableName: &s.cfg.Table, Key: s.primaryKey(id), ConsistentRead: aws.Bool(true),
	})
	if err != nil {
		return item{}, s.tableError(err)
	}
	return decode(out.Item)
}

// current returns the item that made a condition fail, from the error if it is
// there and otherwise from the table.
func (s *Store) current(ctx context.Context, id string, err error) (item, error) {
	if failure, ok := errors.AsType[*types.ConditionalCheckFailedException](err); ok && len(failure.Item) > 0 {
		return decode(failure.Item)
	}
	return s.get(ctx, id)
}

// Conditions on an item.
const (
	sameRun = "run_id = :run"
	running = sameRun + " AND run_state = :running"
)

// values gives the placeholders of an expression their values.
type values map[string]any

func (s *Store) put(ctx context.Context, it item, cond string, vals values) error {
	attrs, err := attributevalue.MarshalMap(it)
	if err != nil {
		return err
	}
	encoded, err := attributevalue.MarshalMap(vals)
	if err != nil {
		return err
	}
	_, err = s.cfg.DynamoDB.PutItem(ctx, &dynamodb.PutItemInput{
		TableName:                           &s.cfg.Table,
		Item:                                attrs,
		ConditionExpression:                 &cond,
		ExpressionAttributeValues:           encoded,
		ReturnValuesOnConditionCheckFailure: types.ReturnValuesOnConditionCheckFailureAllOld,
	})
	return s.tableError(err)
}

// update changes an item and returns it as it is afterwards. The change calls
// the attribute ttl, a reserved word, #ttl.
//
// Expressions are plain text because the emulator of "regen dev" misreads those
// of the SDK's builder.
func (s *Store) update(ctx context.Context, id, change, cond string, vals values) (item, error) {
	encoded, err := attributevalue.MarshalMap(vals)
	if err != nil {
		return item{}, err
	}
	in := &dynamodb.UpdateItemInput{
		TableName:                           &s.cfg.Table,
		Key:                                 s.primaryKey(id),
		UpdateExpression:                    &change,
		ConditionExpression:                 &cond,
		ExpressionAttributeValues:           encoded,
		ReturnValues:                        types.ReturnValueAllNew,
		ReturnValuesOnConditionCheckFailure: types.ReturnValuesOnConditionCheckFailureAllOld,
	}
	if strings.Contains(change, "#ttl") {
		in.ExpressionAttributeNames = map[string]string{"#ttl": "ttl"}
	}
	out, err := s.cfg.DynamoDB.UpdateItem(ctx, in)
	if err != nil {
		return item{}, s.tableError(err)
	}
	return decode(out.Attributes)
}

func conditionFailed(err error) bool {
	_, ok := errors.AsType[*types.ConditionalCheckFailedException](err)
	return ok
}

func (s *Store) tableError(err error) error {
	if _, missing := errors.AsType[*types.ResourceNotFoundException](err); missing {
		return fmt.Errorf(`table %q or its index not found: run "regen init", or name another table: %w`, s.cfg.Table, err)
	}
	if err != nil {
		return fmt.Errorf("table %q: %w", s.cfg.Table, err)
	}
	return nil
}
