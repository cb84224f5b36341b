package isr_test

import (
	"net/http"
	"testing"

	"github.com/regen/regen/isr"
)

func TestBadConfigNamesItsCause(t *testing.T) {
	w := newWorld(t)
	for cause, spoil := range map[string]option{
		"Bucket":           func(c *isr.Config) { c.Bucket = "" },
		"SQS client":       func(c *isr.Config) { c.QueueURL = "q" },
		"Lease":            func(c *isr.Config) { c.Lease = 10 },
		"PublicURL":        func(c *isr.Config) { c.PublicURL = "example.com" },
		"https://a":        func(c *isr.Config) { c.Hosts = []string{"https://a"} },
		`"X-Key"`:          func(c *isr.Config) { c.RenderHeaders = http.Header{"X-Key": {"secret\n"}} },
		`rule 1 ("blog")`:  rules(isr.Rule{Match: "blog"}),
		"needs Revalidate": rules(isr.Rule{Match: "/", Override: true}),
		`"authorization"`:  rules(isr.Rule{Match: "/", Headers: []string{"authorization"}}),
	} {
		cfg := isr.Config{DynamoDB: w.DynamoDB, S3: w.S3, Bucket: w.Bucket}
		spoil(&cfg)
		_, err := isr.New(cfg)
		wantError(t, err, err, cause)
	}
}
