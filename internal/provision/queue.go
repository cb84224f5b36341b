package provision

import (
	"context"
	"fmt"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"
)

const (
	fifoSuffix        = ".fifo"
	maxReceives       = 5         // deliveries before a message is dead-lettered
	visibilitySeconds = "60"      // twice the default render timeout
	deadLetterSeconds = "1209600" // 14 days, the most that SQS allows
)

// NoSuchQueue holds the codes with which SQS says that a queue is missing.
var NoSuchQueue = []string{"QueueDoesNotExist", "AWS.SimpleQueueService.NonExistentQueue"}

// ensureQueues adds the queue and its dead-letter queue to the report.
func ensureQueues(ctx context.Context, client *sqs.Client, name string, report *Report) error {
	if strings.Contains(name, "://") {
		if _, err := queueARN(ctx, client, name); err != nil {
			return fmt.Errorf("%w; to create a queue, set REGEN_QUEUE to a name, not a URL", err)
		}
		report.QueueURL = name
		report.Resources = append(report.Resources, Resource{Kind: "queue", Name: name})
		return nil
	}

	queue := Resource{Kind: "queue", Name: name}
	dead := Resource{Kind: "dead-letter queue", Name: deadLetterName(name)}
	var err error
	if report.QueueURL, err = findQueue(ctx, client, queue.Name); err != nil {
		return err
	}
	if report.DeadLetterURL, err = findQueue(ctx, client, dead.Name); err != nil {
		return err
	}

	// A queue that exists keeps whatever dead-letter queue its owner gave it.
	if dead.Created = report.DeadLetterURL == "" && report.QueueURL == ""; dead.Created {
		report.DeadLetterURL, err = createQueue(ctx, client, dead.Name, map[string]string{"MessageRetentionPeriod": deadLetterSeconds})
		if err != nil {
			return err
		}
	}
	if report.DeadLetterURL != "" {
		report.Resources = append(report.Resources, dead)
	}

	if queue.Created = report.QueueURL == ""; queue.Created {
		arn, err := queueARN(ctx, client, report.DeadLetterURL, func(o *sqs.Options) { o.Retryer = patient(o.Retryer, NoSuchQueue...) })
		if err != nil {
			return err
		}
		report.QueueURL, err = createQueue(ctx, client, name, map[string]string{
			"VisibilityTimeout": visibilitySeconds,
			"RedrivePolicy":     fmt.Sprintf(`{"deadLetterTargetArn":%q,"maxReceiveCount":"%d"}`, arn, maxReceives),
		})
		if err != nil {
			return err
		}
	}
	report.Resources = append(report.Resources, queue)
	return nil
}

// deadLetterName keeps ".fifo" last: a FIFO queue's dead-letter queue is FIFO too.
func deadLetterName(queue string) string {
	if base, ok := strings.CutSuffix(queue, fifoSuffix); ok {
		return base + "-dlq" + fifoSuffix
	}
	return queue + "-dlq"
}

// findQueue returns the queue's URL, or "" if there is no such queue.
func findQueue(ctx context.Context, client *sqs.Client, name string) (string, error) {
	out, err := client.GetQueueUrl(ctx, &sqs.GetQueueUrlInput{QueueName: &name})
	if HasCode(err, NoSuchQueue...) {
		return "", nil
	}
	if err != nil {
		return "", fmt.Errorf("look for queue %q: %w", name, err)
	}
	return aws.ToString(out.QueueUrl), nil
}

func createQueue(ctx context.Context, client *sqs.Client, name string, attributes map[string]string) (string, error) {
	if strings.HasSuffix(name, fifoSuffix) {
		attributes["FifoQueue"] = "true"
	}
	out, err := client.CreateQueue(ctx, &sqs.CreateQueueInput{QueueName: &name, Attributes: attributes})
	if err != nil {
		return "", fmt.Errorf("create queue %q: %w", name, err)
	}
	return aws.ToString(out.QueueUrl), nil
}

func queueARN(ctx context.Context, client *sqs.Client, url string, options ...func(*sqs.Options)) (string, error) {
	out, err := client.GetQueueAttributes(ctx, &sqs.GetQueueAttributesInput{
		QueueUrl:       &url,
		AttributeNames: []types.QueueAttributeName{types.QueueAttributeNameQueueArn},
	}, options...)
	if err != nil {
		return "", fmt.Errorf("read queue %s: %w", url, err)
	}
	return out.Attributes[string(types.QueueAttributeNameQueueArn)], nil
}
