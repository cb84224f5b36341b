package store

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr/internal/instance"
)

// A breaker keeps visitors from waiting on an AWS service that is down. Their
// calls have a short deadline, and after a failure only one a second is made,
// until one succeeds. Calls that no visitor waits for are always made.
type breaker struct {
	service string
	env     *instance.Env
	rest    atomic.Pointer[time.Time] // no visitor's call before this; nil while the service is up
}

const (
	breakerRest = time.Second
	// backgroundTimeout is the least that a call gets when no visitor waits.
	backgroundTimeout = 5 * time.Second
	// slowTransfer is the rate that is allowed for on top, in bytes a second.
	slowTransfer = 2 << 20
)

// A guard is a breaker as one kind of caller meets it.
type guard struct {
	*breaker
	caller caller
}

// do makes a call that moves size bytes.
func (b guard) do(ctx context.Context, size int64, call func(context.Context) error) error {
	timeout := max(b.env.StoreTimeout, backgroundTimeout)
	if b.caller == visitor {
		timeout = b.env.StoreTimeout
		if rest := b.rest.Load(); rest != nil && !b.probe(rest) {
			return fmt.Errorf("%s is not being called, as it has just failed", b.service)
		}
	}
	callCtx, cancel := context.WithTimeout(ctx, timeout+time.Duration(size)*time.Second/slowTransfer)
	defer cancel()

	err := call(callCtx)
	switch {
	case answered(err):
		if b.rest.Load() != nil && b.rest.Swap(nil) != nil {
			b.env.Log.InfoContext(ctx, b.service+" answers again")
		}
	case ctx.Err() == nil:
		b.env.Observe(instance.StoreError, 0)
		if b.rest.Swap(new(b.env.Now().Add(breakerRest))) == nil {
			b.env.Log.ErrorContext(ctx, b.service+" failed: visitors are served without it until it answers", "error", err)
		}
	}
	return err
}

// probe elects the one visitor who finds out whether the service is back.
func (b *breaker) probe(rest *time.Time) bool {
	now := b.env.Now()
	return !instance.Within(now, rest.Add(-breakerRest), breakerRest) && b.rest.CompareAndSwap(rest, new(now.Add(breakerRest)))
}

// answered tells a service that said no from one that is not working.
func answered(err error) bool {
	return err == nil || errors.Is(err, ErrBodyLost) ||
		isA[*types.ConditionalCheckFailedException](err) ||
		isA[*types.TransactionCanceledException](err) ||
		isA[*types.TransactionConflictException](err)
}

func isA[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

// guardedTable puts a breaker in front of a DynamoDB client.
type guardedTable struct {
	client ddbmodel.Client
	guard  guard
}

type tableOption = func(*dynamodb.Options)

func guarded[In, Out any](ctx context.Context, b guard, call func(context.Context, In, ...tableOption) (Out, error), in In, opts []tableOption) (out Out, err error) {
	err = b.do(ctx, 0, func(ctx context.Context) error {
		out, err = call(ctx, in, opts...)
		return err
	})
	return out, err
}

func (t guardedTable) GetItem(ctx context.Context, in *dynamodb.GetItemInput, opts ...tableOption) (*dynamodb.GetItemOutput, error) {
	return guarded(ctx, t.guard, t.client.GetItem, in, opts)
}

func (t guardedTable) BatchGetItem(ctx context.Context, in *dynamodb.BatchGetItemInput, opts ...tableOption) (*dynamodb.BatchGetItemOutput, error) {
	return guarded(ctx, t.guard, t.client.BatchGetItem, in, opts)
}

func (t guardedTable) Query(ctx context.Context, in *dynamodb.QueryInput, opts ...tableOption) (*dynamodb.QueryOutput, error) {
	return guarded(ctx, t.guard, t.client.Query, in, opts)
}

func (t guardedTable) PutItem(ctx context.Context, in *dynamodb.PutItemInput, opts ...tableOption) (*dynamodb.PutItemOutput, error) {
	return guarded(ctx, t.guard, t.client.PutItem, in, opts)
}

func (t guardedTable) UpdateItem(ctx context.Context, in *dynamodb.UpdateItemInput, opts ...tableOption) (*dynamodb.UpdateItemOutput, error) {
	return guarded(ctx, t.guard, t.client.UpdateItem, in, opts)
}

func (t guardedTable) DeleteItem(ctx context.Context, in *dynamodb.DeleteItemInput, opts ...tableOption) (*dynamodb.DeleteItemOutput, error) {
	return guarded(ctx, t.guard, t.client.DeleteItem, in, opts)
}

func (t guardedTable) TransactWriteItems(ctx context.Context, in *dynamodb.TransactWriteItemsInput, opts ...tableOption) (*dynamodb.TransactWriteItemsOutput, error) {
	return guarded(ctx, t.guard, t.client.TransactWriteItems, in, opts)
}
