package ddbstore

import (
	"context"
	"iter"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/regen/regen/idempotency"
)

// batchSize is the most keys that BatchGetItem takes.
const batchSize = 100

// List implements [idempotency.Store]. It finds the keys in the index, which may
// lag a moment behind the table, and never scans.
func (s *Store) List(ctx context.Context) iter.Seq2[idempotency.Record, error] {
	return func(yield func(idempotency.Record, error) bool) {
		for shard := range byte(listShards) {
			pages := dynamodb.NewQueryPaginator(s.cfg.DynamoDB, &dynamodb.QueryInput{
				TableName:                 &s.cfg.Table,
				IndexName:                 aws.String(listIndex),
				KeyConditionExpression:    aws.String("list_pk = :shard"),
				ExpressionAttributeValues: attributes{":shard": &types.AttributeValueMemberS{Value: s.listKey(shard)}},
				Limit:                     aws.Int32(batchSize),
			})
			for pages.HasMorePages() {
				items, err := s.nextPage(ctx, pages)
				if err != nil {
					yield(idempotency.Record{}, s.tableError(err))
					return
				}
				for _, it := range items {
					it.Result, it.Input = nil, nil
					if !yield(it.record(), nil) {
						return
					}
				}
			}
		}
	}
}

// nextPage reads the items that the index's next page of keys names.
func (s *Store) nextPage(ctx context.Context, pages *dynamodb.QueryPaginator) ([]item, error) {
	page, err := pages.NextPage(ctx)
	if err != nil {
		return nil, err
	}
	var keys []attributes
	for _, found := range page.Items {
		keys = append(keys, attributes{"pk": found["pk"], "sk": found["sk"]})
	}

	var items []item
	for pause := time.Duration(0); len(keys) > 0; pause = min(2*pause+25*time.Millisecond, time.Second) {
		select { // keys come back unprocessed when the table is throttled
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		out, err := s.cfg.DynamoDB.BatchGetItem(ctx, &dynamodb.BatchGetItemInput{
			RequestItems: map[string]types.KeysAndAttributes{s.cfg.Table: {Keys: keys, ConsistentRead: aws.Bool(true)}},
		})
		if err != nil {
			return nil, err
		}
		for _, attrs := range out.Responses[s.cfg.Table] {
			it, err := decode(attrs)
			if err != nil {
				return nil, err
			}
			items = append(items, it)
		}
		keys = out.UnprocessedKeys[s.cfg.Table].Keys
	}
	return items, nil
}
