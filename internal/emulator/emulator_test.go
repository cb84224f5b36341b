package emulator_test

import (
	"crypto/rand"
	"io"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/regen/regen/internal/emulator"
	"github.com/regen/regen/internal/provision"
)

func clients(cfg aws.Config) provision.Clients {
	return provision.Clients{DynamoDB: dynamodb.NewFromConfig(cfg), S3: s3.NewFromConfig(cfg), SQS: sqs.NewFromConfig(cfg)}
}

func start(t *testing.T) *emulator.Emulator {
	t.Helper()
	e, err := emulator.Start("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(e.Close)
	return e
}

func TestOthersSeeTheSameResourcesAtTheListenAddress(t *testing.T) {
	e := start(t)
	if e.Endpoint == *e.Config.BaseEndpoint {
		t.Fatalf("Endpoint is the private one, %s", e.Endpoint)
	}
	own, other := clients(e.Config), clients(emulator.Config(e.Endpoint))
	name := strings.ToLower(rand.Text())
	for i, c := range []provision.Clients{own, other} {
		report, err := provision.Ensure(t.Context(), c, provision.Names{Table: name, Bucket: name, Queue: name})
		if err != nil {
			t.Fatal(err)
		}
		for _, r := range report.Resources {
			if r.Created != (i == 0) || r.Warning != "" {
				t.Errorf("client %d: %+v", i, r)
			}
		}
	}

	if _, err := other.S3.PutObject(t.Context(), &s3.PutObjectInput{Bucket: &name, Key: aws.String("k"), Body: strings.NewReader("v")}); err != nil {
		t.Fatal(err)
	}
	object, err := own.S3.GetObject(t.Context(), &s3.GetObjectInput{Bucket: &name, Key: aws.String("k")})
	if err != nil {
		t.Fatal(err)
	}
	defer object.Body.Close()
	if body, _ := io.ReadAll(object.Body); string(body) != "v" {
		t.Errorf("body = %q", body)
	}
}

func TestAnAddressInUseIsNamed(t *testing.T) {
	address := strings.TrimPrefix(start(t).Endpoint, "http://")
	if _, err := emulator.Start(address); err == nil || !strings.Contains(err.Error(), address) {
		t.Errorf("error = %v", err)
	}
}
