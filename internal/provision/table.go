package provision

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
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
	describe := &dynamodb.DescribeTableInput{TableName: &name}

	_, err := db.DescribeTable(ctx, describe)
	if HasCode(err, "ResourceNotFoundException") {
		_, err = db.CreateTable(ctx, ddbmodel.Schema(name))
		res.Created = err == nil
		if HasCode(err, "ResourceInUseException") { // another process was quicker
			err = nil
		}
	}
	if err != nil {
		return res, fmt.Errorf("create table %q: %w", name, err)
	}
	// Emulators that create a table at once may leave its status out.
	found, err := db.DescribeTable(ctx, describe)
	if HasCode(err, "ResourceNotFoundException") ||
		err == nil && found.Table.TableStatus == types.TableStatusCreating {
		found, err = dynamodb.NewTableExistsWaiter(db, func(o *dynamodb.TableExistsWaiterOptions) {
			o.MinDelay, o.MaxDelay = 250*time.Millisecond, 3*time.Second
		}).WaitForOutput(ctx, describe, tableWait)
	}
	if err != nil {
		return res, fmt.Errorf("wait for table %q: %w", name, err)
	}

	if err := CheckKeys(found.Table); err != nil {
		return res, fmt.Errorf("table %q exists, but %w", name, err)
	}

	ttl, err := db.DescribeTimeToLive(ctx, &dynamodb.DescribeTimeToLiveInput{TableName: &name})
	if err != nil {
		return res, fmt.Errorf("read the TTL setting of table %q: %w", name, err)
	}
	// On a table that existed, turning it on could delete someone else's items.
	noTTL := CheckTTL(ttl.TimeToLiveDescription)
	if noTTL != nil && res.Created {
		if _, err := db.UpdateTimeToLive(ctx, &dynamodb.UpdateTimeToLiveInput{
			TableName:               &name,
			TimeToLiveSpecification: &types.TimeToLiveSpecification{AttributeName: aws.String(ttlAttribute), Enabled: aws.Bool(true)},
		}); err != nil {
			return res, fmt.Errorf("turn on TTL for table %q: %w", name, err)
		}
		noTTL = nil
	}
	if lack := cmp.Or(CheckIndexes(found.Table), noTTL); lack != nil {
		res.Warning = lack.Error()
	}
	return res, nil
}

// CheckKeys returns an error if regen cannot use a table at all. Like those of
// the other checks, it calls the table "it".
func CheckKeys(table *types.TableDescription) error {
	if got, want := keyNames(table.KeySchema), keyNames(ddbmodel.Schema("").KeySchema); got != want {
		return fmt.Errorf(`it has the keys %s, not %s: set REGEN_TABLE to another name, and run "regen init"`, got, want)
	}
	return nil
}

// CheckIndexes returns an error if a table lacks one of regen's indexes.
func CheckIndexes(table *types.TableDescription) error {
	for _, index := range ddbmodel.Schema("").GlobalSecondaryIndexes {
		if !slices.ContainsFunc(table.GlobalSecondaryIndexes, func(got types.GlobalSecondaryIndexDescription) bool {
			return aws.ToString(got.IndexName) == *index.IndexName
		}) {
			return fmt.Errorf("it cannot list pages: add the global index %q on %s", *index.IndexName, keyNames(index.KeySchema))
		}
	}
	return nil
}

// CheckTTL returns an error unless a table deletes regen's expired items, or is about to.
func CheckTTL(ttl *types.TimeToLiveDescription) error {
	if ttl == nil || aws.ToString(ttl.AttributeName) != ttlAttribute || !strings.HasPrefix(string(ttl.TimeToLiveStatus), "ENABL") {
		return fmt.Errorf("it never deletes expired items: turn on TTL for the attribute %q", ttlAttribute)
	}
	return nil
}

// keyNames names a schema's keys. DynamoDB always gives the partition key first.
func keyNames(schema []types.KeySchemaElement) string {
	var names []string
	for _, key := range schema {
		names = append(names, aws.ToString(key.AttributeName))
	}
	return strings.Join(names, " and ")
}
