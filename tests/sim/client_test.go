package sim

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/regen/regen/tests/sim/fakeaws"
)

// client is a process's SDK clients. Each call becomes an [exchange].
type client struct{ *process }

type (
	item        = map[string]types.AttributeValue
	tableOption = func(*dynamodb.Options)
)

func exchanged[Out any](ctx context.Context, c client, x exchange, serve func(partly bool) (Out, error)) (Out, error) {
	x.serve = func(partly bool) (any, error) { return serve(partly) }
	reply, err := c.call(ctx, &x)
	out, _ := reply.(Out)
	return out, err
}

func tableCall(operation string, items ...item) exchange {
	x := exchange{service: dynamoDB, operation: operation, write: !strings.Contains(operation, "Get")}
	for _, it := range items {
		x.keys = append(x.keys, fakeaws.Item(it).Key())
		x.release = x.release || isRelease(it)
	}
	return x
}

func (c client) GetItem(ctx context.Context, in *dynamodb.GetItemInput, _ ...tableOption) (*dynamodb.GetItemOutput, error) {
	return exchanged(ctx, c, tableCall("GetItem", in.Key), func(bool) (*dynamodb.GetItemOutput, error) { return c.w.table.GetItem(ctx, in) })
}

func (c client) PutItem(ctx context.Context, in *dynamodb.PutItemInput, _ ...tableOption) (*dynamodb.PutItemOutput, error) {
	return exchanged(ctx, c, tableCall("PutItem", in.Item), func(bool) (*dynamodb.PutItemOutput, error) { return c.w.table.PutItem(ctx, in) })
}

func (c client) UpdateItem(ctx context.Context, in *dynamodb.UpdateItemInput, _ ...tableOption) (*dynamodb.UpdateItemOutput, error) {
	return exchanged(ctx, c, tableCall("UpdateItem", in.Key), func(bool) (*dynamodb.UpdateItemOutput, error) { return c.w.table.UpdateItem(ctx, in) })
}

func (c client) DeleteItem(ctx context.Context, in *dynamodb.DeleteItemInput, _ ...tableOption) (*dynamodb.DeleteItemOutput, error) {
	return exchanged(ctx, c, tableCall("DeleteItem", in.Key), func(bool) (*dynamodb.DeleteItemOutput, error) { return c.w.table.DeleteItem(ctx, in) })
}

func (c client) Query(ctx context.Context, in *dynamodb.QueryInput, _ ...tableOption) (*dynamodb.QueryOutput, error) {
	return c.w.table.Query(ctx, in)
}

// BatchGetItem may leave some keys unprocessed, which is also how a batch comes
// to be no snapshot.
func (c client) BatchGetItem(ctx context.Context, in *dynamodb.BatchGetItemInput, _ ...tableOption) (*dynamodb.BatchGetItemOutput, error) {
	const table = "regen"
	whole := in.RequestItems[table]
	x := tableCall("BatchGetItem", whole.Keys...)
	// No other read has a mark and then the head.
	_, leftover := c.releaseLeftovers.Load(&whole.Keys[0])
	x.release = leftover || len(x.keys) == 2 && x.keys[0].SK == "MARK" && x.keys[1].SK == "HEAD"
	return exchanged(ctx, c, x, func(partly bool) (*dynamodb.BatchGetItemOutput, error) {
		if !partly {
			return c.w.table.BatchGetItem(ctx, in)
		}
		keys, served, left := slices.Clone(whole.Keys), whole, whole
		c.w.dice.Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
		n := 1 + c.w.dice.IntN(len(keys)-1)
		served.Keys, left.Keys = keys[:n], keys[n:]
		if x.release {
			c.releaseLeftovers.Store(&left.Keys[0], true)
		}
		out, err := c.w.table.BatchGetItem(ctx, &dynamodb.BatchGetItemInput{RequestItems: map[string]types.KeysAndAttributes{table: served}})
		if err == nil {
			out.UnprocessedKeys = map[string]types.KeysAndAttributes{table: left}
		}
		return out, err
	})
}

func (c client) TransactWriteItems(ctx context.Context, in *dynamodb.TransactWriteItemsInput, _ ...tableOption) (*dynamodb.TransactWriteItemsOutput, error) {
	var items []item
	for _, action := range in.TransactItems {
		switch {
		case action.Put != nil:
			items = append(items, action.Put.Item)
		case action.Update != nil:
			items = append(items, action.Update.Key)
		case action.Delete != nil:
			items = append(items, action.Delete.Key)
		}
	}
	if c.w.tokens && in.ClientRequestToken == nil {
		in.ClientRequestToken = new(fmt.Sprint(c.tokens.Add(1)))
	}
	return exchanged(ctx, c, tableCall("TransactWriteItems", items...), func(bool) (*dynamodb.TransactWriteItemsOutput, error) {
		return c.w.table.TransactWriteItems(ctx, in)
	})
}

func (c client) GetObject(ctx context.Context, in *s3.GetObjectInput, _ ...func(*s3.Options)) (*s3.GetObjectOutput, error) {
	return exchanged(ctx, c, exchange{service: s3Bucket, operation: "GetObject"}, func(bool) (*s3.GetObjectOutput, error) { return c.w.bucket.GetObject(ctx, in) })
}

func (c client) PutObject(ctx context.Context, in *s3.PutObjectInput, _ ...func(*s3.Options)) (*s3.PutObjectOutput, error) {
	body, err := io.ReadAll(in.Body)
	if err != nil {
		return nil, err
	}
	return exchanged(ctx, c, exchange{service: s3Bucket, operation: "PutObject", write: true}, func(bool) (*s3.PutObjectOutput, error) {
		if strings.HasPrefix(*in.Key, "pages/") {
			c.w.checkKept(c.w.network.serving.owner, "", string(body))
			c.w.uploads = append(c.w.uploads, upload{*in.Key, time.Now()})
		}
		return c.w.bucket.PutObject(ctx, &s3.PutObjectInput{Key: in.Key, Body: bytes.NewReader(body)})
	})
}

func (c client) DeleteObject(ctx context.Context, in *s3.DeleteObjectInput, _ ...func(*s3.Options)) (*s3.DeleteObjectOutput, error) {
	return exchanged(ctx, c, exchange{service: s3Bucket, operation: "DeleteObject", write: true}, func(bool) (*s3.DeleteObjectOutput, error) { return c.w.bucket.DeleteObject(ctx, in) })
}

func (c client) SendMessage(ctx context.Context, in *sqs.SendMessageInput, _ ...func(*sqs.Options)) (*sqs.SendMessageOutput, error) {
	return exchanged(ctx, c, exchange{service: sqsQueue, operation: "SendMessage", write: true}, func(bool) (*sqs.SendMessageOutput, error) {
		out, err := c.w.sqs.SendMessage(ctx, in)
		for _, m := range c.w.sqs.Take() {
			c.w.queued(m, c.w.network.serving)
		}
		return out, err
	})
}
