package isr

import (
	"context"
	"log/slog"
	"net/url"
	"testing"
	"time"

	"github.com/regen/regen/internal/awstest"
)

// A visitor who finds a render running makes no read, and so does not learn that
// the store is down. No hook lies between that and the render's end, so this
// test hands obtain what such a visitor saw.
func TestVisitorWhoJustMissesAStandInGetsIt(t *testing.T) {
	for _, service := range []string{"dynamodb", "s3"} {
		t.Run(service, func(t *testing.T) {
			aws := awstest.New(t)
			aws.Intercept(func(call awstest.Call) awstest.Fault {
				if call.Service == service {
					return awstest.Refuse
				}
				return awstest.Pass
			})
			c, err := New(Config{
				DynamoDB: aws.DynamoDB, Table: aws.Table, S3: aws.S3, Bucket: aws.Bucket,
				Logger: slog.New(slog.DiscardHandler),
			})
			if err != nil {
				t.Fatal(err)
			}
			renders := 0
			origin := RenderFunc(func(context.Context, *url.URL) (Page, error) {
				renders++
				return Page{Body: []byte("a"), Revalidate: time.Minute}, nil
			})

			saw := sighting{address: c.site.locate(c.site.serving(""), "/a", ""), judgement: notStored}
			for range 2 {
				r := &renderer{c: c, address: saw.address, origin: origin}
				e, err := c.obtain(t.Context(), saw, r)
				r.close()
				if err != nil || !e.local {
					t.Fatalf("got %+v, %v; want a stand-in", e, err)
				}
			}
			if renders != 1 {
				t.Errorf("the origin was asked %d times, want once", renders)
			}
		})
	}
}
