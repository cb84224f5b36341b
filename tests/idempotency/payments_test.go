//go:build integration && unix

package idempotency

import (
	"context"
	"errors"
	"io"
	"strings"
	"syscall"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/ddbstore"
	"github.com/regen/regen/internal/awstest"
)

// A key's first word tells a worker what kind of work it is.
const (
	transfer = "transfer" // moves one coin from alice to bob, by ddbstore.Write
	charge   = "charge"   // runs at most once
)

func optionsFor(key string) []idempotency.Option {
	if strings.HasPrefix(key, charge) {
		return []idempotency.Option{idempotency.WithAtMostOnce()}
	}
	return nil
}

// stageWrites hands the guard the writes of key's work, if it has any.
func stageWrites(ctx context.Context, key string, where []string) error {
	if !strings.HasPrefix(key, transfer) {
		return nil
	}
	add := func(account, coins string) types.TransactWriteItem {
		return types.TransactWriteItem{Update: &types.Update{
			TableName: &where[2],
			Key: map[string]types.AttributeValue{
				"pk": &types.AttributeValueMemberS{Value: "ACCOUNT"}, "sk": &types.AttributeValueMemberS{Value: account},
			},
			UpdateExpression:          new("ADD balance :coins"),
			ExpressionAttributeValues: map[string]types.AttributeValue{":coins": &types.AttributeValueMemberN{Value: coins}},
		}}
	}
	return ddbstore.Write(ctx, add("alice", "-1"), add("bob", "1"))
}

func onDynamoDB(t *testing.T) (*fleet, *awstest.AWS) {
	t.Parallel()
	aws := awstest.New(t)
	return newFleet(t, []string{"dynamodb", aws.Endpoint, aws.Table, aws.Bucket}), aws
}

func expectMoved(t *testing.T, aws *awstest.AWS, coins float64) {
	t.Helper()
	balances := map[any]float64{}
	for _, it := range aws.Items(t) {
		balances[it["sk"]], _ = it["balance"].(float64)
	}
	if balances["alice"] != -coins || balances["bob"] != coins {
		t.Fatalf("alice has %v and bob %v, want %v moved", balances["alice"], balances["bob"], coins)
	}
}

func TestTransferOfAKilledProcessIsMadeOnce(t *testing.T) {
	f, aws := onDynamoDB(t)
	f.tell(transfer, "a")
	f.expect("a: running")
	f.tell(transfer, "b", "c")
	must(t, f.processes["a"].Kill())

	successor := f.runner()
	expectMoved(t, aws, 0)
	f.tell("finish", successor)
	f.expect("b: got "+successor, "c: got "+successor)
	expectMoved(t, aws, 1)
}

func TestTransferOfAPausedProcessIsMadeOnce(t *testing.T) {
	f, aws := onDynamoDB(t)
	f.tell(transfer+" 1", "a")
	f.tell(transfer+" 2", "b")
	f.expect("a: running", "b: running")
	f.signal(syscall.SIGSTOP, "a", "b")

	// One wakes while its successor works, and the other when that has finished.
	f.tell(transfer+" 1", "c")
	f.expect("c: running")
	f.signal(syscall.SIGCONT, "a")
	f.tell("finish", "a")
	f.expect("a: got nothing")
	expectMoved(t, aws, 0)
	f.tell("finish", "c")
	f.expect("c: got c")

	f.tell(transfer+" 2", "c")
	f.expect("c: running")
	f.tell("finish", "c")
	f.expect("c: got c")
	f.signal(syscall.SIGCONT, "b")
	f.tell("finish", "b")
	f.expect("b: got nothing")

	f.tell(transfer+" 1", "a")
	f.tell(transfer+" 2", "b")
	f.expect("a: got c", "b: got c")
	expectMoved(t, aws, 2)
}

func TestCommitThatOutlivesItsProcessIsReplayed(t *testing.T) {
	f, aws := onDynamoDB(t)
	aws.Intercept(func(call awstest.Call) awstest.Fault {
		if call.Op == "TransactWriteItems" {
			if err := f.processes["a"].Kill(); err != nil {
				t.Error(err)
			}
		}
		return awstest.Pass
	})
	f.tell(transfer, "a")
	f.expect("a: running")
	f.tell("finish", "a")

	f.tell(transfer, "b", "c")
	f.expect("b: got a", "c: got a")
	expectMoved(t, aws, 1)
}

// settle gives the unknown outcome of key an ending, as an operator would.
func (f *fleet) settle(key string, result any, outcome error) error {
	store, err := openStore(f.Context(), f.where)
	must(f.T, err)
	if closer, ok := store.(io.Closer); ok {
		defer func() { must(f.T, closer.Close()) }()
	}
	guard, err := idempotency.New(store)
	must(f.T, err)
	rec, err := guard.Check(f.Context(), idempotency.Call{Key: key})
	must(f.T, err)
	return guard.Settle(f.Context(), rec, result, outcome)
}

func TestKeyOfAKilledOrPausedProcessStaysClosed(t *testing.T) {
	onEachStore(t, func(f *fleet) {
		const paid, unpaid, late = charge + " that was made", charge + " that was not", charge + " that ends late"
		f.start("d")
		f.expect("d: ready")
		f.tell(paid, "a")
		f.tell(unpaid, "b")
		f.tell(late, "d")
		f.expect("a: running", "b: running", "d: running")
		f.signal(syscall.SIGKILL, "a", "b")
		f.signal(syscall.SIGSTOP, "d")
		for _, key := range []string{paid, unpaid, late, paid, unpaid, late} {
			f.tell(key, "c")
			f.expect("c: got no answer")
		}

		must(f.T, f.settle(paid, "the operator's receipt", nil))
		f.tell(paid, "c")
		f.expect("c: got the operator's receipt")

		must(f.T, f.settle(unpaid, nil, idempotency.Retryable(errors.New("never sent"))))
		f.tell(unpaid, "c")
		f.expect("c: running")
		f.tell("finish", "c")
		f.tell(unpaid, "c")
		f.expect("c: got c", "c: got c")

		// Nobody has taken the paused worker's place, so its outcome still counts.
		f.signal(syscall.SIGCONT, "d")
		f.tell("finish", "d")
		f.expect("d: got d")
		if err := f.settle(late, "another receipt", nil); !errors.Is(err, idempotency.ErrNotUnknown) {
			f.Errorf("settling a known outcome: %v", err)
		}
		f.tell(late, "c")
		f.expect("c: got d")
	})
}
