//go:build integration

// Package scale_test holds the tests that need thousands of pages. They run on
// the embedded emulator, whose transactions do not slow as its table grows.
package scale_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/url"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/middleware"

	"github.com/regen/regen/internal/emulator"
	"github.com/regen/regen/internal/provision"
	"github.com/regen/regen/isr"
)

func TestPurgeCostsTheSameForOnePageAsForThousands(t *testing.T) {
	local, err := emulator.Start("")
	if err != nil {
		t.Fatal(err)
	}
	defer local.Close()
	var calls atomic.Int64
	local.Config.APIOptions = append(local.Config.APIOptions, func(*middleware.Stack) error {
		calls.Add(1) // the SDK builds a stack for each call
		return nil
	})
	aws := provision.Clients{
		DynamoDB: dynamodb.NewFromConfig(local.Config),
		S3:       s3.NewFromConfig(local.Config, func(o *s3.Options) { o.UsePathStyle = true }),
	}
	if _, err := provision.Ensure(t.Context(), aws, provision.Names{Table: "regen", Bucket: "regen"}); err != nil {
		t.Fatal(err)
	}
	c, err := isr.New(isr.Config{DynamoDB: aws.DynamoDB, S3: aws.S3, Bucket: "regen", Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}

	tagged := isr.RenderFunc(func(_ context.Context, u *url.URL) (isr.Page, error) {
		return isr.Page{Revalidate: time.Hour, Tags: []string{u.RawQuery}}, nil
	})
	want := func(want isr.Outcome, page int, tag string) {
		t.Helper()
		got, err := c.Regenerate(t.Context(), isr.Request{Path: fmt.Sprintf("/%d?%s", page, tag)}, tagged)
		if err != nil || got.Outcome != want {
			t.Fatalf("page %d of %q is %q (%v), want %q", page, tag, got.Outcome, err, want)
		}
	}
	for tag, pages := range map[string]int{"one": 1, "many": 5000} {
		for page := range pages {
			want(isr.OutcomeRegenerated, page, tag)
		}
		want(isr.OutcomeFresh, 0, tag)

		calls.Store(0)
		if _, err := c.Purge(t.Context(), isr.Purge{Tags: []string{tag}}); err != nil || calls.Load() != 3 {
			t.Errorf("purging %d pages took %d calls (%v), want 3", pages, calls.Load(), err)
		}
		for page := 0; page < pages; page += 50 {
			want(isr.OutcomeRegenerated, page, tag)
		}
	}
}
