package isr_test

import (
	"context"
	"log"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/regen/regen/internal/emulator"
	"github.com/regen/regen/internal/provision"
)

// The examples' clients, which talk to the emulator that "regen dev" embeds.
var (
	dynamoClient *dynamodb.Client
	s3Client     *s3.Client
)

func TestMain(m *testing.M) {
	local, err := emulator.Start("")
	if err != nil {
		log.Fatal(err)
	}
	dynamoClient = dynamodb.NewFromConfig(local.Config)
	s3Client = s3.NewFromConfig(local.Config, func(o *s3.Options) { o.UsePathStyle = true })
	clients := provision.Clients{DynamoDB: dynamoClient, S3: s3Client}
	if _, err := provision.Ensure(context.Background(), clients, provision.Names{Table: "regen", Bucket: "pages"}); err != nil {
		log.Fatal(err)
	}
	defer local.Close()
	m.Run()
}
