package ddbstore

import (
	"context"
	"errors"
	"fmt"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/attributevalue"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/regen/regen/idempotency"
)

// Write hands writes to the guarded work that ctx belongs to. If that work returns
// no error they are made in the transaction that completes its record, on condition
// that it still holds its claim. So they happen exactly once for a key, and a
// worker that was overtaken writes nothing.
//
// The writes may go to any table in the store's account and region. Nothing is sent
// until the work returns: leave them unchanged, and don't expect to read them back.
// If one's condition fails, the call fails with a [*ConditionError].
//
// Write fails, and the run with it, on another store, if two writes are seen to name
// one item, or if they are more than one transaction can hold beside the record: 99
// writes, and 3.6 MiB. A retry replays that failure; see [idempotency.Stage].
func Write(ctx context.Context, writes ...types.TransactWriteItem) error {
	staged := make([]any, len(writes))
	for i, w := range writes {
		staged[i] = w
	}
	return idempotency.Stage(ctx, staged...)
}

// A ConditionError says which condition kept a run's writes from being made. It is
// an [idempotency.ErrConditionFailed], and so is its replay.
type ConditionError struct {
	// Index is the place of the write among all those of the run, from 0. It is -1
	// on an emulator that does not say.
	Index int

	// Item is the item as it was, if the write set ReturnValuesOnConditionCheckFailure.
	Item map[string]types.AttributeValue
}

// Error names the write.
func (e *ConditionError) Error() string {
	if e.Index < 0 {
		return idempotency.ErrConditionFailed.Error()
	}
	return fmt.Sprintf("%v: that of write %d", idempotency.ErrConditionFailed, e.Index)
}

// Unwrap returns [idempotency.ErrConditionFailed].
func (e *ConditionError) Unwrap() error { return idempotency.ErrConditionFailed }

type transactor interface {
	TransactWriteItems(context.Context, *dynamodb.TransactWriteItemsInput, ...func(*dynamodb.Options)) (*dynamodb.TransactWriteItemsOutput, error)
}

// CheckWrites implements [idempotency.Committer].
func (s *Store) CheckWrites(writes []any) error {
	_, _, err := s.transaction(writes)
	return err
}

// transaction returns the client and the actions for writes, if it can make them.
func (s *Store) transaction(writes []any) (transactor, []types.TransactWriteItem, error) {
	client, ok := s.cfg.DynamoDB.(transactor)
	if !ok {
		return nil, nil, fmt.Errorf("the DynamoDB client, a %T, has no TransactWriteItems", s.cfg.DynamoDB)
	}
	actions := make([]types.TransactWriteItem, len(writes))
	for i, w := range writes {
		if actions[i], ok = w.(types.TransactWriteItem); !ok {
			return nil, nil, fmt.Errorf("write %d is a %T: use ddbstore.Write", i, w)
		}
	}
	return client, actions, checkLimits(actions, s.cfg.Table)
}

// Commit implements [idempotency.Committer].
func (s *Store) Commit(ctx context.Context, rec idempotency.Record, writes []any) error {
	client, actions, err := s.transaction(writes)
	if err != nil {
		return err
	}
	it, err := s.finishedItem(ctx, rec)
	if err != nil {
		return err
	}
	attrs, err := attributevalue.MarshalMap(it)
	if err != nil {
		return err
	}
	complete := types.TransactWriteItem{Put: &types.Put{
		TableName: &s.cfg.Table, Item: attrs, ConditionExpression: aws.String(running),
		ExpressionAttributeValues: attributes{
			":run":     &types.AttributeValueMemberS{Value: rec.RunID},
			":running": &types.AttributeValueMemberS{Value: string(idempotency.Running)},
		},
	}}

	// The record goes last, so that DynamoDB's errors number the writes as the work did.
	_, err = patiently(ctx, client.TransactWriteItems, dynamodb.TransactWriteItemsInput{TransactItems: append(actions, complete)})
	canceled, ok := errors.AsType[*types.TransactionCanceledException](err)
	// Some emulators give no reasons, and cancel for nothing but a condition.
	if !ok || len(canceled.CancellationReasons) > 0 && blamed(canceled, failedCondition) < 0 {
		return err
	}
	return s.whyCanceled(ctx, it, canceled, len(actions))
}

// whyCanceled says what a failed condition means for the run of it, whose
// transaction had n writes. The record has the last word: once the claim is gone,
// or an earlier attempt has landed, the work's own conditions may well fail too.
func (s *Store) whyCanceled(ctx context.Context, it item, canceled *types.TransactionCanceledException, n int) error {
	found, err := s.get(ctx, it.ListSK)
	i := blamed(canceled, failedCondition)
	switch {
	case err != nil:
		return err
	case found.sameOutcome(it):
		return nil
	case found.RunID != it.RunID, found.State != idempotency.Running, i == n:
		if found.Object == it.Object { // the run was settled with this very result
			return idempotency.ErrClaimLost
		}
		return errors.Join(idempotency.ErrClaimLost, s.discard(ctx, it.Object))
	case i < 0:
		return &ConditionError{Index: i}
	}
	return &ConditionError{Index: i, Item: canceled.CancellationReasons[i].Item}
}

// sameOutcome reports whether two items record one ending of one run.
func (it item) sameOutcome(other item) bool {
	return it.RunID == other.RunID && it.State == other.State && it.EndedAt == other.EndedAt && it.Size == other.Size
}
