package awstest_test

import (
	"context"
	"errors"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	s3types "github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/regen/regen/internal/awstest"
)

func key(pk string) map[string]types.AttributeValue {
	return map[string]types.AttributeValue{"pk": &types.AttributeValueMemberS{Value: pk}, "sk": &types.AttributeValueMemberS{Value: "s"}}
}

func increment(ctx context.Context, a *awstest.AWS) error {
	_, err := a.DynamoDB.UpdateItem(ctx, &dynamodb.UpdateItemInput{
		TableName: &a.Table, Key: key("p"), UpdateExpression: aws.String("ADD n :one"),
		ExpressionAttributeValues: map[string]types.AttributeValue{":one": &types.AttributeValueMemberN{Value: "1"}},
	})
	return err
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestCallsReachEachServiceAndAreRecorded(t *testing.T) {
	a := awstest.New(t)
	must(t, increment(t.Context(), a))
	_, err := a.S3.PutObject(t.Context(), &s3.PutObjectInput{Bucket: &a.Bucket, Key: aws.String("pages/a"), Body: strings.NewReader("body")})
	must(t, err)
	object, err := a.S3.GetObject(t.Context(), &s3.GetObjectInput{Bucket: &a.Bucket, Key: aws.String("pages/a")})
	must(t, err)
	defer object.Body.Close()
	if body, _ := io.ReadAll(object.Body); string(body) != "body" {
		t.Errorf("object = %q", body)
	}
	sent, err := a.SQS.SendMessage(t.Context(), &sqs.SendMessageInput{QueueUrl: &a.QueueURL, MessageBody: aws.String("hello")})
	must(t, err)

	if got, want := a.Items(t), []map[string]any{{"pk": "p", "sk": "s", "n": 1.0}}; !reflect.DeepEqual(got, want) {
		t.Errorf("Items = %v, want %v", got, want)
	}
	if got, want := a.Receive(t), []awstest.Message{{ID: *sent.MessageId, Body: "hello"}}; !slices.Equal(got, want) {
		t.Errorf("Receive = %v, want %v", got, want)
	}
	var got []string
	for _, c := range a.Calls() {
		got = append(got, c.Service+" "+c.Op)
	}
	if want := []string{"dynamodb UpdateItem", "s3 PutObject", "s3 GetObject", "sqs SendMessage"}; !slices.Equal(got, want) {
		t.Errorf("Calls = %q, want %q", got, want)
	}
	if a.Reset(); len(a.Calls()) != 0 {
		t.Error("Reset kept calls")
	}
}

func TestFaults(t *testing.T) {
	for name, tt := range map[string]struct {
		fault   awstest.Fault
		applied any // the counter afterwards
		calls   int
		err     string
	}{
		"pass":       {awstest.Pass, 1.0, 1, ""},
		"delay":      {awstest.Delay(time.Millisecond), 1.0, 1, ""},
		"refuse":     {awstest.Refuse, nil, 3, "send failed"},
		"lose reply": {awstest.LoseReply, 3.0, 3, "InternalServerError"},
		"throttle":   {awstest.Fail(400, "ThrottlingException"), nil, 3, "ThrottlingException"},
		"conflict":   {awstest.Conflict, nil, 1, "TransactionConflictException"},
	} {
		t.Run(name, func(t *testing.T) {
			a := awstest.New(t)
			a.Intercept(func(awstest.Call) awstest.Fault { return tt.fault })
			err := increment(t.Context(), a)
			if (err == nil) != (tt.err == "") || err != nil && !strings.Contains(err.Error(), tt.err) {
				t.Errorf("error = %v, want %q", err, tt.err)
			}
			var applied any
			for _, item := range a.Items(t) {
				applied = item["n"]
			}
			if calls := len(a.Calls()); applied != tt.applied || calls != tt.calls {
				t.Errorf("applied %v times in %d calls, want %v in %d", applied, calls, tt.applied, tt.calls)
			}
		})
	}
}

func TestHangLastsUntilTheClientGivesUp(t *testing.T) {
	a := awstest.New(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	a.Intercept(func(awstest.Call) awstest.Fault {
		time.AfterFunc(20*time.Millisecond, cancel)
		return awstest.Hang
	})
	if err := increment(ctx, a); !errors.Is(err, context.Canceled) || len(a.Items(t)) != 0 {
		t.Errorf("error = %v, items = %v; want a cancellation and none", err, a.Items(t))
	}
	a.Intercept(nil)
	must(t, increment(t.Context(), a))
}

func TestErrorsHaveTheSDKsTypes(t *testing.T) {
	a := awstest.New(t)
	a.Intercept(func(c awstest.Call) awstest.Fault {
		if c.Service == "s3" {
			return awstest.Fail(404, "NoSuchKey")
		}
		return awstest.Conflict
	})
	_, err := a.S3.GetObject(t.Context(), &s3.GetObjectInput{Bucket: &a.Bucket, Key: aws.String("k")})
	if missing, ok := errors.AsType[*s3types.NoSuchKey](err); !ok || !strings.Contains(missing.ErrorMessage(), "injected") {
		t.Errorf("GetObject: %v", err)
	}
	_, err = a.DynamoDB.TransactWriteItems(t.Context(), &dynamodb.TransactWriteItemsInput{TransactItems: []types.TransactWriteItem{
		{Put: &types.Put{TableName: &a.Table, Item: key("a")}}, {Put: &types.Put{TableName: &a.Table, Item: key("b")}},
	}})
	canceled, ok := errors.AsType[*types.TransactionCanceledException](err)
	if !ok || len(canceled.CancellationReasons) != 2 || *canceled.CancellationReasons[1].Code != "TransactionConflict" {
		t.Errorf("TransactWriteItems: %v", err)
	}
}

func TestFIFODropsARepeatedID(t *testing.T) {
	a := awstest.New(t, awstest.FIFO())
	for range 2 {
		_, err := a.SQS.SendMessage(t.Context(), &sqs.SendMessageInput{
			QueueUrl: &a.QueueURL, MessageBody: aws.String("m"), MessageGroupId: aws.String("g"), MessageDeduplicationId: aws.String("d"),
		})
		must(t, err)
	}
	if got := a.Receive(t); len(got) != 1 {
		t.Errorf("Receive = %v, want one message", got)
	}
}

func TestAnExternalEndpointGetsEveryCallAndIsLeftClean(t *testing.T) {
	outer := awstest.New(t)
	var inner *awstest.AWS
	t.Run("inner", func(t *testing.T) {
		t.Setenv("REGEN_TEST_ENDPOINT", outer.Endpoint)
		t.Setenv("REGEN_TEST_DYNAMODB_ENDPOINT", "")
		inner = awstest.New(t)
		_, err := inner.S3.PutObject(t.Context(), &s3.PutObjectInput{Bucket: &inner.Bucket, Key: aws.String("k"), Body: strings.NewReader("v")})
		must(t, err)
	})
	for _, op := range []string{"CreateTable", "PutObject", "DeleteTable", "DeleteQueue"} {
		if !slices.ContainsFunc(outer.Calls(), func(c awstest.Call) bool { return c.Op == op }) {
			t.Errorf("the endpoint saw no %s", op)
		}
	}
	if _, err := outer.S3.HeadBucket(t.Context(), &s3.HeadBucketInput{Bucket: &inner.Bucket}); err == nil {
		t.Error("the bucket is still there")
	}
}

func TestDynamoDBCanHaveItsOwnEndpoint(t *testing.T) {
	outer := awstest.New(t)
	t.Setenv("REGEN_TEST_DYNAMODB_ENDPOINT", outer.Endpoint)
	awstest.New(t)
	calls := outer.Calls()
	if len(calls) == 0 || slices.ContainsFunc(calls, func(c awstest.Call) bool { return c.Service != "dynamodb" }) {
		t.Errorf("the endpoint saw %d calls, want some, and all for DynamoDB", len(calls))
	}
}
