package ddbmodel

import (
	"context"
	"errors"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
)

var (
	// ErrHeld means that someone else has the claim or the lease.
	ErrHeld = errors.New("held by another worker")
	// ErrFenced means that a write was refused because its lease is no longer
	// the page's, or the page is no longer the one that it set out to replace.
	ErrFenced = errors.New("lease lost")
	// ErrMismatch means that an idempotency key was first used with other inputs.
	ErrMismatch = errors.New("idempotency key was already used for a different request")
	// ErrCursor means that a cursor did not come from [Table.List].
	ErrCursor = errors.New("not a cursor of this listing")
)

// Client is the part of [dynamodb.Client] that a Table uses.
type Client interface {
	GetItem(context.Context, *dynamodb.GetItemInput, ...func(*dynamodb.Options)) (*dynamodb.GetItemOutput, error)
	BatchGetItem(context.Context, *dynamodb.BatchGetItemInput, ...func(*dynamodb.Options)) (*dynamodb.BatchGetItemOutput, error)
	Query(context.Context, *dynamodb.QueryInput, ...func(*dynamodb.Options)) (*dynamodb.QueryOutput, error)
	PutItem(context.Context, *dynamodb.PutItemInput, ...func(*dynamodb.Options)) (*dynamodb.PutItemOutput, error)
	UpdateItem(context.Context, *dynamodb.UpdateItemInput, ...func(*dynamodb.Options)) (*dynamodb.UpdateItemOutput, error)
	DeleteItem(context.Context, *dynamodb.DeleteItemInput, ...func(*dynamodb.Options)) (*dynamodb.DeleteItemOutput, error)
	TransactWriteItems(context.Context, *dynamodb.TransactWriteItemsInput, ...func(*dynamodb.Options)) (*dynamodb.TransactWriteItemsOutput, error)
}

// Table reads and writes one regen table. It is safe for concurrent use.
type Table struct {
	client Client
	name   string
}

// New returns the table of the given name. It makes no call.
func New(client Client, name string) *Table {
	return &Table{client: client, name: name}
}

// listing is the sparse, keys-only index that lists pages without a scan.
const listing = "listing"

// Schema describes the table to CreateTable. Time to live, on the attribute
// "ttl", has to be switched on by a call of its own.
func Schema(name string) *dynamodb.CreateTableInput {
	keys := func(hash, sort string) []types.KeySchemaElement {
		return []types.KeySchemaElement{
			{AttributeName: &hash, KeyType: types.KeyTypeHash},
			{AttributeName: &sort, KeyType: types.KeyTypeRange},
		}
	}
	in := &dynamodb.CreateTableInput{
		TableName:   &name,
		BillingMode: types.BillingModePayPerRequest,
		KeySchema:   keys("pk", "sk"),
		GlobalSecondaryIndexes: []types.GlobalSecondaryIndex{{
			IndexName:  aws.String(listing),
			KeySchema:  keys("list_pk", "list_sk"),
			Projection: &types.Projection{ProjectionType: types.ProjectionTypeKeysOnly},
		}},
	}
	for _, attr := range []string{"pk", "sk", "list_pk", "list_sk"} {
		in.AttributeDefinitions = append(in.AttributeDefinitions,
			types.AttributeDefinition{AttributeName: &attr, AttributeType: types.ScalarAttributeTypeS})
	}
	return in
}
