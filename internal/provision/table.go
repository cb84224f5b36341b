package provision

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/regen/regen/ddbmodel"
)

const (
	ttlAttribute = "ttl"
	tableWait    = 5 * time.Minute
)

func ensureTable(ctx context.Context, db *dynamodb.Client, name string) (Resource, error) {
	res := Resource{Kind: "table", Name: name}
	want := ddbmodel.Schema(name)
	describe := &dynamodb.DescribeTableInput{TableName: &name}

	_, err := db.DescribeTable(ctx, describe)
	if hasCode(err, "ResourceNotFoundException") {
		_, err = db.CreateTable(ctx, want)
		res.Created = err == nil
		if hasCode(err, "ResourceInUseException") { // another process was quicker
			err = nil
		}
	}
	if err != nil {
		return res, fmt.Errorf("create table %q: %w", name, err)
	}
	// Emulators that create a table at once may leave its status out.
	found, err := db.DescribeTable(ctx, describe)
	if hasCode(err, "ResourceNotFoundException") ||
		err == nil && found.Table.TableStatus == types.TableStatusCreating {
		found, err = dynamodb.NewTableExistsWaiter(db, func(o *dynamodb.TableExistsWaiterOptions) {
			o.MinDelay, o.MaxDelay = 250*time.Millisecond, 3*time.Second
		}).WaitForOutput(ctx, describe, tableWait)
	}
	if err != nil {
		return res, fmt.Errorf("wait for table %q: %w", name, err)
	}

	if !sameKeys(found.Table.KeySchema, want.KeySchema) {
		return res, fmt.Errorf(`table %q exists, but its keys are not "pk" and "sk": set REGEN_TABLE to another name`, name)
	}
	for _, index := range want.GlobalSecondaryIndexes {
		if !slices.ContainsFunc(found.Table.GlobalSecondaryIndexes, func(d types.GlobalSecondaryIndexDescription) bool {
			return aws.ToString(d.IndexName) == *index.IndexName
		}) {
			res.Warning = fmt.Sprintf("it has no index %q, so pages cannot be listed", *index.IndexName)
		}
	}

	ttl, err := db.DescribeTimeToLive(ctx, &dynamodb.DescribeTimeToLiveInput{TableName: &name})
	if err != nil {
		return res, fmt.Errorf("read the TTL setting of table %q: %w", name, err)
	}
	switch {
	case ttl.TimeToLiveDescription != nil && aws.ToString(ttl.TimeToLiveDescription.AttributeName) == ttlAttribute:
	case res.Created:
		if _, err := db.UpdateTimeToLive(ctx, &dynamodb.UpdateTimeToLiveInput{
			TableName:               &name,
			TimeToLiveSpecification: &types.TimeToLiveSpecification{AttributeName: aws.String(ttlAttribute), Enabled: aws.Bool(true)},
		}); err != nil {
			return res, fmt.Errorf("turn on TTL for table %q: %w", name, err)
		}
	case res.Warning == "":
		// Turning it on could delete items that belong to someone else.
		res.Warning = `TTL is not on for the attribute "ttl", so expired items are never deleted`
	}
	return res, nil
}

func sameKeys(got, want []types.KeySchemaElement) bool {
	return slices.EqualFunc(got, want, func(a, b types.KeySchemaElement) bool {
		return aws.ToString(a.AttributeName) == aws.ToString(b.AttributeName) && a.KeyType == b.KeyType
	})
}
