package ddbstore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/attributevalue"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
)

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
	_, err = patiently(ctx, s.cfg.DynamoDB.PutItem, dynamodb.PutItemInput{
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
	in := dynamodb.UpdateItemInput{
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
	out, err := patiently(ctx, s.cfg.DynamoDB.UpdateItem, in)
	if err != nil {
		return item{}, s.tableError(err)
	}
	return decode(out.Attributes)
}

// patiently makes a write, again and again for up to a few seconds while it meets a
// transaction or one of its own is throttled. The SDK repeats neither.
//
// Pauses vary with the clock, so that writes which have met once part company.
func patiently[In, Out any](ctx context.Context, write func(context.Context, *In, ...func(*dynamodb.Options)) (Out, error), in In) (Out, error) {
	const firstPause, lastPause = 4 * time.Millisecond, 1100 * time.Millisecond
	for pause := firstPause; ; pause *= 2 {
		attempt := in // the SDK gives each a token of its own
		out, err := write(ctx, &attempt)
		if !contended(err) || pause > lastPause {
			return out, err
		}
		select {
		case <-time.After(pause/2 + time.Duration(time.Now().UnixNano())%pause):
		case <-ctx.Done():
			return out, err
		}
	}
}

func contended(err error) bool {
	if canceled, ok := errors.AsType[*types.TransactionCanceledException](err); ok {
		return blamed(canceled, "TransactionConflict", "ThrottlingError", "ProvisionedThroughputExceeded") >= 0 &&
			blamed(canceled, failedCondition) < 0
	}
	_, conflict := errors.AsType[*types.TransactionConflictException](err)
	_, inProgress := errors.AsType[*types.TransactionInProgressException](err)
	return conflict || inProgress
}

const failedCondition = "ConditionalCheckFailed"

// blamed returns the first action that was canceled with one of codes, or -1.
func blamed(canceled *types.TransactionCanceledException, codes ...string) int {
	return slices.IndexFunc(canceled.CancellationReasons, func(reason types.CancellationReason) bool {
		return slices.Contains(codes, aws.ToString(reason.Code))
	})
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
