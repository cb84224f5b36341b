package demo

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/feature/dynamodb/attributevalue"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/regen/regen/ddbmodel"
)

// shown are the attributes that tell the story. The items have more.
var shown = []string{"s3_key", "etag", "generated_at", "revalidate_seconds", "status", "result_s3_key"}

func (s *stage) items(ctx context.Context) error {
	pk := string(ddbmodel.PageKey{Path: pricing}.Partition())
	out, err := s.aws.DynamoDB.Query(ctx, &dynamodb.QueryInput{
		TableName:                 &s.settings.Table,
		KeyConditionExpression:    aws.String("pk = :pk"),
		ExpressionAttributeValues: map[string]types.AttributeValue{":pk": &types.AttributeValueMemberS{Value: pk}},
		ConsistentRead:            aws.Bool(true),
	})
	if err != nil {
		return err
	}
	var items []map[string]any
	asWritten := func(o *attributevalue.DecoderOptions) { o.UseNumber = true }
	if err := attributevalue.UnmarshalListOfMapsWithOptions(out.Items, &items, asWritten); err != nil {
		return err
	}

	s.printf("   pk %s\n", abridge(pk))
	kinds := map[string]int{}
	for _, item := range items {
		sk := fmt.Sprint(item["sk"])
		kind, _, _ := strings.Cut(sk, "#")
		kinds[kind]++
		label := "sk " + abridge(sk)
		for _, name := range shown {
			if value, ok := item[name]; ok {
				s.step(label, "%-18s  %s", name, abridge(fmt.Sprint(value)))
				label = ""
			}
		}
	}
	s.step("LOCK items left", "%d", kinds["LOCK"])
	return cmp.Or(
		expect("META items", kinds["META"], 1),
		expect("REQ# items", kinds["REQ"], s.site.rendered(pricing)),
		expect("LOCK items", kinds["LOCK"], 0),
	)
}

// abridge cuts the middle out of a hash.
func abridge(s string) string {
	const head, tail = 14, 8
	if len(s) <= head+tail+3 {
		return s
	}
	return s[:head] + "..." + s[len(s)-tail:]
}
