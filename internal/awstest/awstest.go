// Package awstest gives a test its own table, bucket and queues, behind real
// SDK clients and one loopback endpoint that records calls and injects faults.
//
// DynamoDB is minidyn, which is strict about expressions and transactions; S3
// and SQS are kumo. With REGEN_TEST_ENDPOINT set, every call goes there
// instead, so the same tests run on LocalStack or MiniStack.
// REGEN_TEST_DYNAMODB_ENDPOINT does that for DynamoDB alone, and comes first.
package awstest

import (
	"crypto/rand"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/ratelimit"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/regen/regen/internal/emulator"
	"github.com/regen/regen/internal/provision"
)

// AWS is one test's account. Its methods are safe for concurrent use.
type AWS struct {
	// Config makes further clients. Like those below, they try a call three
	// times, a few milliseconds apart.
	Config   aws.Config
	Endpoint string

	DynamoDB *dynamodb.Client
	S3       *s3.Client
	SQS      *sqs.Client

	Table         string
	Bucket        string
	QueueURL      string
	DeadLetterURL string

	front  *front
	direct provision.Clients // neither recorded nor intercepted
}

// An Option changes what New creates.
type Option func(*provision.Names)

// FIFO makes both queues FIFO queues.
func FIFO() Option {
	return func(n *provision.Names) { n.Queue += ".fifo" }
}

// New creates a table, a bucket and queues with unique names, and removes them
// when the test ends.
func New(t testing.TB, opts ...Option) *AWS {
	t.Helper()
	name := "regen-test-" + strings.ToLower(rand.Text()[:12])
	names := provision.Names{Table: name, Bucket: name, Queue: name}
	for _, opt := range opts {
		opt(&names)
	}

	backend := newBackend(t)
	direct := httptest.NewServer(backend)
	t.Cleanup(direct.Close)
	a := &AWS{Table: names.Table, Bucket: names.Bucket, direct: clients(config(direct.URL))}

	report, err := provision.Ensure(t.Context(), a.direct, names)
	if err != nil {
		t.Fatalf("awstest: %v", err)
	}
	a.QueueURL, a.DeadLetterURL = report.QueueURL, report.DeadLetterURL
	t.Cleanup(func() { a.remove(t) })

	a.front = &front{backend: backend}
	server := httptest.NewServer(a.front)
	t.Cleanup(func() {
		// Close waits for calls in flight; end long polls and hangs first.
		_ = server.Config.Close()
		server.Close()
	})
	a.Endpoint = server.URL
	a.Config = config(server.URL)
	c := clients(a.Config)
	a.DynamoDB, a.S3, a.SQS = c.DynamoDB, c.S3, c.SQS
	return a
}

// Env returns the variables that point a child process at this account and
// keep it from any other.
func (a *AWS) Env() []string {
	return []string{
		"AWS_ENDPOINT_URL=" + a.Endpoint,
		"AWS_REGION=" + emulator.Region,
		"AWS_ACCESS_KEY_ID=" + emulator.AccessKey,
		"AWS_SECRET_ACCESS_KEY=" + emulator.SecretKey,
		"AWS_SESSION_TOKEN=",
		"AWS_PROFILE=",
		"AWS_CONFIG_FILE=" + os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull,
		"AWS_EC2_METADATA_DISABLED=true",
		"REGEN_TABLE=" + a.Table,
		"REGEN_BUCKET=" + a.Bucket,
		"REGEN_QUEUE=" + a.QueueURL,
	}
}

func config(endpoint string) aws.Config {
	cfg := emulator.Config(endpoint)
	cfg.HTTPClient = steadyClient{cfg.HTTPClient}
	cfg.Retryer = func() aws.Retryer {
		return retry.NewStandard(func(o *retry.StandardOptions) {
			o.RateLimiter = ratelimit.None
			o.Backoff = retry.BackoffDelayerFunc(func(int, error) (time.Duration, error) { return 2 * time.Millisecond, nil })
		})
	}
	return cfg
}

func clients(cfg aws.Config) provision.Clients {
	return provision.Clients{
		DynamoDB: dynamodb.NewFromConfig(cfg),
		S3:       s3.NewFromConfig(cfg, func(o *s3.Options) { o.UsePathStyle = true }),
		SQS:      sqs.NewFromConfig(cfg),
	}
}
