package idemlambda_test

import (
	"context"
	"log"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-lambda-go/lambda"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/ddbstore"
	"github.com/regen/regen/idempotency/idemlambda"
)

func guardOnDynamoDB() *idempotency.Guard {
	aws, err := config.LoadDefaultConfig(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	store, err := ddbstore.New(ddbstore.Config{DynamoDB: dynamodb.NewFromConfig(aws), Table: "regen"})
	if err != nil {
		log.Fatal(err)
	}
	guard, err := idempotency.New(store)
	if err != nil {
		log.Fatal(err)
	}
	return guard
}

func ExampleWrap() {
	lambda.Start(idemlambda.Wrap(guardOnDynamoDB(), idempotency.Step[order, string]{
		Name: "ship",
		Key:  func(o order) string { return o.ID },
		Run:  func(_ context.Context, o order) (string, error) { return "shipped " + o.Item, nil },
	}, idempotency.WithKeyRequired(), idemlambda.RetryErrors()))
}

func ExampleSQS() {
	lambda.Start(idemlambda.SQS(guardOnDynamoDB(), idempotency.Step[events.SQSMessage, string]{
		Name: "email",
		Run:  func(_ context.Context, msg events.SQSMessage) (string, error) { return "sent " + msg.Body, nil },
	}))
}
