package ddbmodel

import (
	"context"
	"encoding/base64"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/expression"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
)

func listPK(tenant, deployID string) string { return "PAGES#" + Hash(tenant, deployID)[:16] }

// listSK cuts a URL, which is ASCII, to what a sort key can hold.
func listSK(url string) string { return url[:min(len(url), 1024)] }

// Listing selects stored pages.
type Listing struct {
	Tenant, DeployID string
	Prefix           string // of the percent-encoded URL
	Cursor           string // from the call before, or "" to start
	Limit            int32  // 0 for as many as one query gives
}

// List returns up to l.Limit pages in the order of their URLs, expired ones
// included, and a cursor for the rest, which is "" at the end. It reads an
// index, so a page may be listed a moment after it is published.
func (t *Table) List(ctx context.Context, l Listing) (pages []*Meta, cursor string, err error) {
	site := listPK(l.Tenant, l.DeployID)
	l.Prefix = "/" + strings.TrimPrefix(l.Prefix, "/")
	in, err := t.query("list_pk", site, "list_sk", listSK(l.Prefix))
	if err != nil {
		return nil, "", err
	}
	in.IndexName = aws.String(listing)
	if l.Limit > 0 {
		in.Limit = &l.Limit
	}
	if l.Cursor != "" {
		if in.ExclusiveStartKey, err = decodeCursor(site, l); err != nil {
			return nil, "", err
		}
	}
	out, err := t.client.Query(ctx, in)
	if err != nil {
		return nil, "", t.explain(err)
	}
	if last := out.LastEvaluatedKey; len(last) > 0 {
		if last["list_sk"] == nil && len(out.Items) > 0 {
			last = out.Items[len(out.Items)-1] // an emulator may leave out the index's keys
		}
		cursor = base64.RawURLEncoding.EncodeToString([]byte(text(last["pk"]) + "\n" + text(last["list_sk"])))
	}

	keys := make([]key, len(out.Items))
	for i, it := range out.Items {
		keys[i] = keyOf(it)
	}
	items, err := t.getAll(ctx, keys)
	if err != nil {
		return nil, "", err
	}
	for _, k := range keys {
		m, err := decodeMeta(items[k])
		if err != nil {
			return nil, "", err
		}
		if m != nil && m.Kind == KindPage && strings.HasPrefix(m.Key.URL(), l.Prefix) {
			pages = append(pages, m)
		}
	}
	return pages, cursor, nil
}

func decodeCursor(site string, l Listing) (item, error) {
	raw, err := base64.RawURLEncoding.DecodeString(l.Cursor)
	pk, url, _ := strings.Cut(string(raw), "\n")
	// DynamoDB would refuse a key that it cannot hold, which looks like an outage.
	const maxPartitionKey = 2048
	valid := err == nil && utf8.Valid(raw) && pk != "" && len(pk) <= maxPartitionKey && url != "" && url == listSK(url)
	if !valid || !strings.HasPrefix(url, listSK(l.Prefix)) {
		return nil, ErrCursor
	}
	start := metaKey(Partition(pk)).item()
	start["list_pk"] = &types.AttributeValueMemberS{Value: site}
	start["list_sk"] = &types.AttributeValueMemberS{Value: url}
	return start, nil
}

// Records returns the records of a page's requests, in no useful order. It
// reads at most 1 MB of them, which is some thousands.
func (t *Table) Records(ctx context.Context, page Partition, now time.Time) ([]Record, error) {
	in, err := t.query("pk", string(page), "sk", requestPrefix)
	if err != nil {
		return nil, err
	}
	out, err := t.client.Query(ctx, in)
	if err != nil {
		return nil, t.explain(err)
	}
	var records []Record
	for _, it := range out.Items {
		r, err := decodeRecord(it, now)
		if err != nil {
			return nil, err
		}
		if r != nil {
			records = append(records, *r)
		}
	}
	return records, nil
}

func (t *Table) query(hashKey, partition, sortKey, prefix string) (*dynamodb.QueryInput, error) {
	match := expression.Key(hashKey).Equal(value(partition)).And(expression.Key(sortKey).BeginsWith(prefix))
	e, err := expression.NewBuilder().WithKeyCondition(match).Build()
	return &dynamodb.QueryInput{
		TableName: &t.name, KeyConditionExpression: e.KeyCondition(),
		ExpressionAttributeNames: e.Names(), ExpressionAttributeValues: e.Values(),
	}, err
}
