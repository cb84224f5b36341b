package awstest_test

import (
	"reflect"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/regen/regen/internal/awstest"
)

func text(s string) types.AttributeValue { return &types.AttributeValueMemberS{Value: s} }

func TestRemoveDropsAttributes(t *testing.T) {
	a := awstest.New(t)
	item := key("p")
	item["a"], item["b"], item["c"], item["kept"] = text("1"), text("2"), text("3"), text("4")
	_, err := a.DynamoDB.PutItem(t.Context(), &dynamodb.PutItemInput{TableName: &a.Table, Item: item})
	must(t, err)

	out, err := a.DynamoDB.UpdateItem(t.Context(), &dynamodb.UpdateItemInput{
		TableName: &a.Table, Key: key("p"), UpdateExpression: aws.String("REMOVE a, #b\nSET kept = :v"), ReturnValues: types.ReturnValueAllNew,
		ExpressionAttributeNames: map[string]string{"#b": "b"}, ExpressionAttributeValues: map[string]types.AttributeValue{":v": text("5")},
	})
	must(t, err)
	if len(out.Attributes) != 4 {
		t.Errorf("returned %v, want pk, sk, c and kept", out.Attributes)
	}
	_, err = a.DynamoDB.TransactWriteItems(t.Context(), &dynamodb.TransactWriteItemsInput{TransactItems: []types.TransactWriteItem{
		{Update: &types.Update{TableName: &a.Table, Key: key("p"), UpdateExpression: aws.String("REMOVE c")}},
	}})
	must(t, err)
	if got, want := a.Items(t), []map[string]any{{"pk": "p", "sk": "s", "kept": "5"}}; !reflect.DeepEqual(got, want) {
		t.Errorf("Items = %v, want %v", got, want)
	}
}

func TestItemsCreatedByUpdatesAreAllInTheIndex(t *testing.T) {
	a := awstest.New(t)
	for _, pk := range []string{"a", "b", "c"} {
		_, err := a.DynamoDB.UpdateItem(t.Context(), &dynamodb.UpdateItemInput{
			TableName: &a.Table, Key: key(pk), UpdateExpression: aws.String("SET list_pk = :p, list_sk = :s"),
			ExpressionAttributeValues: map[string]types.AttributeValue{":p": text("list"), ":s": text(pk)},
		})
		must(t, err)
	}
	out, err := a.DynamoDB.Query(t.Context(), &dynamodb.QueryInput{
		TableName: &a.Table, IndexName: aws.String("listing"), KeyConditionExpression: aws.String("list_pk = :p"),
		ExpressionAttributeValues: map[string]types.AttributeValue{":p": text("list")},
	})
	must(t, err)
	if len(out.Items) != 3 {
		t.Errorf("the index has %d items, want 3", len(out.Items))
	}
}
