package ddbstore_test

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/attributevalue"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/internal/storecheck"
)

// A fixture is the content of the table, in DynamoDB's JSON, and of the bucket.
type fixture struct {
	Items   []json.RawMessage
	Objects map[string][]byte
}

func (a *account) dump(path string) {
	t, f := a.t, fixture{Objects: map[string][]byte{}}
	table, err := a.DynamoDB.Scan(t.Context(), &dynamodb.ScanInput{TableName: &a.Table})
	must(t, err)
	for _, item := range table.Items {
		text, err := attributevalue.MarshalMapJSON(item)
		must(t, err)
		f.Items = append(f.Items, text)
	}
	for _, item := range a.Items(t) {
		if key, ok := item["result_s3_key"].(string); ok {
			object, err := a.S3.GetObject(t.Context(), &s3.GetObjectInput{Bucket: &a.Bucket, Key: &key})
			must(t, err)
			f.Objects[key], err = io.ReadAll(object.Body)
			must(t, err)
			must(t, object.Body.Close())
		}
	}
	text, err := json.MarshalIndent(f, "", "\t")
	must(t, err)
	must(t, os.WriteFile(path, append(text, '\n'), 0o600))
}

func (a *account) restore(text []byte) {
	t, f := a.t, fixture{}
	must(t, json.Unmarshal(text, &f))
	for _, text := range f.Items {
		item, err := attributevalue.UnmarshalMapJSON(text)
		must(t, err)
		_, err = a.DynamoDB.PutItem(t.Context(), &dynamodb.PutItemInput{TableName: &a.Table, Item: item})
		must(t, err)
	}
	for key, body := range f.Objects {
		_, err := a.S3.PutObject(t.Context(), &s3.PutObjectInput{Bucket: &a.Bucket, Key: &key, Body: bytes.NewReader(body)})
		must(t, err)
	}
}

func TestReadsEveryFormat(t *testing.T) {
	storecheck.Fixtures(t, ".json", func(path string, fill func(idempotency.Store)) {
		a := open(t)
		fill(a.store)
		a.dump(path)
	}, func(path string) idempotency.Store {
		text, err := os.ReadFile(path)
		must(t, err)
		a := open(t)
		a.restore(text)
		return a.store
	})
}

func TestRefusesLaterFormat(t *testing.T) {
	a := open(t)
	a.do("x")
	item := a.Items(t)[0]
	item["v"] = 2
	attrs, err := attributevalue.MarshalMap(item)
	must(t, err)
	_, err = a.DynamoDB.PutItem(t.Context(), &dynamodb.PutItemInput{TableName: &a.Table, Item: attrs})
	must(t, err)
	if _, err := a.try("x"); err == nil || !strings.Contains(err.Error(), "upgrade") || a.runs != 1 {
		t.Errorf("Do = %v after %d runs, want advice to upgrade", err, a.runs)
	}
}
