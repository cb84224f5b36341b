// Transfer moves money between two DynamoDB items exactly once, however often the
// client retries. It brings its own DynamoDB, and so needs no AWS account.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strconv"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/ddbstore"
)

// A Transfer is what a client asks for.
type Transfer struct {
	From, To string
	Cents    int
}

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	db, err := openBank(ctx, map[string]int{"alice": 1000, "bob": 0})
	if err != nil {
		return err
	}
	store, err := ddbstore.New(ddbstore.Config{DynamoDB: db, Table: records})
	if err != nil {
		return err
	}
	guard, err := idempotency.New(store, idempotency.WithKeyRequired())
	if err != nil {
		return err
	}

	// Each is sent twice, and alice can afford only the first.
	for _, key := range []string{"rent-may", "rent-may", "rent-june", "rent-june"} {
		res, err := transfer(ctx, guard, key, Transfer{From: "alice", To: "bob", Cents: 700})
		if errors.Is(err, idempotency.ErrConditionFailed) {
			res.Value = "not enough money"
		} else if err != nil {
			return err
		}
		fmt.Printf("%s: %s, replayed: %v\n", key, res.Value, res.Replayed)
		if err := printBalances(ctx, db, "alice", "bob"); err != nil {
			return err
		}
	}
	return nil
}

// transfer commits the debit, the credit and the record of key in one transaction.
func transfer(ctx context.Context, guard *idempotency.Guard, key string, t Transfer) (idempotency.Result[string], error) {
	return idempotency.Do(ctx, guard, idempotency.Call{Key: key, Params: t}, func(ctx context.Context) (string, error) {
		cents := item{":cents": &types.AttributeValueMemberN{Value: strconv.Itoa(t.Cents)}}
		debit := &types.Update{
			TableName: new(accounts), Key: account(t.From), ExpressionAttributeValues: cents,
			UpdateExpression:    new("SET balance = balance - :cents"),
			ConditionExpression: new("balance >= :cents"),
		}
		credit := &types.Update{
			TableName: new(accounts), Key: account(t.To), ExpressionAttributeValues: cents,
			UpdateExpression:    new("SET balance = balance + :cents"),
			ConditionExpression: new("attribute_exists(balance)"),
		}
		err := ddbstore.Write(ctx, types.TransactWriteItem{Update: debit}, types.TransactWriteItem{Update: credit})
		return fmt.Sprintf("%d cents to %s", t.Cents, t.To), err
	})
}
