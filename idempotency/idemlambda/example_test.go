package idemlambda_test

import (
	"context"
	"log"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-lambda-go/lambda"
	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/ddbstore"
	"github.com/regen/regen/idempotency/idemlambda"
)

func guardOnDynamoDB() *idempotency.Guard {
	cfg, err := config.LoadDefaultConfig(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	store, err := ddbstore.New(ddbstore.Config{DynamoDB: dynamodb.NewFromConfig(cfg), Table: "regen"})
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
		// A sender's retry is a new message, so its own id for the email is the key.
		Key: func(msg events.SQSMessage) string { return aws.ToString(msg.MessageAttributes["email_id"].StringValue) },
		Run: func(_ context.Context, msg events.SQSMessage) (string, error) { return "sent " + msg.Body, nil },
	}, idempotency.WithKeyRequired()))
}
