package stats

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/expression"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
)

// The table has an item for each tenant and each minute in which something
// happened: pk is STATS#<tenant>, sk is the minute in RFC 3339, and each field
// is a number. Items of another version are not read.
const version = 1

func (c *Counter) partition() string { return "STATS#" + c.cfg.Tenant }

func sortKey(minute int64) string { return time.Unix(minute, 0).UTC().Format(time.RFC3339) }

func (c *Counter) addToTable(ctx context.Context, minute int64, t tally) error {
	expires := time.Unix(minute, 0).Add(MaxWindow + 24*time.Hour)
	update := expression.
		Set(expression.Name("v"), expression.Value(version)).
		Set(expression.Name("ttl"), expression.Value(expires.Unix()))
	for f, n := range t {
		if n != 0 {
			update = update.Add(expression.Name(attributes[f]), expression.Value(n))
		}
	}
	e, err := expression.NewBuilder().WithUpdate(update).Build()
	if err != nil {
		return err
	}
	_, err = c.cfg.DynamoDB.UpdateItem(ctx, &dynamodb.UpdateItemInput{
		TableName: &c.cfg.Table,
		Key: map[string]types.AttributeValue{
			"pk": &types.AttributeValueMemberS{Value: c.partition()},
			"sk": &types.AttributeValueMemberS{Value: sortKey(minute)},
		},
		UpdateExpression: e.Update(), ExpressionAttributeNames: e.Names(), ExpressionAttributeValues: e.Values(),
	}, func(o *dynamodb.Options) { o.Retryer = aws.NopRetryer{} }) // the next minute's write is the retry
	if err != nil {
		return fmt.Errorf("write statistics to table %q: %w", c.cfg.Table, err)
	}
	return nil
}

// readTable calls visit with each minute that is stored, starting at from.
func (c *Counter) readTable(ctx context.Context, from int64, visit func(minute int64, t tally)) error {
	match := expression.Key("pk").Equal(expression.Value(c.partition())).
		And(expression.Key("sk").GreaterThanEqual(expression.Value(sortKey(from))))
	e, err := expression.NewBuilder().WithKeyCondition(match).Build()
	if err != nil {
		return err
	}
	pages := dynamodb.NewQueryPaginator(c.cfg.DynamoDB, &dynamodb.QueryInput{
		TableName: &c.cfg.Table, ConsistentRead: aws.Bool(true),
		KeyConditionExpression: e.KeyCondition(), ExpressionAttributeNames: e.Names(), ExpressionAttributeValues: e.Values(),
	})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return fmt.Errorf("read statistics from table %q: %w", c.cfg.Table, err)
		}
		for _, item := range page.Items {
			if minute, t, ok := decode(item); ok {
				visit(minute, t)
			}
		}
	}
	return nil
}

func decode(item map[string]types.AttributeValue) (minute int64, t tally, ok bool) {
	sk, ok := item["sk"].(*types.AttributeValueMemberS)
	if !ok || number(item["v"]) != version {
		return 0, t, false
	}
	at, err := time.Parse(time.RFC3339, sk.Value)
	for f, name := range attributes {
		t[f] = number(item[name])
	}
	return at.Unix(), t, err == nil
}

// number returns the value of a whole number, and 0 for anything else.
func number(v types.AttributeValue) int64 {
	if n, ok := v.(*types.AttributeValueMemberN); ok {
		if i, err := strconv.ParseInt(n.Value, 10, 64); err == nil {
			return i
		}
	}
	return 0
}
