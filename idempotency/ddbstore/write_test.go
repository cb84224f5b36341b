package ddbstore_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/ddbstore"
	"github.com/regen/regen/idempotency/memstore"
	"github.com/regen/regen/internal/awstest"
)

type (
	attributes = map[string]types.AttributeValue
	write      = types.TransactWriteItem
)

const transact = "TransactWriteItems"

func text(s string) types.AttributeValue { return &types.AttributeValueMemberS{Value: s} }

func keyOf(name string) attributes { return attributes{"pk": text(name), "sk": text("BALANCE")} }

// add changes a balance, on condition if there is one.
func (a *account) add(name string, cents int, condition string) write {
	update := &types.Update{
		TableName: &a.Table, Key: keyOf(name), UpdateExpression: new("ADD cents :cents"),
		ExpressionAttributeValues:           attributes{":cents": &types.AttributeValueMemberN{Value: strconv.Itoa(cents)}},
		ReturnValuesOnConditionCheckFailure: types.ReturnValuesOnConditionCheckFailureAllOld,
	}
	if condition != "" {
		update.ConditionExpression = &condition
	}
	return write{Update: update}
}

// opening gives alice her first 500 cents, and so fails its condition if it is made twice.
func (a *account) opening() write { return a.add("alice", 500, "attribute_not_exists(cents)") }

func (a *account) has(name string, want float64) {
	a.t.Helper()
	var cents float64
	for _, item := range a.Items(a.t) {
		if item["pk"] == name {
			cents, _ = item["cents"].(float64)
		}
	}
	if cents != want {
		a.t.Errorf("%s has %v cents, want %v", name, cents, want)
	}
}

// write guards work that hands over writes and ignores any refusal.
func (a *account) write(key string, writes ...write) (idempotency.Result[string], error) {
	return a.writeThen(key, writes, func() string { return "done" })
}

func (a *account) writeThen(key string, writes []write, then func() string, opts ...idempotency.Option) (idempotency.Result[string], error) {
	return idempotency.Do(a.t.Context(), a.guard, idempotency.Call{Key: key}, func(ctx context.Context) (string, error) {
		a.runs++
		_ = ddbstore.Write(ctx, writes...)
		return then(), nil
	}, opts...)
}

// failFirst gives the first n calls of an operation a fault.
func (a *account) failFirst(n int32, op string, fault awstest.Fault) {
	var seen atomic.Int32
	a.Intercept(func(c awstest.Call) awstest.Fault {
		if c.Op == op && seen.Add(1) <= n {
			return fault
		}
		return awstest.Pass
	})
}

func onBothEmulators(t *testing.T, test func(*testing.T, *account)) {
	t.Run("minidyn", func(t *testing.T) { test(t, open(t)) })
	t.Run("kumo", func(t *testing.T) { test(t, openOnKumo(t)) })
}

func twoHoursOn() time.Time { return time.Now().Add(2 * time.Hour) }

func TestWritesTakeNoMoreCalls(t *testing.T) {
	onBothEmulators(t, func(t *testing.T, a *account) {
		for _, want := range []string{"UpdateItem " + transact, "UpdateItem"} {
			a.Reset()
			res, err := a.write("key", a.add("alice", -500, ""), a.add("bob", 500, ""))
			if got := a.ops(); err != nil || res.Value != "done" || !res.Recorded || got != want {
				t.Errorf("got %+v, %v, in the calls %s; want %s", res, err, got, want)
			}
		}
		a.has("alice", -500)
		a.has("bob", 500)
	})
}

func TestOvertakenWorkerWritesNothing(t *testing.T) {
	onBothEmulators(t, func(t *testing.T, a *account) {
		// The second fails its own condition too, and that is not what to report.
		for key, w := range map[string]write{"plain": a.add("bob", 500, ""), "conditional": a.opening()} {
			res, err := a.writeThen(key, []write{w}, func() string {
				_, err := a.writeThen(key, []write{w}, func() string { return "successor" }, idempotency.WithClock(twoHoursOn))
				must(t, err)
				return large[:40_000]
			})
			if !errors.Is(err, idempotency.ErrClaimLost) || errors.Is(err, idempotency.ErrConditionFailed) || res.Value != "" || res.Recorded {
				t.Errorf("%s: got %.20q, %v; recorded = %v", key, res.Value, err, res.Recorded)
			}
		}
		a.has("alice", 500)
		a.has("bob", 500)
		if left := a.objects(); len(left) != 0 {
			t.Errorf("the bucket has %q", left)
		}
	})
}

func TestWorkerWritesNothingOnceItsRunIsSettled(t *testing.T) {
	a, value := open(t), large[:40_000] // the settlement and the worker name one object
	settler, err := idempotency.New(a.store, idempotency.WithClock(twoHoursOn))
	must(t, err)
	_, err = a.writeThen("key", []write{a.opening()}, func() string {
		rec, err := settler.Check(t.Context(), idempotency.Call{Key: "key"})
		must(t, errors.Join(err, settler.Settle(t.Context(), rec, value, nil)))
		return value
	}, idempotency.WithAtMostOnce())
	if !errors.Is(err, idempotency.ErrClaimLost) {
		t.Errorf("Do = %v, want a lost claim", err)
	}
	a.has("alice", 0)
	a.do(value)
}

func TestFailedConditionIsTheRunsFailure(t *testing.T) {
	onBothEmulators(t, func(t *testing.T, a *account) {
		_, err := a.write("opening", a.opening())
		must(t, err)
		res, err := a.write("key", a.add("bob", 1, ""), a.opening())
		failed, ok := errors.AsType[*ddbstore.ConditionError](err)
		if !ok || !errors.Is(err, idempotency.ErrConditionFailed) || errors.Is(err, idempotency.ErrClaimLost) || res.Value != "" || !res.Recorded {
			t.Fatalf("got %+v, %v", res, err)
		}
		if strict := strings.HasSuffix(t.Name(), "minidyn"); strict && (failed.Index != 1 || failed.Item["cents"] == nil) || failed.Index == 0 {
			t.Errorf("the error blames write %d and the item %v", failed.Index, failed.Item)
		}
		if res, err := a.write("key"); !errors.Is(err, idempotency.ErrConditionFailed) || !res.Replayed {
			t.Errorf("the retry got %+v, %v", res, err)
		}
		a.has("alice", 500)
		a.has("bob", 0)
	})
}

func TestFaultsOfACommitMoveTheBalanceOnce(t *testing.T) {
	for name, test := range map[string]struct {
		op    string
		times int32
		fault awstest.Fault
	}{
		"a lost reply":                {transact, 1, awstest.LoseReply},
		"more than the SDK repeats":   {transact, 3, awstest.LoseReply},
		"a dropped connection":        {transact, 3, awstest.Refuse},
		"conflicts":                   {transact, 5, awstest.Conflict},
		"a claim meets a transaction": {"UpdateItem", 5, awstest.Conflict},
	} {
		t.Run(name, func(t *testing.T) {
			a := open(t)
			a.failFirst(test.times, test.op, test.fault)
			for _, replay := range []bool{false, true} {
				if res, err := a.write("key", a.opening(), a.add("bob", 1, "")); err != nil || res.Value != "done" || res.Replayed != replay {
					t.Errorf("got %+v, %v", res, err)
				}
			}
			a.has("alice", 500)
			a.has("bob", 1)
		})
	}
}

// A laggard is a client whose transactions time out, and are yet to arrive.
type laggard struct {
	*dynamodb.Client
	sent *dynamodb.TransactWriteItemsInput
}

func (l *laggard) TransactWriteItems(_ context.Context, in *dynamodb.TransactWriteItemsInput, _ ...func(*dynamodb.Options)) (*dynamodb.TransactWriteItemsOutput, error) {
	l.sent = in
	return nil, context.DeadlineExceeded
}

func TestTransactionThatArrivesAfterItsCallerWasToldWritesNothing(t *testing.T) {
	a := open(t)
	client := &laggard{Client: a.DynamoDB}
	if _, err := a.withoutBucket(client).write("key", a.add("bob", 1, "")); !errors.Is(err, idempotency.ErrNotCommitted) {
		t.Fatalf("Do = %v", err)
	}
	if _, err := a.DynamoDB.TransactWriteItems(t.Context(), client.sent); err == nil {
		t.Error("the late transaction was made")
	}
	_, err := a.write("key", a.add("bob", 1, ""))
	must(t, err)
	a.has("bob", 1)
}

func TestWriteNeedsAStoreThatCanTransact(t *testing.T) {
	a := open(t)
	inMemory := *a
	var err error
	inMemory.guard, err = idempotency.New(memstore.New())
	must(t, err)
	for cause, b := range map[string]*account{
		"memstore":              &inMemory,
		"no TransactWriteItems": a.withoutBucket(struct{ ddbstore.DynamoDBClient }{a.DynamoDB}),
	} {
		if res, err := b.write("key", a.opening()); err == nil || !strings.Contains(err.Error(), cause) || res.Value != "" {
			t.Errorf("got %q, %v; want %q", res.Value, err, cause)
		}
	}
	if err := a.store.CheckWrites([]any{"text"}); err == nil || !strings.Contains(err.Error(), "use ddbstore.Write") {
		t.Errorf("a write of another type gave %v", err)
	}
	a.has("alice", 0)
}

func TestNoModeDiscardsARecordWithWrites(t *testing.T) {
	a := open(t)
	for _, mode := range []idempotency.Mode{idempotency.ModeWrite, idempotency.ModeWrite, idempotency.ModeBoth} {
		_, err := a.writeThen("key", []write{a.add("alice", 500, "")}, func() string { return "paid" }, idempotency.WithMode(mode))
		must(t, err)
	}
	a.has("alice", 500)
}
