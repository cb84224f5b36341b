package provision_test

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/sqs"
	sqstypes "github.com/aws/aws-sdk-go-v2/service/sqs/types"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/internal/provision"
)

func ensure(t *testing.T, a *awstest.AWS, names provision.Names) (provision.Report, error) {
	return provision.Ensure(t.Context(), provision.Clients{DynamoDB: a.DynamoDB, S3: a.S3, SQS: a.SQS}, names)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// sent returns the bodies of the recorded calls, which are what AWS would be told.
func sent(a *awstest.AWS) string {
	var all strings.Builder
	for _, c := range a.Calls() {
		fmt.Fprintf(&all, "%s %s\n", c.Op, c.Body)
	}
	return all.String()
}

func TestCreatesWhatIsMissingAndThenNothing(t *testing.T) {
	a := awstest.New(t)
	name := a.Table + "-new"
	for _, created := range []bool{true, false} {
		a.Reset()
		report, err := ensure(t, a, provision.Names{Table: name, Bucket: name, Queue: name})
		must(t, err)
		want := []provision.Resource{
			{Kind: "table", Name: name, Created: created},
			{Kind: "bucket", Name: name, Created: created},
			{Kind: "dead-letter queue", Name: name + "-dlq", Created: created},
			{Kind: "queue", Name: name, Created: created},
		}
		if !slices.Equal(report.Resources, want) || !strings.HasSuffix(report.QueueURL, name) {
			t.Errorf("report = %+v, want %+v", report, want)
		}
		for _, write := range []string{"CreateTable", `"AttributeName":"ttl"`, "<BlockPublicPolicy>true", "<Prefix>pages/", "CreateQueue"} {
			if strings.Contains(sent(a), write) != created {
				t.Errorf("created = %t, but sent %s = %t", created, write, !created)
			}
		}
	}
}

func TestBodiesAndLargeResultsExpire(t *testing.T) {
	a := awstest.New(t)
	_, err := ensure(t, a, provision.Names{Bucket: a.Bucket + "-new"})
	must(t, err)
	calls := a.Calls()
	var lifecycle struct {
		Rule []struct {
			Prefix string `xml:"Filter>Prefix"`
			Days   int    `xml:"Expiration>Days"`
		}
	}
	must(t, xml.Unmarshal(calls[len(calls)-1].Body, &lifecycle))
	const want = "[{pages/ 30} {idempotency/10d/ 10} {idempotency/100d/ 100} {idempotency/1000d/ 1000}]"
	if got := fmt.Sprint(lifecycle.Rule); got != want {
		t.Errorf("rules = %s, want %s", got, want)
	}
}

func TestAFIFOQueueRedrivesToAFIFOQueue(t *testing.T) {
	a := awstest.New(t, awstest.FIFO())
	out, err := a.SQS.GetQueueAttributes(t.Context(), &sqs.GetQueueAttributesInput{
		QueueUrl: &a.QueueURL, AttributeNames: []sqstypes.QueueAttributeName{sqstypes.QueueAttributeNameAll},
	})
	must(t, err)
	if out.Attributes["FifoQueue"] != "true" || !strings.Contains(out.Attributes["RedrivePolicy"], "-dlq.fifo") {
		t.Errorf("attributes = %v", out.Attributes)
	}
}

func TestAQueueURLIsOnlyChecked(t *testing.T) {
	a := awstest.New(t)
	if report, err := ensure(t, a, provision.Names{Queue: a.QueueURL}); err != nil || report.QueueURL != a.QueueURL {
		t.Errorf("report = %+v, %v", report, err)
	}
	if _, err := ensure(t, a, provision.Names{Queue: a.QueueURL + "-gone"}); err == nil || !strings.Contains(err.Error(), "REGEN_QUEUE") {
		t.Errorf("error = %v", err)
	}
}

func TestWhatExistsIsWarnedOfAndLeftAlone(t *testing.T) {
	a := awstest.New(t)
	name := a.Table + "-theirs"
	_, err := a.DynamoDB.CreateTable(t.Context(), ddbmodel.Schema(name))
	must(t, err)
	_, err = a.S3.CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: &name})
	must(t, err)
	a.Reset()

	report, err := ensure(t, a, provision.Names{Table: name, Bucket: name})
	must(t, err)
	if !strings.Contains(report.Resources[0].Warning, "TTL") || !strings.Contains(report.Resources[1].Warning, "lifecycle") {
		t.Errorf("report = %+v", report)
	}
	if log := sent(a); strings.Contains(log, "Update") || strings.Contains(log, "Put") {
		t.Errorf("it wrote:\n%s", log)
	}
}

func TestATableWithOtherKeysIsRefused(t *testing.T) {
	a := awstest.New(t)
	schema := ddbmodel.Schema(a.Table + "-theirs")
	schema.KeySchema[0].AttributeName, schema.KeySchema[1].AttributeName = aws.String("sk"), aws.String("pk")
	_, err := a.DynamoDB.CreateTable(t.Context(), schema)
	must(t, err)

	if _, err := ensure(t, a, provision.Names{Table: *schema.TableName}); err == nil || !strings.Contains(err.Error(), "REGEN_TABLE") {
		t.Errorf("error = %v", err)
	}
}

func TestABucketOfAnotherAccountOrRegionIsExplained(t *testing.T) {
	a := awstest.New(t)
	for _, fault := range []awstest.Fault{awstest.Fail(403, "Forbidden"), awstest.Fail(301, "MovedPermanently")} {
		a.Intercept(func(c awstest.Call) awstest.Fault {
			if c.Op == "HeadBucket" {
				return fault
			}
			return awstest.Pass
		})
		report, err := ensure(t, a, provision.Names{Table: a.Table, Bucket: "regen"})
		if err == nil || !strings.Contains(err.Error(), "REGEN_BUCKET") || len(report.Resources) != 1 {
			t.Errorf("report = %+v, error = %v", report, err)
		}
	}
}

func TestWhatIsNewIsWaitedFor(t *testing.T) {
	for call, fault := range map[string]awstest.Fault{
		"<BlockPublicPolicy>": awstest.Fail(404, "NoSuchBucket"),
		"<Expiration>":        awstest.Fail(409, "OperationAborted"),
		`["QueueArn"]`:        awstest.Fail(400, "QueueDoesNotExist"),
	} {
		a := awstest.New(t)
		const refusals = 4 // more than the SDK's attempts
		var tries atomic.Int32
		a.Intercept(func(c awstest.Call) awstest.Fault {
			if strings.Contains(string(c.Body), call) && tries.Add(1) <= refusals {
				return fault
			}
			return awstest.Pass
		})
		name := a.Table + "-new"
		if _, err := ensure(t, a, provision.Names{Bucket: name, Queue: name}); err != nil || tries.Load() != refusals+1 {
			t.Errorf("%s: after %d tries, error = %v", call, tries.Load(), err)
		}
	}
}
