package ddbmodel

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"golang.org/x/sync/errgroup"
)

var (
	// errCondition is a write's failed condition. It does not prove that the
	// write lost: the SDK repeats a write whose reply was lost, and the repeat
	// fails against what the first one wrote.
	errCondition = errors.New("condition failed")
	// errUnprocessed is a batch that DynamoDB answered only in part.
	errUnprocessed = errors.New("keys left unprocessed")
)

// get reads one item consistently. It is nil if there is none.
func (t *Table) get(ctx context.Context, k key) (item, error) {
	out, err := t.client.GetItem(ctx, &dynamodb.GetItemInput{TableName: &t.name, Key: k.item(), ConsistentRead: aws.Bool(true)})
	if err != nil || len(out.Item) == 0 {
		return nil, t.explain(err)
	}
	return out.Item, nil
}

// getAll reads distinct keys consistently, though not as one snapshot.
func (t *Table) getAll(ctx context.Context, keys []key) (map[key]item, error) {
	const batchLimit, concurrency = 100, 32 // so that the marks of 2,000 tags take one round trip
	switch n := len(keys); {
	case n == 1:
		it, err := t.get(ctx, keys[0])
		return map[key]item{keys[0]: it}, err
	case 1 < n && n <= batchLimit:
		return t.getBatch(ctx, keys)
	}
	var mu sync.Mutex
	found := make(map[key]item, len(keys))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(concurrency)
	for batch := range slices.Chunk(keys, batchLimit) {
		group.Go(func() error {
			items, err := t.getBatch(ctx, batch)
			mu.Lock()
			defer mu.Unlock()
			maps.Copy(found, items)
			return err
		})
	}
	return found, group.Wait()
}

func (t *Table) getBatch(ctx context.Context, keys []key) (map[key]item, error) {
	found := make(map[key]item, len(keys))
	var wanted []item
	for _, k := range keys {
		wanted = append(wanted, k.item())
	}
	return found, t.retry(ctx, func() error {
		out, err := t.client.BatchGetItem(ctx, &dynamodb.BatchGetItemInput{
			RequestItems: map[string]types.KeysAndAttributes{t.name: {Keys: wanted, ConsistentRead: aws.Bool(true)}},
		})
		if err != nil {
			return err
		}
		for _, it := range out.Responses[t.name] {
			found[keyOf(it)] = it
		}
		if wanted = out.UnprocessedKeys[t.name].Keys; len(wanted) > 0 {
			return errUnprocessed
		}
		return nil
	})
}

// send makes one write. For an update, it returns the item as it now is.
func (t *Table) send(ctx context.Context, w write) (updated item, err error) {
	built, err := t.build(w)
	if err != nil {
		return nil, err
	}
	err = t.retry(ctx, func() (err error) {
		switch p, u, d := built.Put, built.Update, built.Delete; {
		case p != nil:
			_, err = t.client.PutItem(ctx, &dynamodb.PutItemInput{
				TableName: p.TableName, Item: p.Item, ConditionExpression: p.ConditionExpression,
				ExpressionAttributeNames: p.ExpressionAttributeNames, ExpressionAttributeValues: p.ExpressionAttributeValues})
		case u != nil:
			var out *dynamodb.UpdateItemOutput
			out, err = t.client.UpdateItem(ctx, &dynamodb.UpdateItemInput{
				TableName: u.TableName, Key: u.Key, ConditionExpression: u.ConditionExpression,
				UpdateExpression: u.UpdateExpression, ReturnValues: types.ReturnValueAllNew,
				ExpressionAttributeNames: u.ExpressionAttributeNames, ExpressionAttributeValues: u.ExpressionAttributeValues})
			if err == nil {
				updated = out.Attributes
			}
		default:
			_, err = t.client.DeleteItem(ctx, &dynamodb.DeleteItemInput{
				TableName: d.TableName, Key: d.Key, ConditionExpression: d.ConditionExpression,
				ExpressionAttributeNames: d.ExpressionAttributeNames, ExpressionAttributeValues: d.ExpressionAttributeValues})
		}
		return err
	})
	return updated, err
}

// ensure makes a write whose failed condition means that it is not needed.
func (t *Table) ensure(ctx context.Context, w write) error {
	if _, err := t.send(ctx, w); !errors.Is(err, errCondition) {
		return err
	}
	return nil
}

// transact makes all the writes or none.
func (t *Table) transact(ctx context.Context, writes ...write) error {
	items := make([]types.TransactWriteItem, len(writes))
	for i, w := range writes {
		var err error
		if items[i], err = t.build(w); err != nil {
			return err
		}
	}
	return t.retry(ctx, func() error {
		// The input is new each time, as the SDK writes its request token into it.
		_, err := t.client.TransactWriteItems(ctx, &dynamodb.TransactWriteItemsInput{TransactItems: items})
		return err
	})
}

// retry repeats a call for the passing refusals that the SDK leaves to us.
func (t *Table) retry(ctx context.Context, call func() error) error {
	const firstPause, lastPause = 5 * time.Millisecond, 640 * time.Millisecond
	for pause := firstPause; ; pause *= 2 {
		err := call()
		switch {
		case conditionFailed(err):
			return errCondition
		case !passing(err) || pause > lastPause:
			return t.explain(err)
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return t.explain(fmt.Errorf("%w after: %w", ctx.Err(), err))
		}
	}
}

func conditionFailed(err error) bool {
	if cancelled, ok := errors.AsType[*types.TransactionCanceledException](err); ok {
		// Some emulators give no reasons, and cancel for nothing else.
		return len(cancelled.CancellationReasons) == 0 || cancelledFor(cancelled, "ConditionalCheckFailed")
	}
	_, ok := errors.AsType[*types.ConditionalCheckFailedException](err)
	return ok
}

func passing(err error) bool {
	if cancelled, ok := errors.AsType[*types.TransactionCanceledException](err); ok {
		return cancelledFor(cancelled, "TransactionConflict", "ThrottlingError", "ProvisionedThroughputExceeded")
	}
	_, conflict := errors.AsType[*types.TransactionConflictException](err)
	return conflict || errors.Is(err, errUnprocessed)
}

func cancelledFor(err *types.TransactionCanceledException, codes ...string) bool {
	return slices.ContainsFunc(err.CancellationReasons, func(r types.CancellationReason) bool {
		return slices.Contains(codes, aws.ToString(r.Code))
	})
}

// explain names the table in an error of the SDK.
func (t *Table) explain(err error) error {
	if err == nil {
		return nil
	}
	if _, ok := errors.AsType[*types.ResourceNotFoundException](err); ok {
		return fmt.Errorf(`table %q not found: run "regen init", or name another table (%w)`, t.name, err)
	}
	return fmt.Errorf("table %q: %w", t.name, err)
}
