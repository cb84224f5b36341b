package stats

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
)

// The table has an item for each tenant and each minute in which something
// happened: pk is STATS#<tenant>, sk is the minute in RFC 3339, and each field
// is a number. Items of another version are not read.
const version = 1

type item = map[string]types.AttributeValue

func (c *Counter) partition() types.AttributeValue {
	return &types.AttributeValueMemberS{Value: "STATS#" + c.cfg.Tenant}
}

func sortKey(minute int64) types.AttributeValue {
	return &types.AttributeValueMemberS{Value: time.Unix(minute, 0).UTC().Format(time.RFC3339)}
}

// Expressions are plain text because the emulator of "regen dev" misreads those
// of the SDK's builder.
func (c *Counter) addToTable(ctx context.Context, minute int64, t tally) error {
	expires := time.Unix(minute, 0).Add(MaxWindow + 24*time.Hour)
	values := item{":version": numberValue(version), ":ttl": numberValue(expires.Unix())}
	var sums []string
	for f, n := range t {
		if name := attributes[f]; n != 0 {
			sums, values[":"+name] = append(sums, name+" :"+name), numberValue(n)
		}
	}
	_, err := c.cfg.DynamoDB.UpdateItem(ctx, &dynamodb.UpdateItemInput{
		TableName:                 &c.cfg.Table,
		Key:                       item{"pk": c.partition(), "sk": sortKey(minute)},
		UpdateExpression:          aws.String("SET v = :version, #ttl = :ttl ADD " + strings.Join(sums, ", ")),
		ExpressionAttributeNames:  map[string]string{"#ttl": "ttl"},
		ExpressionAttributeValues: values,
	}, func(o *dynamodb.Options) { o.Retryer = aws.NopRetryer{} }) // the next minute's write is the retry
	if err != nil {
		return fmt.Errorf("write statistics to table %q: %w", c.cfg.Table, err)
	}
	return nil
}

// readTable calls visit with each minute that is stored, starting at from.
func (c *Counter) readTable(ctx context.Context, from int64, visit func(minute int64, t tally)) error {
	pages := dynamodb.NewQueryPaginator(c.cfg.DynamoDB, &dynamodb.QueryInput{
		TableName: &c.cfg.Table, ConsistentRead: aws.Bool(true),
		KeyConditionExpression:    aws.String("pk = :tenant AND sk >= :from"),
		ExpressionAttributeValues: item{":tenant": c.partition(), ":from": sortKey(from)},
	})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return fmt.Errorf("read statistics from table %q: %w", c.cfg.Table, err)
		}
		for _, it := range page.Items {
			if minute, t, ok := decode(it); ok {
				visit(minute, t)
			}
		}
	}
	return nil
}

func decode(it item) (minute int64, t tally, ok bool) {
	sk, ok := it["sk"].(*types.AttributeValueMemberS)
	if !ok || number(it["v"]) != version {
		return 0, t, false
	}
	at, err := time.Parse(time.RFC3339, sk.Value)
	for f, name := range attributes {
		t[f] = number(it[name])
	}
	return at.Unix(), t, err == nil
}

func numberValue(n int64) types.AttributeValue {
	return &types.AttributeValueMemberN{Value: strconv.FormatInt(n, 10)}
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
