package fakeaws_test

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/attributevalue"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/regen/regen/tests/sim/fakeaws"
)

type attrs = map[string]any

func item(t *testing.T, fields attrs) fakeaws.Item {
	t.Helper()
	it, err := attributevalue.MarshalMap(fields)
	if err != nil {
		t.Fatal(err)
	}
	return it
}

// The answers are those of DynamoDB's developer guide.
func TestExpressions(t *testing.T) {
	const refused, invalid = "ConditionalCheckFailedException", "ValidationException"
	for _, tt := range []struct {
		condition, update string
		want              attrs // less the key
		err               string
	}{
		{"#n = :one", "SET #s = :b", attrs{"n": 1, "s": "b"}, ""},
		{"#n < :big", "ADD #n :big, #x :one", attrs{"n": 1700000000002, "s": "a", "x": 1}, ""},
		{"#n <= :one", "REMOVE #s, #x", attrs{"n": 1}, ""},
		{"#x <> :b", "SET #s = if_not_exists(#s, :b), #x = if_not_exists(#x, :b)", attrs{"n": 1, "s": "a", "x": "b"}, ""},
		{"(#n > :one) OR (attribute_not_exists (#x))", "ADD #n :one\nREMOVE #s\nSET #x = :b\n", attrs{"n": 2, "x": "b"}, ""},
		{"(#n = :one) AND (#s = :b)", "SET #s = :b", nil, refused},
		{"#x <= :one", "SET #s = :b", nil, refused},
		{"#x > :one", "SET #s = :b", nil, refused},
		{"#x = :b", "SET #s = :b", nil, refused},
		{"attribute_not_exists (#s)", "SET #s = :b", nil, refused},
		{"n = :one", "SET s = :b", attrs{"n": 1, "s": "b"}, ""},
		{"#n = = :one", "SET #s = :b", nil, invalid},
	} {
		var table fakeaws.Table
		key := item(t, attrs{"pk": "p", "sk": "s"})
		if _, err := table.PutItem(t.Context(), &dynamodb.PutItemInput{Item: item(t, attrs{"pk": "p", "sk": "s", "n": 1, "s": "a"})}); err != nil {
			t.Fatal(err)
		}
		_, err := table.UpdateItem(t.Context(), &dynamodb.UpdateItemInput{
			Key: key, ConditionExpression: &tt.condition, UpdateExpression: &tt.update,
			ExpressionAttributeNames:  map[string]string{"#n": "n", "#s": "s", "#x": "x"},
			ExpressionAttributeValues: item(t, attrs{":one": 1, ":big": 1700000000001, ":b": "b"}),
		})
		if tt.want == nil {
			tt.want = attrs{"n": 1, "s": "a"}
		}
		tt.want["pk"], tt.want["sk"] = "p", "s"
		if (err == nil) != (tt.err == "") || err != nil && !strings.Contains(err.Error(), tt.err) {
			t.Errorf("%q if %q: error %v, want %q", tt.update, tt.condition, err, tt.err)
		}
		if !reflect.DeepEqual(table.Item(key.Key()), item(t, tt.want)) {
			t.Errorf("%q if %q did not leave %v", tt.update, tt.condition, tt.want)
		}
	}
}

func TestTransaction(t *testing.T) {
	var table fakeaws.Table
	create := func(token string, sortKeys ...string) error {
		in := &dynamodb.TransactWriteItemsInput{ClientRequestToken: &token}
		for _, sk := range sortKeys {
			in.TransactItems = append(in.TransactItems, types.TransactWriteItem{Put: &types.Put{
				Item:                item(t, attrs{"pk": "p", "sk": sk}),
				ConditionExpression: new("attribute_not_exists (#0)"), ExpressionAttributeNames: map[string]string{"#0": "pk"},
			}})
		}
		_, err := table.TransactWriteItems(t.Context(), in)
		return err
	}
	if err := errors.Join(create("1", "a", "b"), create("1", "a", "b")); err != nil {
		t.Fatalf("a transaction and its repeat: %v", err)
	}
	cancelled, _ := errors.AsType[*types.TransactionCanceledException](create("2", "c", "a"))
	if cancelled == nil || *cancelled.CancellationReasons[0].Code != "None" || *cancelled.CancellationReasons[1].Code != "ConditionalCheckFailed" {
		t.Errorf("a false condition gave %+v", cancelled)
	}
	if create("3", "d", "d") == nil {
		t.Error("two actions on one item were accepted")
	}
	if n := len(table.Items()); n != 2 {
		t.Errorf("the table has %d items, want the first two", n)
	}
}

func TestReadsAndUsage(t *testing.T) {
	table := fakeaws.Table{Behind: func() bool { return true }}
	for _, size := range []int{10, 5000} {
		if _, err := table.PutItem(t.Context(), &dynamodb.PutItemInput{Item: item(t, attrs{"pk": "p", "sk": "s", "x": strings.Repeat("x", size)})}); err != nil {
			t.Fatal(err)
		}
	}
	for consistent, want := range map[bool]int{true: 5000, false: 10} {
		out, err := table.GetItem(t.Context(), &dynamodb.GetItemInput{Key: item(t, attrs{"pk": "p", "sk": "s"}), ConsistentRead: &consistent})
		if got := len(fakeaws.Item(out.Item).Text("x")); err != nil || got != want {
			t.Errorf("consistent %v: read %d bytes, error %v; want %d", consistent, got, err, want)
		}
	}
	want := fakeaws.TableUsage{Calls: map[string]int{"PutItem": 2, "GetItem": 2}, ReadUnits: 2.5, WriteUnits: 6, LargestItem: 5007}
	if got := table.Usage(); !reflect.DeepEqual(got, want) {
		t.Errorf("usage is %+v, want %+v", got, want)
	}
}

func TestBucket(t *testing.T) {
	var bucket fakeaws.Bucket
	ctx, key := t.Context(), new("k")
	_, putErr := bucket.PutObject(ctx, &s3.PutObjectInput{Key: key, Body: strings.NewReader("body")})
	_, getErr := bucket.GetObject(ctx, &s3.GetObjectInput{Key: key})
	_, deleteErr := bucket.DeleteObject(ctx, &s3.DeleteObjectInput{Key: key})
	if err := errors.Join(putErr, getErr, deleteErr); err != nil {
		t.Fatal(err)
	}
	if _, err := bucket.GetObject(ctx, &s3.GetObjectInput{Key: key}); err == nil {
		t.Error("a deleted object was found")
	}
	if got, want := bucket.Usage(), (fakeaws.BucketUsage{Gets: 2, Puts: 1, Deletes: 1, BytesIn: 4, BytesOut: 4}); got != want {
		t.Errorf("usage is %+v, want %+v", got, want)
	}
}

func TestQueueDropsARepeatedID(t *testing.T) {
	var queue fakeaws.Queue
	for _, id := range []*string{new("a"), new("a"), nil, nil} {
		if _, err := queue.SendMessage(t.Context(), &sqs.SendMessageInput{MessageBody: new("m"), MessageDeduplicationId: id}); err != nil {
			t.Fatal(err)
		}
	}
	if taken := len(queue.Take()); taken != 3 || queue.Sends() != 4 || queue.Take() != nil {
		t.Errorf("took %d of %d messages, want 3 of 4", taken, queue.Sends())
	}
}
