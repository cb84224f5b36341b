package main

import (
	"context"
	"fmt"
	"strconv"

	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/attributevalue"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/emulator"
)

// The guard's table, which "regen init" makes on AWS, and the bank's own.
const records, accounts = "regen", "accounts"

type item = map[string]types.AttributeValue

func account(name string) item { return item{"id": &types.AttributeValueMemberS{Value: name}} }

// openBank starts DynamoDB in this process, with both tables and some accounts.
func openBank(ctx context.Context, balances map[string]int) (*dynamodb.Client, error) {
	local, err := emulator.Start("")
	if err != nil {
		return nil, err
	}
	db := dynamodb.NewFromConfig(local.Config)
	for _, table := range []*dynamodb.CreateTableInput{ddbmodel.Schema(records), {
		TableName:            new(accounts),
		BillingMode:          types.BillingModePayPerRequest,
		KeySchema:            []types.KeySchemaElement{{AttributeName: new("id"), KeyType: types.KeyTypeHash}},
		AttributeDefinitions: []types.AttributeDefinition{{AttributeName: new("id"), AttributeType: types.ScalarAttributeTypeS}},
	}} {
		if _, err := db.CreateTable(ctx, table); err != nil {
			return nil, err
		}
	}
	for name, cents := range balances {
		it := account(name)
		it["balance"] = &types.AttributeValueMemberN{Value: strconv.Itoa(cents)}
		if _, err := db.PutItem(ctx, &dynamodb.PutItemInput{TableName: new(accounts), Item: it}); err != nil {
			return nil, err
		}
	}
	return db, nil
}

func printBalances(ctx context.Context, db *dynamodb.Client, names ...string) error {
	for _, name := range names {
		out, err := db.GetItem(ctx, &dynamodb.GetItemInput{TableName: new(accounts), Key: account(name), ConsistentRead: new(true)})
		if err != nil {
			return err
		}
		var cents int
		if err := attributevalue.Unmarshal(out.Item["balance"], &cents); err != nil {
			return err
		}
		fmt.Printf("  %s has %d", name, cents)
	}
	fmt.Println()
	return nil
}
