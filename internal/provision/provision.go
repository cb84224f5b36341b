// Package provision creates the table, bucket and queues that regen needs.
//
// It only adds. What exists is checked and left as it is, so running it again,
// or against the resources of a stack, is safe.
package provision

import (
	"context"
	"errors"
	"slices"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/smithy-go"
)

// Clients are the AWS clients to create resources with.
type Clients struct {
	DynamoDB *dynamodb.Client
	S3       *s3.Client
	SQS      *sqs.Client
}

// Names says what to create. A resource with an empty name is skipped.
type Names struct {
	Table  string
	Bucket string
	// Queue is a name, which makes a FIFO queue if it ends in ".fifo", or the
	// URL of a queue that must exist already.
	Queue string
}

// A Resource is one thing that Ensure made or found.
type Resource struct {
	Kind    string `json:"kind"` // "table", "bucket", "dead-letter queue" or "queue"
	Name    string `json:"name"`
	Created bool   `json:"created"`
	// Warning says what an existing resource lacks, if anything.
	Warning string `json:"warning,omitempty"`
}

// A Report is what Ensure did.
type Report struct {
	Resources []Resource `json:"resources"`
	QueueURL  string     `json:"queue_url,omitempty"`
	// DeadLetterURL is empty if the queue existed with no NAME-dlq beside it.
	DeadLetterURL string `json:"dead_letter_url,omitempty"`
}

// Ensure creates whichever of the named resources are missing, and returns
// once they can be used. On an error the report holds what was done before it.
func Ensure(ctx context.Context, c Clients, names Names) (Report, error) {
	var report Report
	if names.Table != "" {
		table, err := ensureTable(ctx, c.DynamoDB, names.Table)
		if err != nil {
			return report, err
		}
		report.Resources = append(report.Resources, table)
	}
	if names.Bucket != "" {
		bucket, err := ensureBucket(ctx, c.S3, names.Bucket)
		if err != nil {
			return report, err
		}
		report.Resources = append(report.Resources, bucket)
	}
	if names.Queue == "" {
		return report, nil
	}
	err := ensureQueues(ctx, c.SQS, names.Queue, &report)
	return report, err
}

// patient returns the retryer for a call on what has only just been created,
// which S3 and SQS may refuse with one of the codes for a while.
func patient(r aws.Retryer, codes ...string) aws.Retryer {
	return retry.AddWithMaxAttempts(retry.AddWithErrorCodes(r, codes...), 10)
}

// HasCode reports whether err is an AWS error with one of the codes.
func HasCode(err error, codes ...string) bool {
	apiErr, ok := errors.AsType[smithy.APIError](err)
	return ok && slices.Contains(codes, apiErr.ErrorCode())
}
