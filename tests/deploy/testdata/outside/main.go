// Command outside uses regen's two public packages from another module.
package main

import (
	"context"
	"fmt"
	"log"
	"net/url"
	"os"
	"time"

	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/memstore"
	"github.com/regen/regen/isr"
)

func main() {
	ctx := context.Background()
	cfg := must(config.LoadDefaultConfig(ctx))
	site := must(isr.New(isr.Config{
		DynamoDB: dynamodb.NewFromConfig(cfg), Table: os.Getenv("REGEN_TABLE"),
		S3: s3.NewFromConfig(cfg), Bucket: os.Getenv("REGEN_BUCKET"),
		StoreTimeout: time.Minute,
	}))
	render := isr.RenderFunc(func(context.Context, *url.URL) (isr.Page, error) {
		return isr.Page{Body: []byte("news"), Revalidate: time.Minute}, nil
	})
	guard := must(idempotency.New(memstore.New()))
	charge := func(context.Context) (string, error) { return "receipt", nil }
	for range 2 {
		page := must(site.Regenerate(ctx, isr.Request{Path: "/news", Key: "event-1"}, render))
		paid := must(idempotency.Do(ctx, guard, idempotency.Call{Key: "order-1"}, charge))
		fmt.Println(page.Outcome, paid.Value, paid.Replayed)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}
