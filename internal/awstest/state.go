package awstest

import (
	"context"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/attributevalue"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/sqs"
)

// Items returns every item of the table. Numbers are float64. Like Receive, it
// is neither recorded nor intercepted.
func (a *AWS) Items(t testing.TB) []map[string]any {
	t.Helper()
	var items []map[string]any
	pages := dynamodb.NewScanPaginator(a.direct.DynamoDB, &dynamodb.ScanInput{TableName: &a.Table, ConsistentRead: aws.Bool(true)})
	for pages.HasMorePages() {
		page, err := pages.NextPage(t.Context())
		if err != nil {
			t.Fatalf("awstest: %v", err)
		}
		var batch []map[string]any
		if err := attributevalue.UnmarshalListOfMaps(page.Items, &batch); err != nil {
			t.Fatalf("awstest: %v", err)
		}
		items = append(items, batch...)
	}
	return items
}

// A Message is an SQS message.
type Message struct {
	ID   string
	Body string
}

// Receive removes and returns the messages that are visible in the queue.
func (a *AWS) Receive(t testing.TB) []Message {
	t.Helper()
	var messages []Message
	for {
		out, err := a.direct.SQS.ReceiveMessage(t.Context(), &sqs.ReceiveMessageInput{QueueUrl: &a.QueueURL, MaxNumberOfMessages: 10})
		if err != nil {
			t.Fatalf("awstest: %v", err)
		}
		if len(out.Messages) == 0 {
			return messages
		}
		for _, m := range out.Messages {
			messages = append(messages, Message{ID: aws.ToString(m.MessageId), Body: aws.ToString(m.Body)})
			if _, err := a.direct.SQS.DeleteMessage(t.Context(), &sqs.DeleteMessageInput{QueueUrl: &a.QueueURL, ReceiptHandle: m.ReceiptHandle}); err != nil {
				t.Fatalf("awstest: %v", err)
			}
		}
	}
}

// remove deletes what New created. A test may have deleted some of it, so a
// failure is only logged.
func (a *AWS) remove(t testing.TB) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	logged := func(_ any, err error) {
		if err != nil {
			t.Logf("awstest: clean up: %v", err)
		}
	}
	logged(a.direct.DynamoDB.DeleteTable(ctx, &dynamodb.DeleteTableInput{TableName: &a.Table}))
	logged(a.direct.SQS.DeleteQueue(ctx, &sqs.DeleteQueueInput{QueueUrl: &a.QueueURL}))
	logged(a.direct.SQS.DeleteQueue(ctx, &sqs.DeleteQueueInput{QueueUrl: &a.DeadLetterURL}))
	for pages := s3.NewListObjectsV2Paginator(a.direct.S3, &s3.ListObjectsV2Input{Bucket: &a.Bucket}); pages.HasMorePages(); {
		page, err := pages.NextPage(ctx)
		if err != nil {
			break // DeleteBucket says why
		}
		for _, object := range page.Contents {
			logged(a.direct.S3.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &a.Bucket, Key: object.Key}))
		}
	}
	logged(a.direct.S3.DeleteBucket(ctx, &s3.DeleteBucketInput{Bucket: &a.Bucket}))
}
