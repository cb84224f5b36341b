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
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/attributevalue"
	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/expression"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/regen/regen/idempotency"
)

// DynamoDB is the part of [dynamodb.Client] that the store uses.
type DynamoDB interface {
	GetItem(context.Context, *dynamodb.GetItemInput, ...func(*dynamodb.Options)) (*dynamodb.GetItemOutput, error)
	PutItem(context.Context, *dynamodb.PutItemInput, ...func(*dynamodb.Options)) (*dynamodb.PutItemOutput, error)
	UpdateItem(context.Context, *dynamodb.UpdateItemInput, ...func(*dynamodb.Options)) (*dynamodb.UpdateItemOutput, error)
	DeleteItem(context.Context, *dynamodb.DeleteItemInput, ...func(*dynamodb.Options)) (*dynamodb.DeleteItemOutput, error)
	Query(context.Context, *dynamodb.QueryInput, ...func(*dynamodb.Options)) (*dynamodb.QueryOutput, error)
	BatchGetItem(context.Context, *dynamodb.BatchGetItemInput, ...func(*dynamodb.Options)) (*dynamodb.BatchGetItemOutput, error)
}

// S3 is the part of [s3.Client] that the store uses.
type S3 interface {
	GetObject(context.Context, *s3.GetObjectInput, ...func(*s3.Options)) (*s3.GetObjectOutput, error)
	PutObject(context.Context, *s3.PutObjectInput, ...func(*s3.Options)) (*s3.PutObjectOutput, error)
	DeleteObject(context.Context, *s3.DeleteObjectInput, ...func(*s3.Options)) (*s3.DeleteObjectOutput, error)
}

// Config says where a [Store] keeps its records.
type Config struct {
	DynamoDB DynamoDB
	Table    string
	S3       S3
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
	_, err := s.update(ctx, id, expression.Set(expression.Name("deadline_ms"), expression.Value(millis(deadline))), running(runID))
	if conditionFailed(err) {
		return idempotency.ErrClaimLost
	}
	return err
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

	err := s.put(ctx, it, running(rec.RunID))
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
	expr, err := expression.NewBuilder().WithCondition(equal("run_id", runID)).Build()
	if err != nil {
		return err
	}
	out, err := s.cfg.DynamoDB.DeleteItem(ctx, &dynamodb.DeleteItemInput{
		TableName:                 &s.cfg.Table,
		Key:                       s.primaryKey(id),
		ConditionExpression:       expr.Condition(),
		ExpressionAttributeNames:  expr.Names(),
		ExpressionAttributeValues: expr.Values(),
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

func (s *Store) put(ctx context.Context, it item, cond expression.ConditionBuilder) error {
	attrs, err := attributevalue.MarshalMap(it)
	if err != nil {
		return err
	}
	expr, err := expression.NewBuilder().WithCondition(cond).Build()
	if err != nil {
		return err
	}
	_, err = s.cfg.DynamoDB.PutItem(ctx, &dynamodb.PutItemInput{
		TableName:                           &s.cfg.Table,
		Item:                                attrs,
		ConditionExpression:                 expr.Condition(),
		ExpressionAttributeNames:            expr.Names(),
		ExpressionAttributeValues:           expr.Values(),
		ReturnValuesOnConditionCheckFailure: types.ReturnValuesOnConditionCheckFailureAllOld,
	})
	return s.tableError(err)
}

// update changes an item and returns it as it is afterwards.
func (s *Store) update(ctx context.Context, id string, change expression.UpdateBuilder, cond expression.ConditionBuilder) (item, error) {
	expr, err := expression.NewBuilder().WithUpdate(change).WithCondition(cond).Build()
	if err != nil {
		return item{}, err
	}
	out, err := s.cfg.DynamoDB.UpdateItem(ctx, &dynamodb.UpdateItemInput{
		TableName:                           &s.cfg.Table,
		Key:                                 s.primaryKey(id),
		UpdateExpression:                    expr.Update(),
		ConditionExpression:                 expr.Condition(),
		ExpressionAttributeNames:            expr.Names(),
		ExpressionAttributeValues:           expr.Values(),
		ReturnValues:                        types.ReturnValueAllNew,
		ReturnValuesOnConditionCheckFailure: types.ReturnValuesOnConditionCheckFailureAllOld,
	})
	if err != nil {
		return item{}, s.tableError(err)
	}
	return decode(out.Attributes)
}

func equal(name string, value any) expression.ConditionBuilder {
	return expression.Name(name).Equal(expression.Value(value))
}

func running(runID string) expression.ConditionBuilder {
	return equal("run_id", runID).And(equal("run_state", idempotency.Running))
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
